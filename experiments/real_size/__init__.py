"""Seeded models of real size, each with an answer that is found without the package."""
