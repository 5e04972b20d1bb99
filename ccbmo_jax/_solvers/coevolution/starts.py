"""Where a child's follower population starts (Algorithm 2, lines 1 to 10)."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..._search.pairs import Pairs
from ..._search.placement import per_task
from ...ops import _random as random
from ...ops._box import Box
from ...ops._pairwise import iota, repeats, smallest, take
from .breeding import user_output
from .clusters import Clusters


class Kin(NamedTuple):
    """T new leaders, and whom they can inherit from."""

    x: Array  # [T, Dx]
    parents: Pairs  # [T, Nl]
    match: Array  # [T] the nearest parent
    clusters: Clusters
    first: Array  # [] there are no parents yet


# From a key, the kin and random populations [T, Nl, Dy], to the populations that start.
Transfer = Callable[[Array, Kin, Array], Array]


class Inheritance(NamedTuple):
    """Follower solutions offered to each task, with the leaders they were solved for."""

    x: Array  # [T, Nl, Dx]
    y: Array  # [T, Nl, Dy]
    valid: Array  # [T, Nl]


def _inherit(key: Array, solved: Pairs, match: Array, clusters: Clusters) -> Inheritance:
    """Nl solutions a task, drawn from the `solved` sets [T, Nl] that its cluster matched."""
    tasks, size = solved.present.shape
    mate_key, slot_key = random.split(key, 2)
    mate = clusters.mate(random.integers(mate_key, (tasks, size), clusters.size[:, None]))
    slot = jax.vmap(lambda u: smallest(u, size))(random.uniform(slot_key, (tasks, size)))
    index = take(match, mate), slot
    return Inheritance(*take((solved.x, solved.y, solved.present), index))


def row_digest(rows: Array) -> Array:
    """One word [n] for each of `rows` [n, D], which finds repeats without an [n, n, D] array."""
    words = lax.bitcast_convert_type(rows.astype(np.float32), np.uint32)
    odd = random.bits(jnp.zeros(2, np.uint32), words.shape[1:]) | 1
    return ((words ^ (words >> 15)) * odd).sum(-1, dtype=np.uint32)


def _half(offered: Array, valid: Array, fresh: Array) -> Array:
    size, digest = len(valid), row_digest(offered)[:, None]
    usable = valid & ~repeats(digest, valid)
    earlier = (usable & (iota(size) < iota(size)[:, None])).sum(1)
    return jnp.where((usable & (earlier < size // 2))[:, None], offered, fresh)


def unchanged(key: Array, offered: Inheritance, x: Array) -> Inheritance:
    """As published, solutions pass to the new leaders `x` [T, Dx] as they are."""
    return offered


def transfer(
    warm_start: Callable[..., Array] | None,
    matching: bool,
    box: Box,
    carry: Callable[[Array, Inheritance, Array], Inheritance] = unchanged,
) -> Transfer:
    """The user's `warm_start` if there is one; or up to half inherited, by way of `carry`."""

    def by_user(key: Array, kin: Kin, fresh: Array) -> Array:
        assert warm_start is not None
        keys = jax.vmap(lambda task: random.typed(random.fold(random.fold(key, 0), task)))(
            iota(len(kin.x))
        )
        parents = take((kin.parents.x[:, 0], kin.parents.y), kin.match)
        made = jax.vmap(warm_start, (0, 0, 0, 0, None, None))(
            keys, kin.x, *parents, box.low, box.high
        )
        made = jax.vmap(lambda *one: user_output("warm_start", *one))(made, fresh)
        return jnp.where(kin.first, fresh, made)

    def inherited(key: Array, kin: Kin, fresh: Array) -> Array:
        offered = _inherit(random.fold(key, 0), kin.parents, kin.match, kin.clusters)
        offered = carry(random.fold(key, 2), offered, kin.x)
        return per_task(_half, offered.y, offered.valid, fresh, cost=fresh.shape[1] ** 2)

    if warm_start is not None:
        return by_user
    return inherited if matching else lambda key, kin, fresh: fresh
