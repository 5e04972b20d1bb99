"""Linear, integer linear and convex quadratic followers on the host, from float64 data."""

from .method import Host, can_solve, settle

__all__ = ["Host", "can_solve", "settle"]
