"""The docs' generated tables, from the stored results. Each module has `blocks(stored)`."""
