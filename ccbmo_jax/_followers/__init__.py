"""Solving followers: the methods, the choice among them, restarts, and derivatives."""
