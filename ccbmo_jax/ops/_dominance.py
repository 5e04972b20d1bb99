"""Constrained domination."""

import functools
import operator

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from ._pairwise import all_finite
from ._settings import usual_settings


def as_float(values: ArrayLike) -> Array:
    """`values` as an array of at least single precision."""
    array = jnp.asarray(values)
    return array.astype(jnp.result_type(array, jnp.float32))


def as_rows(values: ArrayLike, name: str) -> Array:
    """`values` as a float matrix, or an error that names the argument."""
    array = as_float(values)
    if array.ndim != 2 or 0 in array.shape:
        raise ValueError(f"{name} has shape {array.shape}; pass a matrix with one row a point.")
    return array


def standardise(
    objectives: ArrayLike, violation: ArrayLike | None = None, mask: ArrayLike | None = None
) -> tuple[Array, Array]:
    """Objectives [..., M] and violation [...] in the form that `beats` compares.

    Failed rows get the largest finite violation and masked rows an infinite one. Every infeasible
    row gets infinite objectives, so that only its violation counts.
    """
    f = as_float(objectives)
    v = jnp.zeros((), f.dtype) if violation is None else jnp.asarray(violation, f.dtype)
    v = jnp.where(all_finite(f) & (v < jnp.inf), v.clip(0), jnp.finfo(f.dtype).max)
    if mask is not None:
        v = jnp.where(mask, v, jnp.inf)
    return jnp.where(v[..., None] > 0, jnp.inf, f), v


def beats(f_a: Array, v_a: Array, f_b: Array, v_b: Array) -> Array:
    """`dominates` on standardised input, with the objectives on the first axis: [M, ...]."""
    columns = list(zip(f_a, f_b, strict=True))
    no_worse = functools.reduce(operator.and_, (a <= b for a, b in columns))
    better = functools.reduce(operator.or_, (a < b for a, b in columns))
    return (v_a < v_b) | (no_worse & better)


@usual_settings()
def dominates(
    a: ArrayLike,
    b: ArrayLike,
    violation_a: ArrayLike | None = None,
    violation_b: ArrayLike | None = None,
) -> Array:
    """Whether `a` [..., M] dominates `b` [..., M]; leading axes broadcast.

    Feasible points compare by Pareto dominance. Otherwise the smaller violation [...] wins.
    """
    (f_a, v_a), (f_b, v_b) = standardise(a, violation_a), standardise(b, violation_b)
    return beats(jnp.moveaxis(f_a, -1, 0), v_a, jnp.moveaxis(f_b, -1, 0), v_b)
