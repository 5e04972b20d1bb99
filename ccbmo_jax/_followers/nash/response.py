"""One game's equilibrium as a differentiable function."""

import functools

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..._search.pairs import choose
from ...ops._box import Box
from ...ops._linear import matvec, vecmat
from .. import implicit
from ..sqp.curvature import is_convex
from . import newton, sensitivity
from .linearisation import Rows, derived, size_of

_ATTEMPT = 25  # iterations from one start


def _search(rows: Rows, owner: np.ndarray, box: Box, equality: np.ndarray, starts: Array) -> Array:
    """y and the multipliers [D + C] where Newton's method ends, from `starts` [n, D] in turn."""
    starts = jnp.pad(starts, ((0, 0), (0, len(equality))))

    def iterate(carry: tuple[newton.Iterate, Array]) -> tuple[newton.Iterate, Array]:
        now, age = carry
        linear = derived(rows, owner, *jnp.split(now.z, [len(owner)]))
        now = newton.step(jnp.array(True), now, linear, box, equality)
        age = jnp.where(now.lost, _ATTEMPT * (age // _ATTEMPT + 1), age + 1)
        anew = ~now.arrived & (age % _ATTEMPT == 0) & (age < _ATTEMPT * len(starts))
        return choose(anew, newton.begin(starts[age // _ATTEMPT]), now), age

    def goes_on(carry: tuple[newton.Iterate, Array]) -> Array:
        return ~carry[0].arrived & (carry[1] < _ATTEMPT * len(starts))

    return lax.while_loop(goes_on, iterate, (newton.begin(starts[0]), jnp.int32(0)))[0].z


def equilibrium(
    rows: Rows, frozen: Rows, owner: np.ndarray, box: Box, equality: np.ndarray, starts: Array
) -> tuple[Array, Array, Array]:
    """y and the multipliers [D + C], whether [] they are an equilibrium, and their residual [].

    `frozen` are the `rows` without derivatives in what they close over.
    """
    fixed, size = lax.stop_gradient(box), len(owner)
    z = _search(frozen, owner, fixed, equality, starts)
    linear, held = (
        derived(frozen, owner, z[:size], z[size:]),
        sensitivity.held_at(z, fixed, equality),
    )
    (low, high), units = (
        newton.with_multipliers(box, equality),
        newton.units_of(linear, size_of(fixed, z[:size])),
    )
    force = newton.conditions(linear, z)[0] / units.conditions
    room = lax.stop_gradient(((z - high) / units.variables, (z - low) / units.variables))
    residual = jnp.abs(jnp.clip(force, *room)).max()
    # A player whose constraints hold it needs no curvature of its own.
    pinned = ((linear.slopes != 0) & ~held[size:, None]).any(0)
    free = ~held[:size] & ~((owner == owner[:, None]) & pinned).any(1)
    minimal = is_convex(linear.jacobian * (owner == owner[:, None]), free)

    inverse = sensitivity.inverse(linear, z, held, fixed)
    bound = jnp.where(held, jnp.where(z <= low, low, high), 0)
    equations = functools.partial(sensitivity.equations, rows, owner, held, bound)
    z = implicit.root(equations, z, lambda b: matvec(inverse, b), lambda b: vecmat(b, inverse))
    return z, minimal & (residual <= jnp.finfo(z.dtype).eps ** 0.5), residual
