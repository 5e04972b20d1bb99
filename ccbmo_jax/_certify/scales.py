"""Each variable's own scale, so that a large variable lends a small one none of its tolerance."""

import dataclasses

import numpy as np

from .._host import scaling
from .._model.forms import calculus
from .._model.forms.form import ONE, Form
from .._model.forms.graph import row_of_entry
from .._model.forms.structure import has_small_hessian

_MOST_HESSIAN_ENTRIES = 2**18


def by_constraints(form: Form, count: int, bounds: np.ndarray, step: np.ndarray) -> np.ndarray:
    """The sizes [Dx + Dy] at which x and y matter to the rows after the first `count`."""
    rows = form.rows[count:]
    constants, reach = rows[:, [ONE]].toarray()[:, 0], np.abs(bounds).max(1)
    return scaling.sizes(rows[:, form.x.start : form.y.stop], constants, reach, step)


def by_curvature(form: Form, count: int, bounds: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """How far [Dy] from 0 each y would go alone, by Newton's step for x of these `sizes`.

    It is infinite for one without curvature, or whose minimum is 0 itself.
    """
    width = form.y.stop - form.y.start
    if not (calculus.is_derivable(form) and has_small_hessian(form, _MOST_HESSIAN_ENTRIES)):
        return np.full(width, np.inf)
    rng, anchor, dx = np.random.default_rng(0), np.clip(0, *bounds.T), len(sizes) - width
    reach = np.append(np.where(sizes < np.inf, sizes, 1)[:dx], np.minimum(sizes[dx:], 1))
    low, high = np.maximum(bounds[:, 0], anchor - reach), np.minimum(bounds[:, 1], anchor + reach)
    points = rng.uniform(low, high, (2, len(low)))
    # The curvature of a logarithm or a root is far greater near its bound.
    nearer = np.where(np.arange(len(low)) < dx, points, anchor + (points - anchor) / 1000)
    x, y = np.split(np.vstack([points, nearer]), [dx], 1)
    near = calculus.Expansion(form, form.values_at(x, y))
    weights = np.tile(np.arange(form.rows.shape[0]) < count, (len(y), 1)).astype(float)
    hessian, slope = near.hessian(weights), weights.ravel() @ near.slopes
    pulls = np.abs(slope - hessian.diagonal() * y.ravel()) / np.abs(hessian.diagonal())
    pulls = np.nan_to_num(pulls, nan=np.inf, posinf=np.inf).reshape(2, -1, width)
    return np.where(pulls > scaling.DUST, pulls, np.inf).min(0).max(0)


def without_dust(form: Form, count: int, sizes: np.ndarray) -> Form:
    """Less the constraints' linear terms that are only rounding, and could still forbid a 0."""
    rows, known = form.rows.copy(), np.zeros(form.rows.shape[1])
    if not (np.abs(rows.data) < scaling.DUST).any():
        return form
    known[form.x.start : form.y.stop] = np.where((sizes > 0) & (sizes < np.inf), sizes, 1)
    dust = scaling.is_dust(row := row_of_entry(rows), rows.data, known[rows.indices], rows.shape[0])
    rows.data[dust & (row >= count) & (rows.indices < form.y.stop)] = 0
    rows.eliminate_zeros()
    return dataclasses.replace(form, rows=rows)
