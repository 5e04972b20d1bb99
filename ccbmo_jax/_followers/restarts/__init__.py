"""Testing the answers of any local method from other starts."""
