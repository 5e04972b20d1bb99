"""Nearest-neighbour matching."""

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from ._dominance import as_rows
from ._pairwise import row_sum, tiled
from ._settings import usual_settings


def squared_distance(a: Array, b: Array) -> Array:
    """Squared distance [...] along the last axis.

    It comes from differences: the matrix-product form cancels badly once a population has
    converged, and depends on the device's matmul precision.
    """
    return row_sum(jnp.square(a - b))


@usual_settings()
def nearest(children: ArrayLike, parents: ArrayLike, mask: ArrayLike | None = None) -> Array:
    """For each of `children` [n, D], the index [n] of the nearest of `parents` [p, D].

    Ties go to the first parent. Parents outside `mask` [p] and non-finite ones are passed over.
    """
    points, others = as_rows(children, "children"), as_rows(parents, "parents")
    live = jnp.isfinite(others).all(-1) & (True if mask is None else jnp.asarray(mask))

    def match(point: Array) -> Array:
        distance = jnp.where(live, squared_distance(others, point), jnp.inf)
        return jnp.argmin(distance).astype(np.int32)

    return tiled(match, others.size, points)
