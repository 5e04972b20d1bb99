"""Small linear algebra that does not depend on the device's matmul precision."""

import jax.numpy as jnp
from jax import Array, lax

from ._pairwise import iota


def matmul(a: Array, b: Array) -> Array:
    """`a` [..., n, k] times `b` [..., k, m], at full precision."""
    if a.shape[-1] <= 6:  # unrolled, it fuses with its neighbours
        terms = [a[..., :, k, None] * b[..., None, k, :] for k in range(a.shape[-1])]
        return sum(terms[1:], terms[0])
    return jnp.matmul(a, b, precision=lax.Precision.HIGHEST)


def matvec(matrix: Array, vector: Array) -> Array:
    """`matrix` [..., n, k] times `vector` [..., k]."""
    return (matrix * vector[..., None, :]).sum(-1)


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
