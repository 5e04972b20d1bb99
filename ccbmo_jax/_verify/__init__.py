"""Checking followers on the host, in float64, with none of the solver's own optimisers."""

from .search import follower_front
from .verdict import checked_pairs, verify

__all__ = ["checked_pairs", "follower_front", "verify"]
