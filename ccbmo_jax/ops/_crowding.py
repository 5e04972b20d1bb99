"""Crowding distance."""

import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from ._dominance import as_rows
from ._pairwise import SMALL, fold_rows, iota


def _neighbours(column: Array) -> tuple[Array, Array]:
    """The values [n] just below and above each one; NaN rows are no one's neighbour."""
    index = iota(len(column))
    if len(column) <= SMALL:
        other, earlier, later = column[:, None], index[:, None] < index, index[:, None] > index
        tied = other == column
        below, above = fold_rows(
            ("max", jnp.where((other < column) | (tied & earlier), other, -jnp.inf)),
            ("min", jnp.where((other > column) | (tied & later), other, jnp.inf)),
        )
        return below, above
    ordered, order = lax.sort((jnp.where(jnp.isnan(column), jnp.inf, column), index), num_keys=1)
    padded = jnp.pad(ordered, 1, constant_values=(-jnp.inf, jnp.inf))
    position = jnp.zeros_like(order).at[order].set(index, unique_indices=True)
    return padded[position], padded[position + 2]


def extent(objectives: Array, mask: Array) -> tuple[Array, Array]:
    """Least and greatest [M] of the rows of `objectives` [n, M] in `mask` [n]."""
    low, high = fold_rows(
        ("min", jnp.where(mask[:, None], objectives, jnp.inf)),
        ("max", jnp.where(mask[:, None], objectives, -jnp.inf)),
    )
    return low, high


def crowding_distance(objectives: ArrayLike, mask: ArrayLike | None = None) -> Array:
    """Crowding distance [n] within one front: the rows of `objectives` [n, M] in `mask` [n].

    It is the sum over objectives of the gap between a row's neighbours, divided by the front's
    range. Ends are infinite, ties go in row order and a constant objective adds nothing. Masked
    and non-finite rows get 0.
    """
    f = as_rows(objectives, "objectives")
    live = jnp.isfinite(f).all(-1) & (True if mask is None else jnp.asarray(mask))
    low, high = extent(f, live)
    total = jnp.where(live.sum() <= 2, jnp.inf, jnp.zeros(len(f), f.dtype))
    for column, span in zip(f.T, high - low, strict=True):
        below, above = _neighbours(jnp.where(live, column, jnp.nan))
        total += jnp.where(span > 0, (above - below) / span, 0)
    return jnp.where(live, total, 0)
