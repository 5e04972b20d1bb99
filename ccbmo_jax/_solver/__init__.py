"""The solver itself: pure, traced code."""
