"""MOBEA-DPL's choice of leaders: a fixed share of them for each sector of the front."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..._search.pairs import Pairs, flatten
from ...ops import _random as random
from ...ops._dominance import standardise
from ...ops._niching import (
    chords,
    directions,
    from_minimum,
    nsga3_select,
    unit_vectors,
    whole_fronts,
)
from ...ops._pairwise import iota, smallest, take
from ...ops._ranking import rank_until

SECTORS = 5


class _Choice(NamedTuple):
    chosen: Array  # [T] leaders
    nearness: Array  # [SECTORS, T n] each point's least chord to its sector's picks


def _pooled(sets: Pairs, count: int) -> Array:
    """Ranks [T n] of the whole fronts that reach `count` leaders; T n for the other points."""
    pairs, size = flatten(sets), sets.present.size

    def enough(ranked: Array, _: Array) -> Array:
        return ranked.reshape(sets.present.shape).any(1).sum() >= count

    rank = rank_until(*standardise(pairs.upper, pairs.violation, pairs.present), enough)
    cut = jnp.sort(rank.reshape(sets.present.shape).min(1))[count - 1]
    return jnp.where(rank <= cut, rank, size)


def select_families(key: Array, sets: Pairs, count: int) -> Pairs:
    """`count` distinct leaders of `sets` [T, n], with their answers."""
    keys, (leaders, members), places = random.split(key, 3), sets.present.shape, count // SECTORS
    upper, rank, size = flatten(sets).upper, _pooled(sets, count), sets.present.size
    points, owner = unit_vectors(from_minimum(upper, rank < size)), iota(size) // members
    rays = jnp.asarray(directions(SECTORS, upper.shape[1]), upper.dtype)
    sector = jnp.argmin(chords(points, rays), 1) % SECTORS
    within = (sector == iota(SECTORS)[:, None]) & (rank < size)

    def pick(key: Array, own: Array) -> Array:
        picks = nsga3_select(key, upper, whole_fronts(jnp.where(own, rank, size), places), places)
        # A sector with too few points takes others at random.
        others = jnp.where(own | (rank == size), 2, random.uniform(random.fold(key, 2), (size,)))
        return jnp.where(take(own, picks), picks, smallest(others, places))

    picks = jax.vmap(pick)(random.bits(keys[0], (SECTORS, 2)), within)
    chance = random.uniform(keys[1], (leaders,)) + ~sets.present.any(1)

    def place(choice: _Choice, at: Array) -> tuple[_Choice, Array]:
        own, open_ = picks[at] // members, within[at] & ~take(choice.chosen, owner)
        unplaced = ~take(choice.chosen, own) & (take(rank, picks[at]) < size)
        first = open_ & (rank == jnp.where(open_, rank, size).min())
        farthest = take(owner, jnp.argmax(jnp.where(first, choice.nearness[at], -1)))
        anyone = jnp.argmin(jnp.where(choice.chosen, jnp.inf, chance)).astype(np.int32)
        other = jnp.where(open_.any(), farthest, anyone)
        leader = jnp.where(unplaced.any(), take(own, jnp.argmax(unplaced)), other)
        rows = leader * members + iota(members)
        added = take(within[at], rows) & ~unplaced.any()
        near = jnp.where(added[:, None], chords(take(points, rows), points), jnp.inf).min(0)
        return _Choice(choice.chosen.at[leader].set(True), choice.nearness.at[at].min(near)), leader

    nearness = jax.vmap(lambda own: chords(take(points, own), points).min(0))(picks)
    start = _Choice(jnp.zeros(leaders, bool), nearness)
    return take(sets, lax.scan(place, start, iota(count) // places)[1])
