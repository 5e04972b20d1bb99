"""Crowding distance."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from ._dominance import as_rows
from ._pairwise import SMALL, all_finite, fold, iota
from ._settings import usual_settings


def _gaps_by_pairs(columns: Array) -> Array:
    # The value just above is minus the one just below in the mirrored column: one pass finds both.
    count, n = columns.shape
    both = jnp.concatenate([columns, -columns])
    order = iota(n) * np.repeat(np.array([1, -1], np.int32), count)[:, None]

    def below(other: Array, at: Array) -> Array:
        other, at = other[:, None], at[:, None]
        return jnp.where((other < both) | ((other == both) & (at < order)), other, -jnp.inf)

    found = fold("max", below, jnp.full_like(both, -jnp.inf), both.T, order.T)
    return -found[count:] - found[:count]


def _gaps_by_sorting(columns: Array) -> Array:
    def gaps(column: Array) -> Array:
        index = iota(len(column))
        column = jnp.where(jnp.isnan(column), jnp.inf, column)
        ordered, order = lax.sort((column, index), num_keys=1)
        padded = jnp.pad(ordered, 1, constant_values=(-jnp.inf, jnp.inf))
        return jnp.zeros_like(column).at[order].set(padded[2:] - padded[:-2], unique_indices=True)

    return jax.vmap(gaps)(columns)


def extent(objectives: Array, mask: Array) -> tuple[Array, Array]:
    """Least and greatest [M] of the rows of `objectives` [n, M] in `mask` [n]."""
    inside, infinity = mask[:, None], np.array(np.inf, objectives.dtype)
    return lax.reduce(
        (jnp.where(inside, objectives, infinity), jnp.where(inside, objectives, -infinity)),
        (infinity, -infinity),
        lambda a, b: (lax.min(a[0], b[0]), lax.max(a[1], b[1])),
        (0,),
    )


@usual_settings()
def crowding_distance(objectives: ArrayLike, mask: ArrayLike | None = None) -> Array:
    """Crowding distance [n] within one front: the rows of `objectives` [n, M] in `mask` [n].

    It is the sum over objectives of the gap between a row's neighbours, divided by the front's
    range. Ends are infinite, ties go in row order and a constant objective adds nothing. Masked
    and non-finite rows get 0.
    """
    f = as_rows(objectives, "objectives")
    live = all_finite(f) & (True if mask is None else jnp.asarray(mask))
    low, high = extent(f, live)
    # A NaN is no one's neighbour.
    gaps = (_gaps_by_pairs if len(f) <= SMALL else _gaps_by_sorting)(jnp.where(live, f.T, jnp.nan))
    shares = [
        jnp.where(span > 0, gap / span, 0) for gap, span in zip(gaps, high - low, strict=True)
    ]
    return jnp.where(live, sum(shares[1:], shares[0]), 0)
