"""The one place where a problem's functions are evaluated and charged."""

from typing import Any, Literal, NamedTuple

import jax.numpy as jnp
from jax import Array

from .._model.level import Level
from .._model.problem import Problem
from ..ops._pairwise import all_finite, row_sum
from .ledger import Ledger
from .rows import level_rows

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


def as_values(problem: Problem, level: Level, rows: Array, mask: Array) -> Values:
    """From `rows` [..., K], of which those in `mask` [...] count."""
    f, g = jnp.split(rows, [len(level.names)], -1)
    good = mask & all_finite(f) & all_finite(g)
    f, g = jnp.where(good[..., None], f, 0), jnp.where(good[..., None], g, 0)
    violation = jnp.minimum(row_sum(excess(problem, level, g)), FAILED / 2)
    return Values(f, g, jnp.where(good, violation, jnp.where(mask, FAILED, jnp.inf)))


def evaluate(
    problem: Problem,
    kind: Literal["upper", "lower"],
    x: Array,
    y: Array,
    mask: Array,
    ledger: Ledger,
    apart: bool = False,
) -> tuple[Values, Ledger]:
    """One level's values at `x` [..., Dx] and `y` [..., Dy]; only `mask` [...] is charged.

    Values that are computed `apart` share no compiled code with the search.
    """
    level = problem.level(kind)
    shape = y.shape[:-1]
    mask = jnp.broadcast_to(mask & (ledger.allowance[0] > 0), shape)
    x = jnp.broadcast_to(x, (*shape, x.shape[-1]))
    rows = level_rows(
        problem, kind, x.reshape(mask.size, -1), y.reshape(mask.size, -1), mask.ravel(), apart
    )
    values = as_values(problem, level, rows.reshape(*shape, -1), mask)
    return values, ledger.charge(**{kind: mask}, failed=values.violation == FAILED)
