"""How an answer stands: its values, what rounding can explain of them, and if it is feasible."""

from typing import NamedTuple

import numpy as np

from .._search.ledger import GRADIENT_COST
from .followers import Followers

# Errors that a right answer in float32 may have: of y, as a share of each variable's size, and of
# x and of a value, as a share of theirs.
_Y_ERROR, _ROUNDING = 2e-5, 16 * float(np.finfo(np.float32).eps)
_PROBE = 1e-3  # in sizes: the move that shows a value's terms
REPEATS = 16  # calls that are averaged, if two differ
_SIGMAS = 3


class Standing(NamedTuple):
    """The answers of n followers. All but `y` is NaN where a function fails."""

    y: np.ndarray  # [n, Dy]
    rows: np.ndarray  # [n, K]
    terms: np.ndarray  # [n, K] the size of what each row is summed from
    hops: np.ndarray  # [n, K] how much single steps along the grid change it
    slack: np.ndarray  # [n, K] what rounding and noise can explain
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
        change[:] = abs(followers.jacobian(one, point)) @ length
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


def _changes_along_x(followers: Followers, y: np.ndarray, rows: np.ndarray) -> np.ndarray:
    x, (low, high, step) = followers.x, followers.problem.x_exact
    # A whole number has no rounding error, and a simulator may accept no other.
    near = _both_ways(x, _PROBE * np.abs(x) * ((step == 0) | (x != np.rint(x))))
    wanted = ((near != x[:, None]) & (near >= low) & (near <= high)).any(-1)
    same = np.broadcast_to(y[:, None], (*near.shape[:2], y.shape[1]))
    return followers.evaluate(np.arange(len(x)), same, wanted, near) - rows[:, None]


def survey(followers: Followers, answers: np.ndarray) -> Standing:
    """The standing of `answers` [n, Dy]."""
    everyone, y = np.arange(len(answers)), followers.snap(np.nan_to_num(answers))
    rows, again = followers.evaluate(everyone, np.stack([y, y], 1)).swapaxes(0, 1)
    noise, noisy = np.zeros_like(rows), (np.abs(rows - again) > _ROUNDING * np.abs(rows)).any(1)
    rows[noisy], noise[noisy] = averaged(followers, everyone[noisy], y[noisy])
    size, continuous = followers.size(y), followers.continuous

    def total(changes: np.ndarray) -> np.ndarray:
        return np.maximum(_slopes(changes) - _SIGMAS * noise[:, None], 0)

    def along_y(lengths: np.ndarray) -> np.ndarray:
        return total(changes_along_y(followers, everyone, y, rows, lengths))

    errors, along_x = (
        along_y(_Y_ERROR * size * continuous),
        total(_changes_along_x(followers, y, rows)),
    )
    steps = np.broadcast_to(followers.step * followers.stepped, y.shape)
    if followers.sparse:
        own, hops = (
            along_y(lengths)[:, 0] for lengths in (np.where(continuous, size, np.abs(y)), steps)
        )
    else:
        probed = along_y(np.where(continuous, _PROBE * size, followers.step))
        multiples = np.where(followers.stepped, np.abs(y) / followers.step, 1 / _PROBE)[..., None]
        own, hops = (probed * multiples).sum(1), probed[:, followers.stepped].sum(1)
    terms = np.abs(rows) + own + along_x.sum(1) / _PROBE
    slack = errors.sum(1) + _ROUNDING * terms + _SIGMAS * noise * (2 / REPEATS) ** 0.5
    tolerance = followers.problem.equality_tolerance * followers.level.is_equality
    met = (followers.broken(rows) <= slack[:, followers.count :] + tolerance).all(1)
    allowed = (np.abs(answers - y) <= _ROUNDING * followers.size(y)).all(1)
    return Standing(y, rows, terms, hops, slack, noisy, met & allowed & ~np.isnan(rows[:, 0]))
