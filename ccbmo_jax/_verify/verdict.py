"""`verify`: could any follower of a result still do better?"""

from typing import Any, Protocol

import numpy as np

from .._model.blackbox import BlackBox
from .._model.current import retraced
from .._model.problem import Problem
from .._model.variables import whole_number
from ..ops._settings import usual_settings
from . import prices, search, standing
from .contest import Contest
from .followers import Followers
from .gaps import relative_gains
from .verification import FAILED, NOT_SHOWN, PASSED, Verification, nothing_shown

_TOLERANCE, _EXACT_TOLERANCE = 2e-3, 1e-4
_SIMULATED = 200, 100  # a blackbox's calls for a point at an effort of 1, and more for a variable
_LEAST_SEARCH = 10  # calls for each variable, with fewer of which nothing is shown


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
        return int(effort * (_SIMULATED[0] + _SIMULATED[1] * len(problem.y_names)))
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
    an objective's size at no loss in the others.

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
    followers = Followers(problem, x, y, allowance - prices.cost(problem.pricing), progress)
    with np.errstate(all="ignore"):
        return _verified(followers, y, multipliers, tolerance, effort, seed)


def _search(
    followers: Followers, y: np.ndarray, closing: int, effort: float, seed: int
) -> tuple[standing.Standing, Contest, np.ndarray, np.ndarray]:
    """Search, leaving `closing` calls. Also returns each method [n], and if it had enough [n]."""
    allowance, everyone = followers.allowance, np.arange(len(y))
    followers.allowance -= closing
    now = standing.survey(followers, y)
    followers.allowance -= now.noisy.any() * standing.REPEATS
    ample = followers.left >= _LEAST_SEARCH * y.shape[1]
    contest = search.against(followers, now, seed)
    method = search.run(contest, everyone, effort).astype(str)
    followers.allowance = allowance - 1  # the last call is the leader's
    # The best of many noisy calls is a lucky one.
    mean, _ = standing.averaged(followers, everyone[now.noisy], contest.best_y[now.noisy])
    contest.best_rows[now.noisy] = mean
    return now, contest, method, ample


def _verified(
    followers: Followers, y: np.ndarray, multipliers: Any, given: Any, effort: float, seed: int
) -> Verification:
    problem, x, count = followers.problem, followers.x, followers.count
    closing = 2 * x.shape[1] + 3 * y.shape[1] + 4  # to size a gain, and for the leader
    if not len(x) or followers.allowance < standing.cost(followers) + closing:
        return nothing_shown(problem, y)
    now, contest, method, ample = _search(followers, y, closing, effort, seed)
    exact = np.isin(method, (search.HIGHS, search.ENUMERATION))
    default = np.where(exact, _EXACT_TOLERANCE, _TOLERANCE)
    tolerance = default if given is None else np.full(len(x), given)
    gap, failed = relative_gains(contest, now, exact, tolerance, given is None, effort)
    failed &= ample | ~now.noisy
    clear = ~now.noisy | (now.slack <= tolerance[:, None] * (now.terms + np.abs(now.rows)))[
        :, :count
    ].all(1)
    shown = contest.searched & (ample | exact) & clear

    beaten = (np.isfinite(contest.best_score) & (gap > 0))[:, None]
    better_y = np.where(beaten, contest.best_y, np.where(now.feasible[:, None], y, np.nan))
    gain = np.where(beaten, (now.rows - contest.best_rows)[:, :count], 0)
    known, leader = ~np.isnan(better_y[:, 0]), problem.leader
    rows = np.full((len(x), leader.row_count), np.nan)
    unfit, fitting = np.zeros(len(x), bool), None
    if multipliers is not None:
        most = prices.TOLERANCE if given is None else max(given, 1e-12)
        errors = prices.errors(followers, now, multipliers, most)
        unfit = ~failed & (errors > most)
        gap, failed = np.where(unfit, np.minimum(errors, 1), gap), failed | unfit
        fitting = np.where(failed[:, None], np.nan, multipliers)[known]
    rows[known] = prices.leader_rows(problem, x[known], better_y[known], fitting)
    upper, limits = np.split(rows, [len(leader.names)], 1)
    excess = np.where(leader.is_equality, np.abs(limits) - problem.equality_tolerance, limits)
    return Verification(
        gap=np.where(failed | shown, gap, np.nan),
        passed=shown & ~failed,
        evaluations=int(followers.spent.sum() + known.sum()),
        verdict=np.where(failed, FAILED, np.where(shown, PASSED, NOT_SHOWN)),
        method=method,
        better_y=better_y,
        gain=np.where(known[:, None], gain, np.nan),
        better_upper=upper * leader.signs,
        _excess=excess.max(1, initial=0),
        _unfit=unfit,
        _names=(problem.upper_names, problem.lower_names),
    )
