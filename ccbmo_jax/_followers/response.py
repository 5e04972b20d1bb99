"""The follower's optimal answer as a differentiable function."""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from .._model.named import as_point
from .._model.players import owners
from .._model.problem import Problem
from .._search.rows import at_point
from ..ops._settings import usual_settings
from . import implicit, optimum
from .nash.response import equilibrium
from .optimum import Aim


class FollowerSolution(NamedTuple):
    """What `follower_solution` returns.

    A multiplier is what the follower's minimised cost would fall by if its constraint's value
    could be 1 higher.
    """

    y: Array  # [Dy] where the search ended, even if it has not converged
    converged: Array  # []
    residual: Array  # [] the largest error in a KKT condition, beside that condition's terms
    constraint_multipliers: Array  # [I] at least 0
    equality_multipliers: Array  # [E]


@jax.jit
def _solution(problem: Problem, x: Array, aim: Aim, start: Array | None) -> FollowerSolution:
    low, level = problem.y_box.low, problem.follower
    rows = functools.partial(optimum.scalar_rows, problem, x, aim)
    frozen = optimum.frozen(rows, jnp.pad(low, (0, aim.direction is not None)), jnp.ones(()))
    fixed, fixed_aim, start = lax.stop_gradient((problem, aim, start))
    end = optimum.search(fixed, frozen, fixed_aim, start)
    z = optimum.differentiable(problem, rows, frozen, end)
    multipliers = jnp.split(z[len(z) - level.constraint_count :], [level.inequality_count])
    return FollowerSolution(z[: len(low)], end.answered, end.found.residual, *multipliers)


@jax.jit
def _equilibrium(problem: Problem, x: Array, start: Array | None) -> FollowerSolution:
    box, level, start = problem.y_box, problem.follower, lax.stop_gradient(start)
    rows, fixed = functools.partial(at_point, problem, level, x), lax.stop_gradient(box)
    frozen, middle = optimum.frozen(rows, box.low), fixed.low + fixed.width / 2
    starts = optimum.starts_for(fixed, middle, frozen) if start is None else fixed.snap(start)[None]
    game = owners(problem.conduct.players), box, level.is_equality
    z, found, residual = equilibrium(rows, frozen, *game, starts)
    ends = np.cumsum([len(box.low), level.inequality_count])
    y, *multipliers = jnp.split(implicit.differentiable_if(found, z), ends)
    return FollowerSolution(y, found, residual, *multipliers)


def check_follower(problem: Problem, start: Any) -> None:
    """Refuse one that cannot be followed from `start`."""
    if any(problem.follower.simulated):
        raise ValueError("A blackbox follower has no derivatives; write it with jax.numpy.")
    if start is None and isinstance(problem.y_step, np.ndarray) and problem.y_step.any():
        raise ValueError("The follower has stepped variables; pass start= with their values.")


@usual_settings()
def follower_solution(
    problem: Problem,
    x: ArrayLike,
    weights: ArrayLike = 1.0,
    params: Any = None,
    *,
    start: ArrayLike | None = None,
    direction: ArrayLike | None = None,
    reference: ArrayLike | None = None,
) -> FollowerSolution:
    """`follower_response`, with the KKT residual and differentiable multipliers."""
    check_follower(problem, start)
    problem = problem if params is None else problem.with_params(params)
    x = as_point("x", problem.x_side.shapes, x, len(problem.x_names))
    start = as_point("start", problem.y_side.shapes, start, len(problem.y_names))
    if problem.conduct.players:
        plain = isinstance(weights, int | float) and weights == 1
        if not (plain and direction is None and reference is None):
            raise ValueError("Players weigh no objectives; leave out weights and direction.")
        return _equilibrium(problem, x, start)
    return _solution(problem, x, Aim.read(problem.follower, weights, direction, reference), start)


@usual_settings()
def follower_response(
    problem: Problem,
    x: ArrayLike,
    weights: ArrayLike = 1.0,
    params: Any = None,
    *,
    start: ArrayLike | None = None,
    direction: ArrayLike | None = None,
    reference: ArrayLike | None = None,
) -> Array:
    """The y [Dy] that minimises the follower's weighted objectives at `x` [Dx].

    With `players` it is their variational equilibrium.

    It works under `jit`, `vmap`, `grad` and `jacfwd`. Derivatives with respect to the arguments,
    and to values that the functions close over, come from the optimality conditions, with active
    bounds and constraints kept active. Where these are singular, the least-norm, least-squares
    derivative is returned: 0 along a direction that the follower is indifferent to. If the search
    does not converge, the answer is NaN.

    Args:
        weights: one an objective [Ml]; for two objectives a number w means (w, 1 - w).
        params: in place of the problem's own.
        start: where the local search begins [Dy]; the middle of the bounds by default. Stepped
            variables keep their value from it.
        direction: [Ml], at least 0, in place of `weights`. The answer is where the line that
            worsens the objectives in this proportion meets the front, which may be concave.
        reference: objective values [Ml] through which that line passes; 0 by default.
    """
    line = {"direction": direction, "reference": reference}
    found = follower_solution(problem, x, weights, params, start=start, **line)
    return found.y * jnp.where(found.converged, 1, jnp.nan)
