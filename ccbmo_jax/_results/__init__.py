"""A result, its files and its plots."""
