"""Whether a follower's gain is large, by measures that do not depend on the bounds."""

import numpy as np

from . import search, standing
from .contest import Contest

# At an end of a smooth front, an error too small to see in one objective buys a visible gain in
# another. So a search, unlike an exact method, allows one objective this many tolerances.
_ONE_SIDED = 4
_NEARBY = 0.05  # in sizes: the move that gives a scale to an objective whose value is about 0
_ENDS_EFFORT = 0.1  # the ends of a follower's front only give a scale


def _sizes(contest: Contest, who: np.ndarray, own: np.ndarray) -> np.ndarray:
    """What a gain [m, M] over the objectives `own` [m, M] is measured against.

    That is the objective's value, or its variation over the size of y where a constant dwarfs
    that. Where the optimal value is about 0, it is the change on a short way from the better y
    through the answer, so that an answer very near the optimum passes.
    """
    followers, count = contest.followers, contest.followers.count
    y, better, rows = contest.start[who], contest.best_y[who], contest.best_rows[who]
    changes = np.abs(standing.changes_along_y(followers, who, better, rows, followers.size(better)))
    variation = np.nan_to_num(np.fmax(*np.split(changes, 2, 1))).sum(1)[:, :count]
    value = np.maximum(np.abs(own), np.abs(rows[:, :count]))
    size = np.where(variation > 0, np.minimum(value, variation), value)
    away = np.abs(y - better) / np.maximum(followers.size(better), 1e-300)
    distance, zero = away.max(1, keepdims=True), 2 * np.abs(rows[:, :count]) < np.abs(own)
    near = (distance[:, 0] < _NEARBY) & zero.any(1) & ~away[:, followers.stepped].any(1)
    beyond = followers.snap(better + (y - better) * _NEARBY / np.maximum(distance, 1e-300))
    change = followers.evaluate(who, beyond[:, None], near[:, None])[:, 0] - rows
    return np.maximum(np.fmax(size, zero * np.abs(change[:, :count])), 1e-300)


def relative_gains(
    contest: Contest,
    now: standing.Standing,
    exact: np.ndarray,
    tolerance: np.ndarray,
    effort: float,
) -> tuple[np.ndarray, np.ndarray]:
    """Each follower's relative gain [n] beyond rounding, and whether [n] it is too much."""
    count = contest.followers.count
    own = now.rows[:, :count]

    def gain() -> np.ndarray:
        change, slack = np.nan_to_num(own - contest.best_rows[:, :count]), now.slack[:, :count]
        # Once noise is averaged away, what looked like a gain may be a trade.
        trade = (change < -slack).any(1) & now.noisy
        return np.where(trade[:, None], 0, (change - slack).clip(0))

    who, size = np.flatnonzero(now.feasible & gain().any(1)), np.ones_like(own)
    size[who] = _sizes(contest, who, own[who])

    # On a front an objective passes through 0, so its range there is a size as well, and the
    # better y is the one that gains most evenly by that measure.
    large = (gain() / size).max(1) > tolerance
    if count > 1 and len(who := np.flatnonzero(large & now.feasible & ~exact)):
        corners = search.ends(contest, who, _ENDS_EFFORT * effort, near=True)
        size[who] = np.fmax(size[who], np.ptp(corners, axis=1))
        who = who[~now.noisy[who]]
        contest.weigh(who, size[who])
        search.run(contest, who, _ENDS_EFFORT * effort)
    gap, most = gain() / size, np.where(exact, tolerance, _ONE_SIDED * tolerance)
    failed = (gap.min(1) > tolerance) | (gap.max(1) > most) | ~now.feasible
    return np.where(now.feasible, gap.max(1), np.inf), failed
