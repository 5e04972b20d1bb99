"""NSGA-III survival (Deb and Jain, 2014), in one pass."""

import functools
import itertools
import math

import jax.numpy as jnp
import numpy as np
from jax import Array

from . import _random as random
from ._linear import matmul, solve_definite
from ._pairwise import iota, places, smallest, take

_OFF_AXIS = 1e-6  # the other objectives' weight, in finding an axis's extreme point


@functools.cache
def directions(count: int, objectives: int) -> np.ndarray:
    """Das and Dennis's unit vectors [k, M]: as many as fit in `count`, and at least the axes."""
    parts = 1
    while objectives > 1 and math.comb(parts + objectives, objectives - 1) <= count:
        parts += 1
    choices = itertools.combinations_with_replacement(range(objectives), parts)
    points = np.array([np.bincount(one, minlength=objectives) for one in choices], np.float32)
    return points / np.linalg.norm(points, axis=1, keepdims=True)


def from_minimum(objectives: Array, live: Array) -> Array:
    """`objectives` [n, M] less their minimum over the `live` [n] rows; 0 for the others."""
    least = jnp.where(live[:, None], objectives, jnp.inf).min(0)
    return jnp.where(live[:, None], objectives - least, 0)


def unit_vectors(points: Array) -> Array:
    """`points` [..., M] scaled to a length of 1, or 0."""
    length = jnp.sqrt(jnp.square(points).sum(-1, keepdims=True))
    return points / jnp.where(length > 0, length, 1)


def chords(a: Array, b: Array) -> Array:
    """Squared distances [n, k] between unit vectors [n, M] and [k, M], which order the angles.

    Cosines would round small angles to nothing.
    """
    return sum(jnp.square(a[:, None, m] - b[:, m]) for m in range(a.shape[1]))  # type: ignore[return-value]


def _normalised(points: Array, live: Array) -> Array:
    """`points` [n, M] over the intercepts of the plane through their extremes, or their maxima."""
    count, most = points.shape[1], points.max(0)
    points = points / jnp.where(most > 0, most, 1)
    weights = np.where(np.eye(count), 1, _OFF_AXIS).astype(points.dtype)
    achievement = jnp.where(live, (points / weights[:, None]).max(-1), jnp.inf)
    extremes = take(points, jnp.argmin(achievement, 1))
    plane = solve_definite(matmul(extremes.T, extremes), extremes.sum(0)[:, None])[:, 0]
    return points * jnp.where(((plane > 0) & (plane < jnp.inf)).all(), plane, 1)


def whole_fronts(rank: Array, count: int) -> Array:
    """`rank` [n], with n for the rows beyond the front that reaches `count` rows."""
    return jnp.where(rank <= jnp.sort(rank)[count - 1], rank, len(rank))


def nsga3_select(key: Array, objectives: Array, rank: Array, count: int) -> Array:
    """Indices [count] of the rows of `objectives` [n, M] that NSGA-III keeps.

    `rank` [n] is that of `whole_fronts`. Filling the emptiest niche first gives each row a turn:
    its niche's count, plus the rows before it there.
    """
    size = len(rank)
    live = rank < size
    cut = jnp.where(live, rank, 0).max()
    points, rays = (
        _normalised(from_minimum(objectives, live), live),
        directions(count, objectives.shape[1]),
    )
    angle = chords(jnp.asarray(rays, points.dtype), unit_vectors(points))
    # Minima over the first axis vectorise on a CPU, where `argmin` does not.
    least, labels = angle.min(0), iota(len(rays))[:, None]
    niche = jnp.where(angle == least, labels, len(rays) - 1).min(0)
    distance = jnp.square(points).sum(1) * least * (1 - least / 4)
    # An empty niche takes its nearest row first. Beyond that the order is random.
    distance = jnp.where(rank < cut, -1, distance)
    nearest = jnp.where((niche[:, None] == labels.T) & live[:, None], distance[:, None], jnp.inf)
    first = distance == take(nearest.min(0), niche)
    order = random.uniform(random.fold(key, 0), (size,)) - jnp.where(rank < cut, 2, first)
    turn = places(jnp.where(live, niche, -1), order)
    turn += random.uniform(random.fold(key, 1), (size,))
    return smallest(jnp.where(live, jnp.where(rank < cut, -1, turn), size + 1), count)
