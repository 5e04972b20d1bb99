"""What each part of the default search buys, on the whole suite."""
