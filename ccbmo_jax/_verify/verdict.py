"""`verify`: could any follower of a result still do better?"""

import dataclasses
from typing import Any, Protocol

import numpy as np

from .._model.blackbox import BlackBox
from .._model.current import retraced
from .._model.problem import Problem
from .._model.variables import whole_number
from ..ops._settings import usual_settings
from . import players, prices
from .optimality import Settings, judged
from .verification import FAILED, Verification, worst_of

_SIMULATED = 200, 100  # a blackbox's calls for a point at an effort of 1, and more for a variable


class Answers(Protocol):
    """What `verify` reads of a `Result`."""

    @property
    def x(self) -> np.ndarray: ...

    @property
    def y(self) -> np.ndarray: ...


def checked_pairs(problem: Problem, result: Answers) -> tuple[np.ndarray, np.ndarray]:
    """The result's x and y, if they can be this problem's."""
    x, y = np.asarray(result.x, float), np.asarray(result.y, float)
    expected = (len(x), len(problem.x_names)), (len(x), len(problem.y_names))
    if (x.shape, y.shape) != expected:
        raise ValueError(
            f"The result's x and y have shapes {x.shape} and {y.shape}, but this problem needs "
            f"{expected[0]} and {expected[1]}. Pass the problem that was solved."
        )
    return x, y


def _allowance(problem: Problem, points: int, effort: float, budget: int | None) -> float:
    """Evaluations for each point."""
    if budget is not None:
        return whole_number("max_evaluations", budget, 1) // max(points, 1)
    if any(isinstance(function, BlackBox) for function in problem.follower.functions):
        searches = len(problem.conduct.players) or 1
        return int(effort * (_SIMULATED[0] * searches + _SIMULATED[1] * len(problem.y_names)))
    return np.inf


@usual_settings()
def verify(
    problem: Problem,
    result: Answers,
    *,
    tolerance: float | None = None,
    effort: float = 1.0,
    seed: int = 0,
    max_evaluations: int | None = None,
    progress: bool | None = None,
) -> Verification:
    """Solve the follower of every returned point again, and report what it could still gain.

    It works on the host, in float64 where the functions allow, and with none of the solver's own
    optimisers. A point fails if its y is infeasible, or if another gains more than `tolerance` of
    an objective's size at no loss in the others. In a game it fails if one player gains that much
    alone. Of a pessimistic result, the witness of every objective is tested.

    Args:
        tolerance: by default 1e-4 after HiGHS or enumeration, and 2e-3 after a search. The
            default is also held to the objective's variation, so that a constant cannot widen it.
        effort: scales the searches, and the calls that a blackbox gets by default.
        max_evaluations: a budget that is never exceeded, shared evenly by the points. Without one,
            a blackbox follower gets 200 calls a point and 100 more for each of its variables.
        progress: show a progress bar; None shows it on a terminal only.
    """
    if not ((tolerance is None or tolerance >= 0) and 0 < effort <= 100):
        raise ValueError(
            f"tolerance is {tolerance} and effort {effort}; use at least 0, and (0, 100]."
        )
    x, y = checked_pairs(problem, result)
    seed, multipliers = whole_number("seed", seed, 0), prices.given(problem, result)
    (problem,), _ = retraced([problem])
    allowance = _allowance(problem, len(x), effort, max_evaluations)
    witnesses = getattr(result, "witnesses", None)
    answers = y[None] if witnesses is None else np.asarray(witnesses, float).swapaxes(0, 1)
    allowance = allowance if max_evaluations is None else allowance // len(answers)
    judge = players.judged if problem.conduct.players else judged
    settings = Settings(tolerance, effort, seed, progress)
    with np.errstate(all="ignore"):
        # The multipliers belong to the first.
        found = [
            judge(problem, x, own, None if k else multipliers, allowance, settings)
            for k, own in enumerate(answers)
        ]
        return _with_leader(problem, x, worst_of(found), multipliers)


def _with_leader(
    problem: Problem, x: np.ndarray, found: Verification, multipliers: Any
) -> Verification:
    """`found`, with what the leader gets at the better y."""
    known, leader = ~np.isnan(found.better_y[:, 0]) & (found.evaluations > 0), problem.leader
    rows = np.full((len(x), leader.row_count), np.nan)
    if multipliers is not None:
        multipliers = np.where((found.verdict == FAILED)[:, None], np.nan, multipliers)[known]
    if known.any():
        rows[known] = prices.leader_rows(problem, x[known], found.better_y[known], multipliers)
    upper, limits = np.split(rows, [len(leader.names)], 1)
    excess = np.where(leader.is_equality, np.abs(limits) - problem.equality_tolerance, limits)
    return dataclasses.replace(
        found,
        evaluations=found.evaluations + int(known.sum()),
        better_upper=upper * leader.signs,
        _excess=excess.max(1, initial=0),
    )
