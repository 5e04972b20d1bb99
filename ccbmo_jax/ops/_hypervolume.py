"""Hypervolume: exact and differentiable, with an estimate for many objectives."""

import math

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from ._dominance import as_rows
from ._pairwise import fold, iota, tiled
from ._settings import usual_settings

_RAYS = 128


def _area(depth: Array) -> Array:
    """Area under boxes [n, 2] from the origin that are sorted by falling width."""
    # Picking the tallest box by index keeps the gradient of tied boxes on one of them.
    height = depth[:, 1]
    tallest = lax.cummax(lax.stop_gradient(height))
    rises = tallest > jnp.pad(tallest[:-1], (1, 0))
    previous = lax.cummax(jnp.where(rises, iota(len(depth)) + 1, 0))
    floor = jnp.pad(height, (1, 0))[jnp.pad(previous[:-1], (1, 0))]
    return jnp.where(rises, depth[:, 0] * (height - floor), 0).sum()


def _volume(depth: Array) -> Array:
    """Volume of the union of boxes [n, M] sorted by falling width, sliced along the last axis."""
    if depth.shape[1] == 1:
        return depth[0, 0]
    if depth.shape[1] == 2:
        return _area(depth)
    last = depth[:, -1]
    levels = jnp.sort(last)

    def section(level: Array) -> Array:
        return _volume(jnp.where((last >= level)[:, None], depth[:, :-1], 0))

    cost = len(depth) ** (depth.shape[1] - 2)
    return (tiled(section, cost, levels) * jnp.diff(levels, prepend=0)).sum()


def _depth(f: Array, reference: ArrayLike, mask: ArrayLike | None) -> Array:
    """How far each row lies inside the reference point; 0 for rows that add nothing."""
    corner = jnp.asarray(reference)
    live = (jnp.isfinite(f) & (f < corner)).all(-1) & (True if mask is None else jnp.asarray(mask))
    return jnp.where(live[:, None], corner - f, 0)


@usual_settings()
def hypervolume(
    objectives: ArrayLike, reference: ArrayLike, mask: ArrayLike | None = None
) -> Array:
    """The exact volume that `objectives` [n, M] dominate, up to `reference` [M].

    It is differentiable in both; dominated and masked rows have gradient 0. Time is O(n log n)
    for two objectives and O(n^(M - 1)) for more.
    """
    f = as_rows(objectives, "objectives")
    if jnp.shape(reference := jnp.asarray(reference)) != f.shape[1:]:
        raise ValueError(f"reference has shape {reference.shape}; give {f.shape[1]} values.")
    depth = _depth(f, reference, mask)
    return _volume(depth[jnp.lexsort(-lax.stop_gradient(depth).T[::-1])])


def quick_hypervolume(f: Array, reference: Array, mask: Array) -> Array:
    """The H-metric's hypervolume: exact for two objectives, estimated along fixed rays for more.

    The estimate is meant for objectives of about equal range.
    """
    n, count = f.shape
    depth = _depth(f, reference, mask)
    if count == 1:
        return depth.max()
    if count == 2 and n > 512:
        return hypervolume(f, reference, mask)
    if count == 2:
        # Each box adds the strip above the tallest box that is wider.
        width, height, index = depth[:, 0], depth[:, 1], iota(n)

        def if_wider(w: Array, h: Array, at: Array) -> Array:
            return jnp.where((w > width) | ((w == width) & (at < index)), h, 0)

        floor = fold("max", if_wider, jnp.zeros_like(height), width, height, index)
        return (width * jnp.maximum(height - floor, 0)).sum()
    rays = np.abs(np.random.default_rng(0).normal(size=(_RAYS, count)))
    rays /= np.linalg.norm(rays, axis=1, keepdims=True)
    reach = (depth[:, None] / rays.astype(f.dtype)).min(-1).max(0)
    orthant = math.pi ** (count / 2) / math.gamma(count / 2 + 1) / 2**count
    return orthant * (reach**count).mean()
