"""How an answer stands: its values, what rounding can explain of them, and if it is feasible."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._search.ledger import GRADIENT_COST
from .followers import STORED, Followers

ROUNDING = 16 * float(np.finfo(np.float32).eps)  # of a sum's terms, in float32
_PROBE = 1e-3  # in sizes: the move that shows a value's terms
_X_ERROR = 2e-5  # in sizes
REPEATS = 16  # calls that are averaged, if two differ
_SIGMAS = 3


class Standing(NamedTuple):
    """The answers of n followers. All but `y` is NaN where a function fails."""

    y: np.ndarray  # [n, Dy]
    rows: np.ndarray  # [n, K]
    terms: np.ndarray  # [n, K] the size of what each row is summed from, less any constant
    hops: np.ndarray  # [n, K] how much single steps along the grid change it
    slack: np.ndarray  # [n, K] what rounding and noise can explain; of an objective, at one y
    by_x: np.ndarray  # [n, 2 Dx, K] how the rows change as each x moves a little
    noisy: np.ndarray  # [n] two calls differ
    feasible: np.ndarray  # [n]


def cost(followers: Followers) -> int:
    """Evaluations that `survey` spends on one follower that has no noise, at most."""
    return 2 + 2 * followers.x.shape[1] + 4 * len(followers.low)


def averaged(followers: Followers, who: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mean and the standard deviation [m, K] of repeated calls at `y` [m, Dy]."""
    rows = followers.evaluate(who, np.repeat(y[:, None], REPEATS, 1))
    return rows.mean(1), rows.std(1, ddof=1)


def _both_ways(points: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """Points [n, 2 D, D] that move one variable of `points` [n, D] by its length, up then down."""
    axes = np.eye(points.shape[1])
    return points[:, None] + np.vstack([axes, -axes]) * lengths[:, None]


def _slopes(changes: np.ndarray) -> np.ndarray:
    """The lesser [n, D, K] of `changes` [n, 2 D, K] each way: a jump on one side is no rounding."""
    return np.nan_to_num(np.fmin(*np.split(np.abs(changes), 2, 1)))


def _modelled_changes(
    followers: Followers, who: np.ndarray, y: np.ndarray, rows: np.ndarray, lengths: np.ndarray
) -> np.ndarray:
    """`changes_along_y` from the slopes, and from the mean curvature along random signs."""
    slopes = np.zeros((*y.shape, rows.shape[1]))
    for slope, one, point in zip(slopes, who, y, strict=True):
        slope[:] = followers.calls.tangent(followers.x[one], point)[1].T
    followers.spent[who] += GRADIENT_COST * rows.shape[1]
    signs = np.outer([1, -1], np.random.default_rng(0).choice([-1, 1], y.shape[1]))
    near = followers.snap(y[:, None] + signs * lengths[:, None])
    beyond = followers.evaluate(who, near) - rows[:, None] - (near - y[:, None]) @ slopes
    linear, bend = slopes * lengths[..., None], beyond.mean(1, keepdims=True) / y.shape[1]
    return np.concatenate([bend + linear, bend - linear], 1)


def _summed_changes(
    followers: Followers, who: np.ndarray, y: np.ndarray, lengths: np.ndarray
) -> np.ndarray:
    """`changes_along_y` from sparse slopes, as if they were all those [m, 2, K] of one variable."""
    found = np.zeros((len(y), 2, followers.level.row_count))
    for change, one, point, length in zip(found, who, y, lengths, strict=True):
        change[:] = np.outer([1, -1], abs(followers.jacobian(one, point)) @ length)
    return found


def changes_along_y(
    followers: Followers, who: np.ndarray, y: np.ndarray, rows: np.ndarray, lengths: np.ndarray
) -> np.ndarray:
    """How `rows` [m, K] change [m, 2 Dy, K] as one variable moves by its length [m, Dy]."""
    if followers.sparse:
        return _summed_changes(followers, who, y, lengths)
    if followers.large:
        return _modelled_changes(followers, who, y, rows, lengths)
    near = followers.snap(_both_ways(y, lengths))
    return followers.evaluate(who, near, (near != y[:, None]).any(-1)) - rows[:, None]


def _changes_along_x(
    followers: Followers, who: np.ndarray, y: np.ndarray, rows: np.ndarray
) -> np.ndarray:
    x, (low, high, step) = followers.x[who], followers.problem.x_exact
    # A whole number has no rounding error, and a simulator may accept no other.
    near = _both_ways(
        x, _PROBE * np.minimum(np.abs(x), high - low) * ((step == 0) | (x != np.rint(x)))
    )
    wanted = ((near != x[:, None]) & (near >= low) & (near <= high)).any(-1)
    same = np.broadcast_to(y[:, None], (*near.shape[:2], y.shape[1]))
    return followers.evaluate(who, same, wanted, near) - rows[:, None]


def tie_width(
    followers: Followers, now: Standing, who: np.ndarray, y: np.ndarray, rows: np.ndarray
) -> np.ndarray:
    """How much [m, K] the error of x can set the answers apart from `y` [m, Dy] with its `rows`.

    A leader's optimum often lies where its follower is indifferent, and x is rounded from there.
    """
    x, width = np.abs(followers.x[who]), np.ptp(followers.problem.x_bounds, axis=1)
    errors = _X_ERROR + STORED * x / np.where(x * width > 0, np.minimum(x, width), np.inf)
    apart = _slopes(now.by_x[who] - _changes_along_x(followers, who, y, rows)) / _PROBE
    return (apart * errors[..., None]).sum(1)


def _exposed(values: np.ndarray, width: np.ndarray) -> np.ndarray:
    """How much of `values` [n, D] counts for `ROUNDING`. Beyond its range, each is only stored."""
    within = np.minimum(np.abs(values), width)
    return within + STORED / ROUNDING * (np.abs(values) - within)


def _y_terms(
    followers: Followers, y: np.ndarray, along: Callable[..., np.ndarray]
) -> list[np.ndarray]:
    """Three sums [n, K] over y: of the terms, of those that are rounded, and of single steps.

    `along` gives the changes [n, Dy, K] for some lengths [n, Dy], or [n, 1, K] their sum.
    """
    continuous, steps = followers.continuous, followers.step * followers.stepped
    # A variable on a bound adds only its own value, which is 0 for an unused penalty.
    own = np.where(
        followers.is_inside(y), followers.size(y), np.minimum(np.abs(y), followers.size(y))
    )
    width = followers.high - followers.low
    # A continuous variable's error already holds its storing.
    exposed = np.where(continuous, np.minimum(np.abs(y), width), _exposed(y, width))
    if followers.sparse:
        lengths = own, exposed * continuous, np.broadcast_to(steps, y.shape)
        return [along(length)[:, 0] for length in lengths]
    probes = np.where(continuous, _PROBE * followers.size(y), steps)
    changes = along(probes)
    slopes = changes / np.where(probes > 0, probes, 1)[..., None]
    # Whole steps of a whole size are exact, however large a big M makes them.
    inexact = continuous[:, None] | (changes != np.rint(changes))
    terms, rounded = (
        (slopes * own[..., None]).sum(1),
        (slopes * inexact * exposed[..., None]).sum(1),
    )
    # Where no variable is in use, the cheapest sets the scale.
    each = slopes * followers.size(y)[..., None]
    cheapest = np.nan_to_num(np.where(each > 0, each, np.inf).min(1), posinf=0)
    return [terms + cheapest, rounded, changes[:, followers.stepped].sum(1)]


def survey(followers: Followers, answers: np.ndarray) -> Standing:
    """The standing of `answers` [n, Dy]."""
    everyone, y = np.arange(len(answers)), followers.snap(np.nan_to_num(answers))
    rows, again = followers.evaluate(everyone, np.stack([y, y], 1)).swapaxes(0, 1)
    noise, noisy = np.zeros_like(rows), (np.abs(rows - again) > ROUNDING * np.abs(rows)).any(1)
    rows[noisy], noise[noisy] = averaged(followers, everyone[noisy], y[noisy])

    def total(changes: np.ndarray) -> np.ndarray:
        return np.maximum(_slopes(changes) - _SIGMAS * noise[:, None], 0)

    def along_y(lengths: np.ndarray) -> np.ndarray:
        return total(changes_along_y(followers, everyone, y, rows, lengths))

    errors = along_y(followers.error(y) * (followers.is_inside(y) | (y != 0))).sum(1)
    terms, rounded, hops = _y_terms(followers, y, along_y)
    x, width = followers.x, np.ptp(followers.problem.x_bounds, axis=1)
    shift = np.maximum(_exposed(x, width) / np.where(width > 0, width, 1), 1)[..., None]
    along_x = total(by_x := _changes_along_x(followers, everyone, y, rows)) / _PROBE
    rounded += np.abs(rows) + (along_x * shift).sum(1)
    # An objective's error from y is the same for a rival that shares it, so `gaps` sees to that.
    own = _rounding(followers) * (np.abs(rows) + terms)
    is_objective = np.arange(rows.shape[1]) < followers.count
    slack = np.where(is_objective, own, errors + ROUNDING * rounded)
    slack += _SIGMAS * noise * (2 / REPEATS) ** 0.5
    tolerance = followers.problem.equality_tolerance * followers.level.is_equality
    met = (followers.broken(rows) <= slack[:, followers.count :] + tolerance).all(1)
    allowed = (np.abs(answers - y) <= ROUNDING * np.maximum(followers.size(y), np.abs(y))).all(1)
    terms += np.where(is_objective, 0, np.abs(rows) + along_x.sum(1))
    feasible = met & allowed & ~np.isnan(rows[:, 0])
    return Standing(y, rows, terms, hops, slack, by_x, noisy, feasible)


def _rounding(followers: Followers) -> float:
    """That of the values which `verify` sees. A simulator may well compute in float32."""
    narrow = any(followers.level.simulated) or followers.calls.dtype == np.float32
    return ROUNDING if narrow else 16 * float(np.finfo(float).eps)
