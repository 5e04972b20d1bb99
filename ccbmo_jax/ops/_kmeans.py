"""k-means clustering."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from . import _random as random
from ._dominance import as_rows
from ._matching import nearest, squared_distance
from ._pairwise import iota, smallest, take, tiled
from ._settings import usual_settings


class _Pass(NamedTuple):
    labels: Array  # [n]
    centres: Array  # [count, D]
    number: Array  # []
    changed: Array  # [] a label did


def _seed_centres(key: Array, points: Array, count: int, rounds: int) -> Array:
    """Each centre is a point drawn in proportion to its squared distance from earlier rounds'.

    With a round for each centre this is k-means++. Fewer rounds draw several at once, as in
    k-means|| (Bahmani et al., 2012).
    """
    batch = -(-count // rounds)

    def draw(distance: Array, index: Array) -> tuple[Array, Array]:
        # The largest weights over exponential variates are a weighted draw.
        clock = -jnp.log(random.uniform(random.fold(key, index), distance.shape))
        weight = jnp.where(index == 0, 1, distance) / clock
        if batch == 1:
            centres = take(points, jnp.argmax(weight, keepdims=True))
            return jnp.minimum(distance, squared_distance(points, centres)), centres
        centres = take(points, smallest(-weight, batch))
        closest = take(centres, nearest(points, centres))
        return jnp.minimum(distance, squared_distance(points, closest)), centres

    start = jnp.full(len(points), jnp.inf, points.dtype)
    return lax.scan(draw, start, iota(-(-count // batch)))[1].reshape(-1, points.shape[1])[:count]


def lloyd(key: Array, data: Array, count: int, iterations: int, rounds: int) -> tuple[Array, Array]:
    """`kmeans`, seeded in at most `rounds`."""

    def recentre(labels: Array, label: Array, centre: Array) -> Array:
        # A masked sum has a fixed order on every device, which a scatter-add lacks.
        inside = labels == label
        shift = jnp.where(inside[:, None], data - centre, 0).sum(0)
        return centre + shift / jnp.maximum(inside.sum(), 1).astype(data.dtype)

    def improve(now: _Pass) -> _Pass:
        labels = now.labels
        centres = tiled(lambda *one: recentre(labels, *one), data.size, iota(count), now.centres)
        updated = nearest(data, centres)
        return _Pass(updated, centres, now.number + 1, (updated != labels).any())

    # No point has label -1, so the first pass only assigns labels.
    unlabelled = jnp.full(len(data), -1, jnp.int32)
    centres = _seed_centres(random.bits(key, (2,)), data, count, rounds)
    start = _Pass(unlabelled, centres, jnp.array(0), jnp.array(True))
    end = lax.while_loop(lambda now: now.changed & (now.number <= iterations), improve, start)
    return end.labels, end.centres


@usual_settings()
def kmeans(key: Array, points: ArrayLike, count: int, iterations: int = 20) -> tuple[Array, Array]:
    """Labels [n] and centres [count, D] of `points` [n, D], by k-means++ and Lloyd's algorithm.

    It stops early once no label changes. With fewer distinct points than clusters, the spare
    clusters are empty and keep their centre.
    """
    data = as_rows(points, "points")
    if count < 1 or iterations < 0:
        raise ValueError(f"count is {count} and iterations {iterations}; use at least 1 and 0.")
    return lloyd(key, data, count, iterations, rounds=count)
