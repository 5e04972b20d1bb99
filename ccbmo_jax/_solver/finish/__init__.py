"""The finish: drive single points onto their follower's Pareto set.

Dominance alone stops converging well short of the set. Each iteration here fits a local model,
takes its quasi-Newton step, and keeps the best of a few step lengths.
"""

from .loop import iterate, iteration_cost
from .state import OLDEST, Finish, begin

__all__ = ["OLDEST", "Finish", "begin", "iterate", "iteration_cost"]
