"""Proving the leader's optimum on linear and quadratic models, on the host."""
