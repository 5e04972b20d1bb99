"""Pessimistic leaders and games, against answers that are found without the package."""
