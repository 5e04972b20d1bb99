"""Small linear algebra that does not depend on the device's matmul precision."""

import jax.numpy as jnp
from jax import Array, lax

from ._pairwise import iota

_FUSED = 32  # the longest sum that XLA on a CPU fuses with its products


def matmul(a: Array, b: Array) -> Array:
    """`a` [..., n, k] times `b` [..., k, m], at full precision."""
    if a.shape[-1] <= 6:  # unrolled, it fuses with its neighbours
        terms = [a[..., :, k, None] * b[..., None, k, :] for k in range(a.shape[-1])]
        return sum(terms[1:], terms[0])
    return jnp.matmul(a, b, precision=lax.Precision.HIGHEST)


def _sum_of_products(a: Array, b: Array, axis: int) -> Array:
    count = a.shape[axis]
    if not _FUSED < count <= 4 * _FUSED:
        return (a * b).sum(axis)
    left, right = (jnp.split(side, [*range(_FUSED, count, _FUSED)], axis) for side in (a, b))
    parts = [(one * other).sum(axis) for one, other in zip(left, right, strict=True)]
    return sum(parts[1:], parts[0])


def matvec(matrix: Array, vector: Array) -> Array:
    """`matrix` [..., n, k] times `vector` [..., k]."""
    return _sum_of_products(matrix, vector[..., None, :], -1)


def vecmat(vector: Array, matrix: Array) -> Array:
    """`vector` [..., n] times `matrix` [..., n, k]."""
    return _sum_of_products(vector[..., None], matrix, -2)


def solve_definite(matrix: Array, right: Array) -> Array:
    """Solve a positive definite `matrix` [n, n] for `right` [n, k].

    Elimination in array operations batches well; LAPACK is called once a matrix, which at these
    sizes costs more than the arithmetic.
    """
    n = len(matrix)

    def eliminate(k: Array | int, table: Array) -> Array:
        row = table[k] / table[k, k]
        return jnp.where(iota(n)[:, None] == k, row, table - table[:, k, None] * row)

    return lax.fori_loop(0, n, eliminate, jnp.concatenate([matrix, right], 1))[:, n:]
