"""Josephy's (1979) Newton method for one game: each step solves its linearised conditions.

All players pay one price for a constraint, which gives the variational equilibrium. No player's
cost is rescaled against another's, since that would change it.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from ..._search.pairs import choose
from ...ops._box import Box
from ...ops._linear import matvec, vecmat
from . import complementarity
from .linearisation import Linear, size_of

_PROXIMAL = 32  # machine epsilons, which keep a step short where the equilibria form a continuum
_MOST_HALVINGS = 4  # of a step that has raised the residual
_ROUNDING = 16  # machine epsilons of a condition's terms
_BOUNDLESS = 1e3  # a multiplier, in its unit, that shows its constraint to be out of reach
_STEADY = 1e-2  # change of a multiplier, in that unit, that leaves it settled


class Units(NamedTuple):
    """Of the variables, which are y and the multipliers, and of their conditions."""

    variables: Array  # [D + C]
    conditions: Array  # [D + C]


class Iterate(NamedTuple):
    """The next point to linearise at, and the last one that was accepted."""

    z: Array  # [D + C] y and the multipliers
    last: Array  # [D + C]
    merit: Array  # [] the squared residual there, or infinity before the first
    units: Units  # there
    halvings: Array  # [] of the step from there
    arrived: Array  # [] `z` is an equilibrium, or no y is feasible
    lost: Array  # [] there is no way on from here


def begin(z: Array) -> Iterate:
    """At `z` [..., D + C]."""
    zero, ones = jnp.zeros(z.shape[:-1], np.int32), jnp.ones_like(z)
    return Iterate(z, z, ones[..., 0] * jnp.inf, Units(ones, ones), zero, zero > 0, zero > 0)


def _positive(sizes: Array) -> Array:
    return jnp.where(sizes > 0, sizes, 1)


def units_of(linear: Linear, size: Array) -> Units:
    """In which the conditions have slopes of order 1, for variables of this `size` [D]."""
    forces = _positive(matvec(jnp.abs(linear.jacobian), size) + jnp.abs(linear.field))
    limits = _positive(matvec(jnp.abs(linear.slopes), size) + jnp.abs(linear.limits))
    prices = 1 / _positive((jnp.abs(linear.slopes) / forces).max(1))
    return Units(jnp.append(size, prices), jnp.append(forces, limits))


def conditions(linear: Linear, z: Array) -> tuple[Array, Array]:
    """The forces [D + C] on the variables `z`, and their Jacobian [D + C, D + C]."""
    size, count = len(linear.field), len(linear.limits)
    force = jnp.append(linear.field + vecmat(z[size:], linear.slopes), -linear.limits)
    zeros = jnp.zeros((count, count), z.dtype)
    return force, jnp.block([[linear.jacobian, linear.slopes.T], [-linear.slopes, zeros]])


def with_multipliers(box: Box, equality: np.ndarray) -> tuple[Array, Array]:
    """The low and high bounds [D + C] of y and the multipliers."""
    low = np.where(equality, -np.inf, 0).astype(box.low.dtype)
    return jnp.append(box.low, low), jnp.append(box.high, np.full_like(low, np.inf))


def _scaled(force: Array, z: Array, bounds: tuple[Array, Array], units: Units) -> list[Array]:
    return [force / units.conditions, *((end - z) / units.variables for end in bounds)]


def _merit(force: Array, z: Array, bounds: tuple[Array, Array], units: Units) -> Array:
    return jnp.square(complementarity.residual(0 * z, *_scaled(force, z, bounds, units))[0]).sum()


def _is_last(new: Array, y: Array, last: Array, size: Array) -> Array:
    """Whether [] a step after this one, from `y` to `new` [D], would be lost in rounding."""
    short = jnp.finfo(y.dtype).eps ** 0.5
    length, before = ((jnp.abs(a - b) / size).max() for a, b in ((new, y), (y, last)))
    # Near 0, `size` is a guess. Steps away from a pole there are short too, but they grow.
    known = jnp.abs(new - y).max() <= short * jnp.abs(y).max()
    return (length <= short) & (known | ((length <= before) & (before <= short)))


def step(wanted: Array, now: Iterate, linear: Linear, box: Box, equality: np.ndarray) -> Iterate:
    """From `now`, where the game is `linear`."""
    z, count, eps = now.z, len(linear.field), float(jnp.finfo(now.z.dtype).eps)
    bounds, size = with_multipliers(box, equality), size_of(box, z[:count])
    (force, matrix), units = conditions(linear, z), units_of(linear, size)
    sound = jnp.isfinite(force).all() & jnp.isfinite(matrix).all()
    rounding = _ROUNDING * eps * matvec(jnp.abs(matrix), jnp.abs(z))
    rounding += jnp.pad(linear.noise, (0, len(z) - count))
    clear = jnp.where(jnp.abs(force) > rounding, force, 0)
    merit = _merit(clear, z, bounds, units)
    falls = _merit(clear, z, bounds, now.units) < now.merit
    accepted = sound & (falls | (merit == 0) | (now.halvings >= _MOST_HALVINGS))

    scaled = matrix * units.variables / units.conditions[:, None]
    # With its curvature turned up, a player's maximum repels the steps.
    diagonal = jnp.diag(scaled)
    scaled += jnp.diag(jnp.abs(diagonal) - diagonal + _PROXIMAL * eps)
    offset, low, high = _scaled(force, z, bounds, units)
    move, found = complementarity.solve(
        complementarity.Affine(offset, scaled, low, high), wanted & accepted & (merit > 0)
    )
    new = jnp.where(move <= low, bounds[0], z + units.variables * move)
    new = jnp.where(move >= high, bounds[1], jnp.clip(new, *bounds))

    short = found & _is_last(new[:count], z[:count], now.last[:count], size)
    steady = (jnp.abs(move[count:]) <= _STEADY).all()
    boundless = (jnp.abs(new / units.variables)[count:] > _BOUNDLESS).any()
    arrived = (merit == 0) | (short & (steady | boundless))
    stuck = ~found & ~arrived & (now.halvings >= _MOST_HALVINGS)
    onward = Iterate(new, z, merit, units, 0 * now.halvings, arrived, stuck)
    lost = (now.merit == jnp.inf) | (now.halvings >= _MOST_HALVINGS)
    back = now._replace(z=(z + now.last) / 2, halvings=now.halvings + 1, lost=lost)
    return choose(accepted, onward, back)
