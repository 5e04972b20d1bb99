"""Whether multipliers belong to a y, by the KKT conditions beside their terms."""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

DRAWS = 4  # points within the errors of x and y, at which the slopes are taken too
_LEAST = 1e-2  # of the multiplier that would balance the cost: the least size of one


class Point(NamedTuple):
    """A smooth follower with a cost and C constraints, at one y."""

    slopes: list[Any]  # sparse [1 + C, Dy], at y and at `DRAWS` points near it
    active: np.ndarray  # [C] within rounding of its limit
    equality: np.ndarray  # [C]
    held: np.ndarray  # [2, Dy] on its low bound, and on its high one
    sizes: np.ndarray  # [Dy]
    used: np.ndarray  # [Dy] all but those that are 0 on a bound, as a penalty is


def nearby(points: np.ndarray, errors: np.ndarray, low: Any, high: Any) -> np.ndarray:
    """`points` [n, D] and their neighbours within `errors` [n, D], as [n, 1 + DRAWS, D]."""
    signs = np.random.default_rng(points.shape[1]).choice([-1, 1], (1 + DRAWS, points.shape[1]))
    signs[0] = 0
    return np.clip(points[:, None] + signs * errors[:, None], low, high)


def _completed(point: Point, weights: np.ndarray, unknown: np.ndarray) -> np.ndarray:
    """`weights` [1 + C] with the best multipliers for the rows that are `unknown` [1 + C]."""
    from scipy.optimize import nnls  # slow to import

    slopes, eye = point.slopes[0], sparse.eye_array(len(point.sizes), format="csr")
    forces = sparse.vstack([slopes[unknown], -eye[point.held[0]], eye[point.held[1]]]).toarray()
    found = nnls(forces.T * point.sizes[:, None], -(weights @ slopes) * point.sizes)[0]
    return weights + np.bincount(np.flatnonzero(unknown), found[: unknown.sum()], len(weights))


def error(point: Point, multipliers: np.ndarray, tolerance: float) -> float:
    """The largest share of its terms by which a condition fails, for `multipliers` [C].

    One that is NaN may have any value. What the errors of x and y explain counts as `tolerance`.
    """
    slopes, sizes = point.slopes[0], abs(point.slopes[0])
    weights = np.append(1, np.nan_to_num(multipliers))
    if (unknown := np.append(False, np.isnan(multipliers) & point.active)).any():
        weights = _completed(point, weights, unknown)
    variation = sizes @ point.sizes
    cost = (sizes @ (point.sizes * (point.used | ~point.used.any())))[0]
    least = _LEAST * cost / np.where(variation > 0, variation, np.inf)
    slope = weights @ slopes
    drift = np.abs([weights @ other - slope for other in point.slopes[1:]]).max(0)
    terms = (np.abs(weights) + least) @ sizes + drift / tolerance + 1e-300
    slope = np.where(np.where(slope > 0, *point.held), 0, slope)
    # A slack row has no multiplier, and an inequality no negative one.
    own = weights[1:]
    wrong = np.where(point.equality, 0, np.where(point.active, np.minimum(own, 0), own))
    reach = sparse.csr_array(sizes[1:] / terms).max(1).toarray().ravel()
    reach = np.where(reach > 0, reach, 1 / max(np.abs(own).max(), 1e-300))
    return float(np.append(np.abs(slope) / terms, np.abs(wrong) * reach).max())
