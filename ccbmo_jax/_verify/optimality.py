"""Whether one follower's answers are optimal: the search for better ones, and its verdicts."""

import dataclasses
from typing import NamedTuple

import numpy as np

from .._model.problem import Problem
from . import prices, search, standing
from .contest import Contest
from .followers import Followers
from .gaps import relative_gains
from .verification import FAILED, NOT_SHOWN, PASSED, Verification, nothing_shown

_TOLERANCE, _EXACT_TOLERANCE = 2e-3, 1e-4
_LEAST_SEARCH = 10  # calls for each variable, with fewer of which nothing is shown


class Settings(NamedTuple):
    """Those of `verify`."""

    tolerance: float | None
    effort: float
    seed: int
    progress: bool | None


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


def judged(
    problem: Problem,
    x: np.ndarray,
    y: np.ndarray,
    multipliers: np.ndarray | None,
    allowance: float,
    settings: Settings,
) -> Verification:
    """Of the answers `y` [n, Dy] to `x` [n, Dx], each with an `allowance` of evaluations.

    What the leader would get is left unknown.
    """
    (given, effort, seed, progress), count = settings, len(problem.lower_names)
    followers = Followers(problem, x, y, allowance - prices.cost(problem.pricing), progress)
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
    unfit = np.zeros(len(x), bool)
    if multipliers is not None:
        most = prices.TOLERANCE if given is None else max(given, 1e-12)
        errors = prices.errors(followers, now, multipliers, most)
        unfit = ~failed & (errors > most)
        gap, failed = np.where(unfit, np.minimum(errors, 1), gap), failed | unfit
    return dataclasses.replace(
        nothing_shown(problem, better_y),
        gap=np.where(failed | shown, gap, np.nan),
        passed=shown & ~failed,
        evaluations=int(followers.spent.sum()),
        verdict=np.where(failed, FAILED, np.where(shown, PASSED, NOT_SHOWN)),
        method=method,
        gain=np.where(np.isnan(better_y[:, :1]), np.nan, gain),
        _unfit=unfit,
    )
