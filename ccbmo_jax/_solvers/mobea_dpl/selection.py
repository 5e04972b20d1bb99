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
from ...ops._pairwise import fold, iota, smallest, take
from ...ops._ranking import rank_until

SECTORS = 5
_MOST_ROUNDS = 32  # in which a sector's places are filled; beyond that, several at a time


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
    points = unit_vectors(from_minimum(upper, rank < size))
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

    batch = -(-places // _MOST_ROUNDS)
    rounds = -(-places // batch)

    def nearest(others: Array, counted: Array) -> Array:
        def chord(other: Array, counts: Array) -> Array:
            return jnp.where(counts, chords(other[None], points)[0], jnp.inf)

        return fold("min", chord, jnp.full(size, jnp.inf, points.dtype), others, counted)

    def place(choice: _Choice, index: Array) -> tuple[_Choice, Array]:
        """First come a sector's picks, then its best and farthest points, then anyone."""
        at, due = index // rounds, index % rounds * batch + iota(batch) < places
        turn = jnp.where(take(rank, picks[at]) < size, iota(places), places)
        turn = jnp.full(leaders, places, np.int32).at[picks[at] // members].min(turn)
        own = jnp.where(within[at], rank, size).reshape(leaders, members)
        best = own.min(1)
        far = jnp.where(own == best[:, None], choice.nearness[at].reshape(own.shape), -1).max(1)
        keys = choice.chosen, turn, best, jnp.where(best < size, -far, chance), iota(leaders)
        new = lax.sort(keys, num_keys=4)[-1][:batch]
        rows = (new[:, None] * members + iota(members)).ravel()
        added = take(within[at], rows) & jnp.repeat(due & (take(turn, new) == places), members)
        near = nearest(take(points, rows), added)
        return _Choice(choice.chosen.at[new].max(due), choice.nearness.at[at].min(near)), new

    nearness = jax.vmap(lambda own: nearest(take(points, own), own >= 0))(picks)
    start = _Choice(jnp.zeros(leaders, bool), nearness)
    placed = lax.scan(place, start, iota(SECTORS * rounds))[1]
    return take(sets, placed.reshape(SECTORS, -1)[:, :places].ravel())
