"""Non-dominated ranks in linear memory.

After a lexicographic sort only earlier rows can dominate a row, so tiles are ranked in order.
Time is O(n log n) for up to two objectives and O(n^2) for more.
"""

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ._chains import chain_ranks, covers
from ._pairwise import fold, iota, on_cpu


def _rank_within(tile: Array, live: Array, floor: Array) -> Array:
    """Raise `floor` [t], the rank forced by earlier tiles, along the chains inside a tile."""
    index = iota(len(live))
    over = covers(tile, tile) & (index[:, None] < index) & live[:, None]

    def lift(carry: tuple[Array, Array]) -> tuple[Array, Array]:
        rank, _ = carry
        lifted = jnp.where(over, rank[:, None] + 1, floor).max(0)
        return lifted, (lifted != rank).any()

    def moving(carry: tuple[Array, Array]) -> Array:
        _, moved = carry
        return moved

    rank, _ = lax.while_loop(moving, lift, (floor, jnp.array(True)))
    return rank


def _rank_distinct(rest: Array, live: Array, count: Array) -> Array:
    """Ranks [n] of sorted, distinct `live` rows, from all objectives but the first [M - 1, n]."""
    n, planar = len(live), len(rest) == 1
    size = 32 if planar else 512
    tiles = -(-n // size)
    rest = jnp.pad(rest, ((0, 0), (0, tiles * size - n))).reshape(-1, tiles, size).swapaxes(0, 1)
    live = jnp.pad(live, (0, tiles * size - n)).reshape(tiles, size)

    def rank_tile(t: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        (ranks, lowest), tile = carry, rest[t]

        def against(s: Array, floor: Array) -> Array:
            def lift(row: Array, rank: Array) -> Array:
                return jnp.where(covers(row[:, None], tile)[0], rank + 1, 0)

            return fold("max", lift, floor, rest[s].T, ranks[s])

        if planar:
            # Each front's lowest second objective rises with the rank, so bisection finds it.
            floor = jnp.searchsorted(lowest, tile[0], side="right").astype(np.int32)
        else:
            floor = lax.fori_loop(0, t, against, jnp.zeros(size, np.int32))
        rank = jnp.where(live[t], _rank_within(tile, live[t], floor), -1)
        if planar:
            lowest = lowest.at[jnp.where(live[t], rank, n)].min(tile[0], mode="drop")
        return ranks.at[t].set(rank), lowest

    start = jnp.full((tiles, size), -1, np.int32), jnp.full(n, jnp.inf, rest.dtype)
    return lax.fori_loop(0, -(-count // size), rank_tile, start)[0].reshape(-1)[:n]


def sweep_rank(f: Array, v: Array, first_only: bool = False) -> Array:
    """Ranks [n] of standardised objectives [n, M] and violations [n]. Masked rows get n.

    With `first_only`, all that is certain is which ranks are 0.
    """
    n, index = len(f), iota(len(f))
    *keys, order = lax.sort((v, *f.T, index), num_keys=f.shape[1] + 1)
    rows, v = jnp.stack(keys), keys[0]
    first = jnp.concatenate([jnp.array([True]), (rows[:, 1:] != rows[:, :-1]).any(0)])
    feasible = v == 0
    rest = rows[2:] if f.shape[1] > 1 else rows[1:]
    if first_only and len(rest) == 1:
        lowest = jnp.pad(lax.cummin(rest[0])[:-1], (1, 0), constant_values=jnp.inf)
        rank = jnp.where(feasible, lowest <= rest[0], -1).astype(np.int32)
    else:
        rank = (_rank_distinct if on_cpu() else chain_ranks)(rest, first & feasible, feasible.sum())
    behind = rank.max() + jnp.cumsum(first & ~feasible, dtype=np.int32)
    rank = jnp.where(feasible, rank[lax.cummax(jnp.where(first, index, 0))], behind)
    return jnp.zeros(n, np.int32).at[order].set(jnp.where(v < jnp.inf, rank, n))
