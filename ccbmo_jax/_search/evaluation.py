"""The one place where a problem's functions are evaluated and charged."""

from typing import Any, Literal, NamedTuple

import jax.numpy as jnp
from jax import Array

from .._model.blackbox import BlackBox
from .._model.functions import as_vector
from .._model.problem import Level, Problem
from ..ops._pairwise import all_finite, row_sum
from .ledger import Ledger
from .placement import per_task

# The violation of a point whose value is NaN or infinite.
FAILED = 1e37


class Values(NamedTuple):
    """Minimised objectives [..., M], constraints [..., C] and their total violation [...].

    A failed point has violation `FAILED` and a masked one an infinite violation; both have
    zeros for values, so that no NaN travels further.
    """

    objectives: Array
    constraints: Array
    violation: Array

    @property
    def rows(self) -> Array:
        """Objectives and constraints side by side, [..., K]."""
        return jnp.concatenate([self.objectives, self.constraints], -1)


def excess(problem: Problem, level: Level, constraints: Array, rounding: Any = 0) -> Array:
    """By how much each of `constraints` [..., C] is broken, if by more than `rounding` [..., C]."""
    if level.equalities is None:
        return jnp.where(constraints > rounding, constraints, 0)
    size = jnp.where(level.is_equality, jnp.abs(constraints), constraints)
    allowed = (level.is_equality * problem.equality_tolerance).astype(size.dtype)
    return jnp.where(size > jnp.maximum(allowed, rounding), size - allowed, 0)


def _assemble(level: Level, outputs: list[Array]) -> tuple[Array, Array]:
    objectives, *constraints = outputs
    if any(level.maximize):
        objectives = objectives * level.signs
    return objectives, jnp.concatenate([objectives[..., :0], *constraints], -1)


def at_point(problem: Problem, level: Level, x: Array, y: Array) -> tuple[Array, Array]:
    """Differentiable objectives [M] and constraints [C] at one point. The caller does the count."""
    outputs = [as_vector(function, x, y, problem.params) for function in level.functions]
    return _assemble(level, outputs)


def _call(function: Any, x: Array, y: Array, mask: Array, params: Any) -> Array:
    if isinstance(function, BlackBox):
        return function.batch(x, y, mask, params)
    cost = x.shape[1] + y.shape[1]
    return per_task(lambda *point: as_vector(function, *point), x, y, cost=cost, shared=(params,))


def evaluate(
    problem: Problem,
    kind: Literal["upper", "lower"],
    x: Array,
    y: Array,
    mask: Array,
    ledger: Ledger,
) -> tuple[Values, Ledger]:
    """One level's values at `x` [..., Dx] and `y` [..., Dy]; only `mask` [...] is charged."""
    level = problem.leader if kind == "upper" else problem.follower
    shape = y.shape[:-1]
    mask = jnp.broadcast_to(mask & (ledger.allowance > 0), shape)
    x = jnp.broadcast_to(x, (*shape, x.shape[-1]))
    points = x.reshape(mask.size, -1), y.reshape(mask.size, -1), mask.ravel(), problem.params
    outputs = [_call(function, *points) for function in level.functions]
    f, g = _assemble(level, [o.reshape(*shape, o.shape[1]) for o in outputs])
    good = mask & all_finite(f) & all_finite(g)
    f, g = jnp.where(good[..., None], f, 0), jnp.where(good[..., None], g, 0)
    violation = jnp.minimum(row_sum(excess(problem, level, g)), FAILED / 2)
    violation = jnp.where(good, violation, jnp.where(mask, FAILED, jnp.inf))
    return Values(f, g, violation), ledger.charge(**{kind: mask}, failed=mask & ~good)
