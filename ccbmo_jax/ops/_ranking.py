"""Non-dominated ranking: bit-packed peeling for small sets, a sorted sweep for large ones."""

import functools
import operator
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from ._dominance import as_rows, beats, standardise
from ._pairwise import fold, on_cpu
from ._settings import usual_settings
from ._sweep import sweep_rank

# Largest set that is ranked through its dominance matrix.
PACKED = 1024
_FRONTS_A_TEST = 4  # on an accelerator, where a loop's test costs a trip to the host
# Given which rows [n] are ranked and how many those are: may ranking stop?
Enough = Callable[[Array, Array], Array]


class _Peeling(NamedTuple):
    rank: Array  # a row that is left holds minus the number of fronts peeled, less one
    left: Array  # those rows, as bits
    going: Array


def _in_words(values: Array, fill: float) -> Array:
    """[..., n] as [..., words, at most 32]."""
    *lead, n = values.shape
    words = -(-n // 32)
    width = -(-n // words)
    padding = [(0, 0)] * len(lead) + [(0, words * width - n)]
    return jnp.pad(values, padding, constant_values=fill).reshape(*lead, words, width)


def _peel(f: Array, v: Array, enough: Enough) -> Array:
    """Remove front after front. Bit j of word w stands for row (w, j) of `_in_words`."""
    n = len(f)
    table = _in_words(jnp.concatenate([v[None], f.T]), np.inf)
    words, width = table.shape[1:]
    bit, flat = np.uint32(1) << lax.iota(np.uint32, width), table.reshape(len(table), -1)

    def dominated_by(rows: Array, bit: Array) -> Array:
        return jnp.where(beats(rows[1:, :, None], rows[0, :, None], flat[1:], flat[0]), bit, 0)

    def pack(left: Array) -> Array:
        return jnp.where(left.reshape(words, width), bit, 0).sum(1, dtype=np.uint32)

    nobody = jnp.zeros((words, words * width), np.uint32)
    dominators = fold("sum", dominated_by, nobody, jnp.moveaxis(table, 2, 0), bit)

    def peel_front(now: _Peeling) -> _Peeling:
        rank, packed = now.rank, now.left
        blocked = functools.reduce(operator.or_, (dominators[w] & packed[w] for w in range(words)))
        rank = jnp.where(rank >= 0, rank, jnp.where(blocked == 0, -1 - rank, rank - 1))
        packed = pack(rank < 0)
        left = lax.population_count(packed).sum(dtype=np.int32)
        ranked = (rank[:n] >= 0) & (rank[:n] < n)
        return _Peeling(rank, packed, (left > 0) & ~enough(ranked, live - left))

    def peel_several(now: _Peeling) -> _Peeling:
        for _ in range(_FRONTS_A_TEST):
            now = jax.tree.map(functools.partial(jnp.where, now.going), peel_front(now), now)
        return now

    rank = jnp.where(flat[0] < jnp.inf, np.int32(-1), np.int32(n))
    packed = pack(rank < 0)
    live = lax.population_count(packed).sum(dtype=np.int32)
    start = _Peeling(rank, packed, live > 0)
    rank = lax.while_loop(
        lambda now: now.going, peel_front if on_cpu() else peel_several, start
    ).rank[:n]
    return jnp.where(rank < 0, n, rank)


def rank_until(f: Array, v: Array, enough: Enough) -> Array:
    """Ranks [n] of standardised rows. Once `enough` are ranked, the rest may be left at n."""
    return _peel(f, v, enough) if len(f) <= PACKED else sweep_rank(f, v)


@usual_settings()
def nondominated_rank(
    objectives: ArrayLike, violation: ArrayLike | None = None, mask: ArrayLike | None = None
) -> Array:
    """The front [n] of each row of `objectives` [n, M], from 0. Masked rows get n."""
    f, v = standardise(as_rows(objectives, "objectives"), violation, mask)
    return rank_until(f, v, lambda *_: jnp.array(False))


@usual_settings()
def nondominated(
    objectives: ArrayLike, violation: ArrayLike | None = None, mask: ArrayLike | None = None
) -> Array:
    """Which rows [n] of `objectives` [n, M] no other row dominates. Equal rows all stay."""
    f, v = standardise(as_rows(objectives, "objectives"), violation, mask)
    if len(f) > PACKED:
        return sweep_rank(f, v, first_only=True) == 0
    table = jnp.concatenate([v[None], f.T])
    out = fold(
        "max", lambda row: beats(row[1:], row[0], table[1:], table[0]), v == jnp.inf, table.T
    )
    return ~out
