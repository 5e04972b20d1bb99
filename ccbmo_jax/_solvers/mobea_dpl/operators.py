"""What MOBEA-DPL uses at both levels: its variation, and its test of a stall."""

import jax
import jax.numpy as jnp
from jax import Array

from ...ops import _random as random
from ...ops._box import Box
from ...ops._crowding import extent
from ...ops._hypervolume import quick_hypervolume
from ...ops._variation import distinct_three, polynomial_mutation

# All as in its authors' implementation.
_SCALE = 0.5  # of a difference between two members
_MARGIN = 1.1  # the reference point, in ranges
_TOLERANCE = 1e-3  # of the hypervolume's relative spread


def donors(key: Array, shape: tuple[int, ...], size: int) -> Array:
    """Indices [2, *shape] below `size`, the two different from each other."""
    return distinct_three(random.fold(key, 0), shape, size)[:2]


def vary(key: Array, points: Array, two: Array, box: Box) -> Array:
    """Each of `points` [..., D], moved by the difference of `two` [2, ..., D] and mutated."""
    moved = points + _SCALE * (two[0] - two[1])
    return box.snap(polynomial_mutation(random.fold(key, 1), moved, box, 1 / points.shape[-1]))


def stalled(fronts: Array) -> Array:
    """Whether [] the hypervolume of `fronts` [window, n, M] stands still, or is undefined.

    A row without a point is infinite.
    """
    live = jnp.isfinite(fronts[..., 0])
    _, high = extent(fronts.reshape(live.size, -1), live.ravel())
    low = jnp.minimum(fronts.min(1, keepdims=True), 0)
    scaled = (fronts - low) / (_MARGIN * (high - low))
    volumes = jax.vmap(quick_hypervolume, (0, None, 0))(scaled, jnp.ones_like(high), live)
    return ~((volumes.max() - volumes.min()) / (volumes.max() + volumes.min()) > _TOLERANCE)
