"""The follower's optimal answer as a differentiable function."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from .._model.functions import as_vector
from .._model.problem import Problem
from .newton import solve_constrained

_SAMPLES = 64


def _terms(problem: Problem, x: Array, weights: Array, y: Array) -> Array:
    """The weighted cost, the inequalities and the equalities, as one vector [1 + C]."""
    level = problem.follower
    objectives, *constraints = (as_vector(f, x, y, problem.params) for f in level.functions)
    return jnp.concatenate([(weights * level.signs * objectives).sum()[None], *constraints])


def _least_squares(linear: Callable[[Array], Array], right: Array) -> Array:
    matrix = jax.jacfwd(linear)(jnp.zeros_like(right))
    inverse = jnp.linalg.pinv(matrix, rtol=16 * jnp.finfo(right.dtype).eps)
    return (inverse * right).sum(1)


@jax.jit
def _response(problem: Problem, x: Array, weights: Array, start: Array | None) -> Array:
    level, box, size = problem.follower, problem.y_box, len(problem.y_names)
    equal = jnp.arange(level.inequality_count + level.equality_count) >= level.inequality_count
    fixed_problem, fixed_x, fixed_weights, start = lax.stop_gradient((problem, x, weights, start))
    fixed = fixed_problem.y_box
    unit = fixed.unit

    def raw(u: Array) -> Array:
        return _terms(fixed_problem, fixed_x, fixed_weights, u * unit)

    # Samples size each row, and offer a start where the middle of the box has no value.
    samples = fixed.sample(jnp.zeros(2, np.uint32), (_SAMPLES,))
    points = jnp.concatenate([(fixed.low + fixed.width / 2)[None], samples]) / unit
    values = jax.vmap(raw)(points)
    finite = jnp.isfinite(values).all(1)
    first = points[jnp.argmax(finite)] if start is None else fixed.snap(start) / unit
    scale = jnp.nanstd(jnp.where(finite[:, None], values, jnp.nan), axis=0)
    scale = jnp.where(scale > 0, scale, 1)
    low, high = (jnp.where(fixed.step > 0, first, bound / unit) for bound in fixed[:2])

    def model(u: Array) -> tuple[Array, Array]:
        terms = raw(u) / scale
        return terms[0], terms[1:]

    u, multipliers = solve_constrained(model, first, low, high, equal)
    active, held = equal | (multipliers > 0), (u <= low) | (u >= high)

    def conditions(z: Array, problem: Problem, x: Array, weights: Array) -> Array:
        """The optimality conditions with the active set fixed; 0 at the answer."""
        terms, pull = jax.vjp(lambda v: _terms(problem, x, weights, v * unit) / scale, z[:size])
        (slope,) = pull(jnp.concatenate([jnp.ones(1, z.dtype), jnp.where(active, z[size:], 0)]))
        bound = jnp.where(u <= low, problem.y_box.low, problem.y_box.high) / unit
        anchor = z[:size] - jnp.where(fixed.step > 0, u, bound)
        return jnp.concatenate(
            [jnp.where(held, anchor, slope), jnp.where(active, terms[1:], z[size:])]
        )

    def polish(_: int, z: Array) -> Array:
        def residual(z: Array) -> Array:
            return conditions(z, fixed_problem, fixed_x, fixed_weights)

        value, linear = jax.linearize(residual, z)
        trial = z - _least_squares(linear, value)
        near = jnp.abs(trial - z)[:size].max() < 1e-3
        return jnp.where(near & (jnp.abs(residual(trial)).max() < jnp.abs(value).max()), trial, z)

    answer = lax.fori_loop(0, 2, polish, jnp.concatenate([u, multipliers]))
    cost, left = model(answer[:size])
    feasible = jnp.isfinite(cost) & (jnp.where(equal, jnp.abs(left), left) < 1e-3).all()
    z = lax.custom_root(
        lambda z: conditions(z, problem, x, weights), answer, lambda _, z: z, _least_squares
    )
    y = z[:size] * unit
    # Rounding may overstep a bound; clipping the value alone leaves the derivative whole.
    y += lax.stop_gradient(jnp.clip(y, box.low, box.high) - y)
    return y * jnp.where(feasible, 1, jnp.nan)


def follower_response(
    problem: Problem,
    x: ArrayLike,
    weights: ArrayLike = 1.0,
    params: Any = None,
    *,
    start: ArrayLike | None = None,
) -> Array:
    """The y [Dy] that minimises the follower's weighted objectives at `x` [Dx].

    It works under `jit`, `vmap`, `grad` and `jacfwd`. Derivatives with respect to `x`, `weights`
    and `params` come from the optimality conditions, with active bounds and constraints kept
    active. Where these are singular, the least-norm, least-squares derivative is returned: 0 along
    a direction that the follower is indifferent to. Without a feasible y, the answer is NaN.

    Args:
        weights: one an objective [Ml]; for two objectives a number w means (w, 1 - w).
        params: in place of the problem's own.
        start: where the local search begins [Dy]; the middle of the bounds by default. Stepped
            variables keep their value from it.
    """
    if problem.blackboxes and any(f in problem.blackboxes for f in problem.follower.functions):
        raise ValueError("A blackbox follower has no derivatives; write it with jax.numpy.")
    if start is None and isinstance(problem.y_step, np.ndarray) and problem.y_step.any():
        raise ValueError("The follower has stepped variables; pass start= with their values.")
    count, weights = len(problem.lower_names), jnp.asarray(weights, float)
    if weights.ndim == 0 and count <= 2:
        weights = jnp.stack([weights, 1 - weights])[:count]
    x, start = jnp.asarray(x, float), None if start is None else jnp.asarray(start, float)
    for name, value, size in (
        ("x", x, len(problem.x_names)),
        ("weights", weights, count),
        ("start", start, len(problem.y_names)),
    ):
        if value is not None and value.shape != (size,):
            raise ValueError(
                f"{name} has shape {value.shape}; give {size} values, and vmap for more."
            )
    return _response(problem if params is None else problem.with_params(params), x, weights, start)
