"""Whether a follower's gain is large, by measures that do not depend on the bounds."""

from typing import NamedTuple

import numpy as np

from . import search, standing
from .contest import Contest
from .followers import STORED, Followers

# At an end of a smooth front, an error too small to see in one objective buys a visible gain in
# another. So a search, unlike an exact method, allows one objective this many tolerances.
_ONE_SIDED = 4
_NEARBY = 0.05  # in sizes: the move that gives a scale to an objective whose value is about 0
_ENDS_EFFORT, _RANGES = 0.1, 16  # the ends of so many followers' fronts only give a scale
_CLEAR = 40  # tolerances, beyond which a more even gain would change no verdict
# By default a gain also fails beyond this share of the variation, after an exact method or a search
# with derivatives. Any measure that holds the objective's value holds its constant too.
_OF_VARIATION = 1e-5, 4e-5


class _Gains(NamedTuple):
    """Of m followers, each [m, M]."""

    gain: np.ndarray  # beyond rounding
    size: np.ndarray  # what it is measured against
    variation: np.ndarray  # of the objective, over the size of the variables that differ
    slopes: np.ndarray  # the linear part of that, in the variable that has the most


def _secants(
    followers: Followers, who: np.ndarray, ends: np.ndarray, loss: np.ndarray, wanted: np.ndarray
) -> np.ndarray:
    """Each `wanted` [m, Dy] variable's slope [m, Dy, M] midway between the `ends` [m, 2, Dy].

    The objectives rise by `loss` [m, M] from the first end to the second. A move from each end
    toward the other cancels the curvature, and needs no room beyond a bound.
    """
    way = ends[:, 1] - ends[:, 0]
    moves = np.eye(way.shape[1]) * way[:, None]
    forth, back = (
        followers.evaluate(who, near, wanted)[..., : followers.count]
        for near in (ends[:, :1] + moves, ends[:, 1:] - moves)
    )
    return np.nan_to_num(np.abs((forth - back + loss[:, None]) / (2 * way[..., None])))


def _measured(contest: Contest, now: standing.Standing, who: np.ndarray) -> _Gains:
    """The gains of the followers `who` [m]. Only the variables in which the better y differs count.

    A size is the objective's value, or its variation where a constant dwarfs that. Where the
    optimal value is about 0, it is the change on a short way from the better y through the answer,
    so that an answer very near the optimum passes.
    """
    followers, count = contest.followers, contest.followers.count
    better, rows, own = contest.best_y[who], contest.best_rows[who], now.rows[who, :count]
    differs = np.abs(contest.start[who] - better) > followers.error(better)
    y, lengths = np.where(differs, contest.start[who], better), followers.size(better) * differs
    sizes = np.maximum([followers.size(better), followers.coarse_size(better)], 1e-300)
    distance, coarse = np.maximum((np.abs(y - better) / sizes).max(2, keepdims=True), 1e-300)
    shares = np.stack([distance**0, _NEARBY / distance, np.maximum(1 / coarse, 1)], 1)
    line = followers.snap(better[:, None] + shares * (y - better)[:, None])
    changes = (followers.evaluate(who, line) - rows[:, None])[..., :count]
    loss, nearby, afar = changes.swapaxes(0, 1)
    up, down = np.split(
        standing.changes_along_y(followers, who, better, rows, lengths)[..., :count], 2, 1
    )
    axes = np.nan_to_num(np.fmax(np.abs(up), np.abs(down)))
    # Curvature counts only along the way between the two, or a stiff direction would excuse all.
    slopes = (each := np.nan_to_num(np.abs(up - down) / 2)).sum(1)
    if (on_bound := differs & np.isnan(up - down)[..., 0]).any():
        secants = _secants(followers, who, np.stack([better, y], 1), loss, on_bound)
        slopes += (secants * lengths[..., None]).sum(1)
    variation = slopes + np.fmax(np.abs(afar), 0)
    value = np.maximum(np.abs(own), np.abs(rows[:, :count]))
    size = np.where(axes.any(1), np.minimum(value, axes.sum(1)), value)
    zero = 2 * np.abs(rows[:, :count]) < np.abs(own)
    zero &= (distance < _NEARBY) & ~differs[:, followers.stepped].any(1, keepdims=True)
    # Rounding y costs each axis's slope once, and its curvature only squared.
    shift = (np.abs(better) * differs / np.maximum(lengths, 1e-300)).max(1, keepdims=True)
    rounding = np.maximum(standing.ROUNDING, STORED * shift)
    slack = now.slack[who, :count] + rounding * (slopes + rounding * axes.sum(1))
    slack += standing.tie_width(followers, now, who, better, rows)[:, :count]
    gain = np.fmin(own - rows[:, :count], loss)
    # Once noise is averaged away, what looked like a gain may be a trade.
    trade = ((gain < -slack).any(1) & now.noisy[who]) | ~differs.any(1)
    gain = np.where(trade[:, None], 0, (gain - slack).clip(0))
    return _Gains(
        gain, np.maximum(np.fmax(size, zero * np.abs(nearby)), 1e-300), variation, each.max(1)
    )


def _ranges(contest: Contest, who: np.ndarray, effort: float) -> np.ndarray:
    """Those [m, M] of the fronts near the answers of `who` [m]. Similar x share theirs."""
    x = contest.followers.x[who]
    x = np.nan_to_num(x / np.ptp(x, axis=0), posinf=0, neginf=0)
    some = np.unique(np.linspace(0, len(who) - 1, _RANGES).astype(int))
    corners = search.ends(contest, who[some], _ENDS_EFFORT * effort, near=True)
    return np.ptp(corners, axis=1)[np.square(x[:, None] - x[some]).sum(2).argmin(1)]


def relative_gains(
    contest: Contest,
    now: standing.Standing,
    exact: np.ndarray,
    tolerance: np.ndarray,
    by_default: bool,
    effort: float,
) -> tuple[np.ndarray, np.ndarray]:
    """Each follower's relative gain [n] beyond rounding, and whether [n] it is too much."""
    count, level = contest.followers.count, contest.followers.level
    change = np.nan_to_num(now.rows - contest.best_rows)[:, :count]
    who = np.flatnonzero(now.feasible & (change > now.slack[:, :count]).any(1))
    gain, size, variation, slopes = 0 * change, 0 * change + 1, 0 * change, 0 * change
    gain[who], size[who], variation[who], slopes[who] = _measured(contest, now, who)

    # On a front an objective passes through 0, so its range there is a size as well, and the
    # better y is the one that gains most evenly by that measure.
    large = (gain / size).max(1) > tolerance
    if count > 1 and len(who := np.flatnonzero(large & now.feasible & ~exact)):
        size[who] = np.fmax(np.fmax(size[who], slopes[who]), _ranges(contest, who, effort))
        unclear = (gain / size).max(1) < _CLEAR * tolerance
        who = who[(unclear & ~now.noisy)[who]]
        contest.weigh(who, size[who])
        search.run(contest, who, _ENDS_EFFORT * effort)
        gain[who], _, variation[who], _ = _measured(contest, now, who)
    gap, most = gain / size, np.where(exact, tolerance, _ONE_SIDED * tolerance)
    failed = (gap.min(1) > tolerance) | (gap.max(1) > most) | ~now.feasible
    if by_default:
        beyond = gain > np.where(exact, *_OF_VARIATION)[:, None] * variation
        smooth = level.differentiable and not any(level.simulated)
        failed |= np.where(exact, beyond.any(1), beyond.all(1) & smooth)
    return np.where(now.feasible, gap.max(1), np.inf), failed
