"""Non-dominated ranking: bit-packed peeling for small sets, a sorted sweep for large ones."""

from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from ._dominance import as_rows, beats, standardise
from ._pairwise import fold_rows, iota
from ._sweep import sweep_rank

# Largest set that is ranked through its dominance matrix.
PACKED = 1024


def _in_words(values: Array, fill: float) -> Array:
    """[n, ...] as [words, at most 32, ...]."""
    words = -(-len(values) // 32)
    width = -(-len(values) // words)
    padding = [(0, words * width - len(values))] + [(0, 0)] * (values.ndim - 1)
    return jnp.pad(values, padding, constant_values=fill).reshape(words, width, *values.shape[1:])


def _pack(flags: Array) -> Array:
    """Flags [words, at most 32, ...] as the bits of uint32 [words, ...]."""
    bit = lax.broadcasted_iota(np.uint32, flags.shape, 1)
    return fold_rows(("sum", flags.astype(np.uint32) << bit), axis=1)[0]


def _peel(f: Array, v: Array, enough: Callable[[Array], Array]) -> Array:
    n = len(f)
    dominators = _pack(
        beats(_in_words(f, np.inf)[:, :, None], _in_words(v, np.inf)[:, :, None], f, v)
    )

    def waiting(rank: Array) -> Array:
        return (rank == n) & (v < jnp.inf)

    def unfinished(carry: tuple[Array, Array]) -> Array:
        return waiting(carry[0]).any() & ~enough(carry[0] < n)

    def peel_front(carry: tuple[Array, Array]) -> tuple[Array, Array]:
        rank, level = carry
        left = waiting(rank)
        (blocked,) = fold_rows(("max", dominators & _pack(_in_words(left, False))[:, None]))
        return jnp.where(left & (blocked == 0), level, rank), level + 1

    return lax.while_loop(unfinished, peel_front, (jnp.full(n, n, np.int32), np.int32(0)))[0]


def rank_until(f: Array, v: Array, enough: Callable[[Array], Array]) -> Array:
    """Ranks [n] of standardised rows. Rows past `enough(ranked [n])` may be left at rank n."""
    return _peel(f, v, enough) if len(f) <= PACKED else sweep_rank(f, v)


def nondominated_rank(
    objectives: ArrayLike, violation: ArrayLike | None = None, mask: ArrayLike | None = None
) -> Array:
    """The front [n] of each row of `objectives` [n, M], from 0. Masked rows get n."""
    f, v = standardise(as_rows(objectives, "objectives"), violation, mask)
    return rank_until(f, v, lambda ranked: jnp.array(False))


def nondominated(
    objectives: ArrayLike, violation: ArrayLike | None = None, mask: ArrayLike | None = None
) -> Array:
    """Which rows [n] of `objectives` [n, M] no other row dominates. Equal rows all stay."""
    f, v = standardise(as_rows(objectives, "objectives"), violation, mask)
    if len(f) > PACKED:
        return sweep_rank(f, v) == 0
    dominator = jnp.where(beats(f[:, None], v[:, None], f, v), iota(len(f))[:, None], -1)
    return (fold_rows(("max", dominator))[0] < 0) & (v < jnp.inf)
