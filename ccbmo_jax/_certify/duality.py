"""A bound on a convex follower's optimum from any multipliers (Neumaier and Shcherbina, 2004)."""

import dataclasses

import numpy as np

from .._model.degrees import Degree
from .._model.forms import convexity, polynomial
from .._model.forms.graph import row_of_entry
from .precise import ROUNDING, Precise
from .steps import Models

_CANCELLED = 1e-10  # of its terms, below which the Lagrangian's slope is only rounding


def dual_gap(level: Precise, models: Models, weights: np.ndarray, bends: np.ndarray) -> np.ndarray:
    """At most how far [B] the objectives, summed with `weights` [B, K], are above their minimum.

    The Lagrangian lies above its tangent plus `bends` [B, Dy] times half of each squared move. The
    least of that within the bounds is a lower bound, whoever has found the weights.
    """
    y, flat = models.y, weights.ravel()
    slope, sizes = (flat @ models.slopes).reshape(y.shape), abs(models.slopes)
    noise = _CANCELLED * (np.abs(flat) @ sizes).reshape(y.shape)
    if models.hessian is not None:
        scale = (weights[:, : level.count] / models.weights[:, : level.count]).max(1, keepdims=True)
        size = np.maximum(np.abs(y), level.y.size(y))
        noise += ROUNDING * scale * (abs(models.hessian) @ size.ravel()).reshape(y.shape)
    slope = np.where(np.abs(slope) > noise, slope, 0)
    way = np.where(slope > 0, y - level.y.low, level.y.high - y)
    way = np.where(slope != 0, np.minimum(way, np.abs(slope) / bends), 0)
    gains = np.where(np.isinf(way), np.inf, way * (np.abs(slope) - bends * way / 2))
    rounding = ROUNDING * (sizes @ np.abs(y).ravel()).reshape(weights.shape)
    slackness = -weights * models.excess - np.abs(weights) * rounding
    return gains.sum(1) + np.maximum(slackness[:, level.count :].sum(1), 0)


def _own_squares(level: Precise) -> polynomial.Quadratic | None:
    """The objectives' squares of single variables, if the level is convex without them too."""
    form, rows = level.form, level.form.rows.copy()
    symbols = np.unique(form.symbol[rows.indices])
    symbols = symbols[convexity.degrees(form)[symbols] == Degree.QUADRATIC]
    left, right = convexity.quadratic_sides(form, symbols)
    variables = np.bincount(polynomial.affine(form, left).slope.row, minlength=len(symbols))
    alone = np.zeros(len(form.factor), bool)
    alone[symbols] = (variables == 1) & (np.diff((left != right).indptr) == 0)
    own = alone[form.symbol[rows.indices]] & (row_of_entry(rows) < level.count)
    rows.data[~own] = 0
    rows.eliminate_zeros()
    rest = dataclasses.replace(level, form=dataclasses.replace(form, rows=form.rows - rows))
    return None if rest.not_convex else polynomial.quadratic(form, rows[: level.count])


def own_bends(level: Precise, values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Curvatures [B, Dy] that the objectives, summed with `weights` [B, M], have everywhere.

    `values` [nodes, B] are the form's.
    """
    if (squares := _own_squares(level)) is None or not squares.weights.shape[1]:
        return np.zeros((len(weights), len(level.y.low)))
    factors, side = squares.weights, squares.left.slope
    each = np.zeros((factors.shape[1], len(weights)))
    np.add.at(each, factors.column, (factors.terms @ values) * weights.T[factors.row])
    found = np.zeros((len(level.y.low), len(weights)))
    np.add.at(found, side.column, 2 * each[side.row] * (side.terms @ values) ** 2)
    return np.where(found.T > 0, found.T, 0)
