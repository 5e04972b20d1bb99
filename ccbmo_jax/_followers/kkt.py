"""The KKT conditions of one follower with its active set fixed: Newton steps, and their test.

The rows [1 + C] of a follower are a cost, and then its constraints. A point z [D + C] is y and the
multipliers. No result here depends on the units of a variable or a row.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..ops._box import Box, LeaderBox
from ..ops._linear import matvec, vecmat
from .singular import pseudo_inverse

Rows = Callable[[Array], Array]
_NEWTON_STEPS = 4
_LEAST_SIZE = 1e-3  # of a variable or a multiplier, beside the others


class ActiveSet(NamedTuple):
    """What holds with equality."""

    rows: Array  # [C] constraints
    held: Array  # [D] variables on a bound


def conditions(rows: Rows, active: ActiveSet, bound: Array, z: Array) -> Array:
    """[D + C], which is 0 at the answer. `bound` [D] has the values of the held variables."""
    y, multipliers = jnp.split(z, [len(bound)])
    values, pull = jax.vjp(rows, jnp.where(active.held, bound, y))
    (slope,) = pull(jnp.pad(jnp.where(active.rows, multipliers, 0), (1, 0), constant_values=1))
    parts = (
        jnp.where(active.held, y - bound, slope),
        jnp.where(active.rows, values[1:], multipliers),
    )
    return jnp.concatenate(parts)


def _share(part: Array, whole: Array) -> Array:
    return jnp.where(part == 0, 0, jnp.abs(part) / whole)


def residual(rows: Rows, box: Box, equality: np.ndarray, z: Array) -> Array:
    """The largest error [] in any KKT condition at `z`, beside the terms of that condition."""
    y, multipliers = jnp.split(z, [len(box.low)])
    weights = jnp.pad(multipliers, (1, 0), constant_values=1)
    values, slopes = rows(y), jax.jacrev(rows)(y)
    hessian = jax.hessian(lambda y: (weights * rows(y)).sum())(y)
    size = jnp.abs(y) + _LEAST_SIZE * LeaderBox(*box).reach(y)
    free = box.low < box.high
    slopes, hessian = jnp.where(free, slopes, 0), jnp.where(free & free[:, None], hessian, 0)
    variation = matvec(jnp.abs(slopes), size)
    heavy = jnp.abs(weights) + _LEAST_SIZE * jnp.where(variation > 0, variation[0] / variation, 0)
    terms = vecmat(heavy, jnp.abs(slopes)) + matvec(jnp.abs(hessian), size)
    slope = vecmat(weights, slopes)
    slope = jnp.where(jnp.where(slope > 0, y <= box.low, y >= box.high), 0, slope)
    broken = jnp.where(equality | (multipliers > 0), values[1:], jnp.maximum(values[1:], 0))
    errors = jnp.concatenate([_share(slope, terms), _share(broken, variation[1:])])
    return jnp.where(jnp.isnan(errors).any() | ~jnp.isfinite(values).all(), jnp.inf, errors.max())


def polished(
    rows: Rows, box: Box, equality: np.ndarray, active: ActiveSet, matrix: Array, z: Array
) -> Array:
    """`z` after a few steps of the chord method, with the KKT `matrix` at `z`."""
    endless = jnp.full(len(equality), jnp.inf, z.dtype)
    low, high = jnp.append(box.low, jnp.where(equality, -endless, 0)), jnp.append(box.high, endless)
    bound, solver = z[: len(box.low)], pseudo_inverse(matrix, box.unit)

    def step(_: Array, now: Array) -> Array:
        return jnp.clip(now - matvec(solver, conditions(rows, active, bound, now)), low, high)

    return lax.fori_loop(0, _NEWTON_STEPS, step, z)
