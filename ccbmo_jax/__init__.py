"""Bilevel multi-objective optimization in JAX."""

from . import metrics, ops, problems
from ._driver import Interrupted, RunFailed
from ._followers.response import follower_response
from ._model.blackbox import blackbox
from ._model.problem import Problem
from ._plotting import plot_convergence, plot_follower, plot_front
from ._result import Result, load
from ._solve import solve, solve_many
from ._solver.ccbmo import CCBMO
from ._verify import verify

__all__ = [
    "CCBMO",
    "Interrupted",
    "Problem",
    "Result",
    "RunFailed",
    "blackbox",
    "follower_response",
    "load",
    "metrics",
    "ops",
    "plot_convergence",
    "plot_follower",
    "plot_front",
    "problems",
    "solve",
    "solve_many",
    "verify",
]
