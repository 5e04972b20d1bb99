"""A small constrained Newton solver: augmented Lagrangian outside, projected Newton inside."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array, lax

_OUTER, _INNER, _LENGTHS = 16, 60, 20

# Maps a point [D] to a cost [] and constraints [C], all of about unit size.
Model = Callable[[Array], tuple[Array, Array]]


def _minimise(cost: Callable[[Array], Array], u: Array, low: Array, high: Array) -> Array:
    eps = jnp.finfo(u.dtype).eps

    def step(carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        u, count, _ = carry
        value, slope = jax.value_and_grad(cost)(u)
        slope = jnp.nan_to_num(slope)
        held = ((u <= low) & (slope >= 0)) | ((u >= high) & (slope <= 0))
        slope = jnp.where(held, 0, slope)
        hessian = jnp.where(held[:, None] | held, 0, jnp.nan_to_num(jax.hessian(cost)(u)))
        bends, axes = jnp.linalg.eigh(hessian)
        # Absolute curvature leads away from saddles; the floor keeps a step within the box.
        along = (axes * slope[:, None]).sum(0)
        bends = jnp.maximum(jnp.abs(bends), jnp.abs(along)) + 8 * eps * jnp.abs(bends).max() + 1e-30
        newton = jnp.where(held, 0, -(axes * (along / bends)).sum(1))
        steepest = -slope / (jnp.abs(slope).max() + 1e-30)
        lengths = 0.5 ** jnp.arange(_LENGTHS, dtype=u.dtype)[:, None]
        trials = jnp.clip(u + jnp.concatenate([lengths * newton, lengths * steepest]), low, high)
        costs = jnp.nan_to_num(jax.vmap(cost)(trials), nan=jnp.inf)
        # Near the optimum values no longer show progress, but the full step still makes it.
        noise = 4 * eps * jnp.abs(value)
        best = jnp.where(costs[0] <= costs.min() + noise, 0, costs.argmin())
        moved = jnp.where(costs[best] <= value + noise, trials[best], u)
        return moved, count + 1, jnp.abs(moved - u).max() > 4 * eps

    def goes_on(carry: tuple) -> Array:
        _, count, moving = carry
        return moving & (count < _INNER)

    start = u, jnp.array(0), jnp.array(True)
    u, _, _ = lax.while_loop(goes_on, step, start)
    return u


def solve_constrained(
    model: Model, u: Array, low: Array, high: Array, equal: Array
) -> tuple[Array, Array]:
    """A local minimum [D] from `u`, and its multipliers [C]; `equal` [C] marks the equalities."""

    def shifted(multipliers: Array, penalty: Array, constraints: Array) -> Array:
        value = multipliers + penalty * constraints
        return jnp.where(equal | (value > 0), value, 0)

    def outer(index: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        u, multipliers = carry
        penalty = jnp.minimum(10 * 3.0**index, 3e3).astype(u.dtype)

        def cost(u: Array) -> Array:
            value, constraints = model(u)
            return value + jnp.square(shifted(multipliers, penalty, constraints)).sum() / (
                2 * penalty
            )

        u = _minimise(cost, u, low, high)
        return u, shifted(multipliers, penalty, model(u)[1])

    return lax.fori_loop(0, _OUTER if len(equal) else 2, outer, (u, jnp.zeros(len(equal), u.dtype)))
