"""The implicit function theorem, from which all derivatives of optima and equilibria come.

A point z [n] is a root of some conditions [n], whose Jacobian in z is J. Each caller brings the
solver for J that suits its size.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array, lax

Map = Callable[[Array], Array]


def root(conditions: Map, z: Array, solve: Map, solve_transposed: Map) -> Array:
    """`z` [n], with derivatives in all that `conditions` close over, given solvers for J."""

    def solve_linear(linear: Map, right: Array) -> Array:
        solves = lambda _, b: solve(b), lambda _, b: solve_transposed(b)
        return lax.custom_linear_solve(linear, right, *solves)

    return lax.custom_root(conditions, z, lambda _, z: z, solve_linear)


def pulled_back(
    conditions: Callable[[Array, Array], Array], x: Array, z: Array, adjoint: Array
) -> Array:
    """What a slope in `z` [n] adds to the slope in `x` [Dx], where `conditions(x, z)` are 0.

    This is the reverse mode of `root`, for a caller that counts the work of its own solve. The
    `adjoint` [n] times J is that slope.
    """
    return -jax.grad(lambda x: (adjoint * conditions(x, z)).sum())(x)


@jax.custom_jvp
def differentiable_if(sound: Array, value: Array) -> Array:
    """`value`, whose derivatives are NaN unless `sound` []."""
    return value


differentiable_if.defjvps(
    None, lambda change, _, sound, value: change * jnp.where(sound, 1, jnp.nan)
)
