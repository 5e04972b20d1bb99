"""How an equilibrium follows its data, by the implicit function theorem on its active set."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ..._model.players import owners
from ..._model.problem import Problem
from ..._search.placement import per_task
from ..._stages.calls import calls_model
from ...ops._box import Box
from ...ops._linear import vecmat
from .. import implicit
from . import newton
from .linearisation import Linear, Rows, derived, field_of, rows_at, size_of


def held_at(z: Array, box: Box, equality: np.ndarray) -> Array:
    """Which of `z` [D + C] rest on a bound, as the multiplier of a slack constraint does."""
    low, high = newton.with_multipliers(box, equality)
    return (z <= low) | (z >= high)


def equations(rows: Rows, owner: np.ndarray, held: Array, bound: Array, z: Array) -> Array:
    """Zeros [D + C] at an equilibrium `z`, whose `held` [D + C] variables stay on their `bound`."""
    field, limits = field_of(rows, owner, *jnp.split(z, [len(owner)]))
    return jnp.where(held, z - bound, jnp.append(field, -limits))


def inverse(linear: Linear, z: Array, held: Array, box: Box) -> Array:
    """That [D + C, D + C] of the Jacobian of `equations`; the least-norm one if it is singular."""
    variables, conditions = newton.units_of(linear, size_of(box, z[: len(box.low)]))
    matrix = jnp.where(held[:, None], jnp.eye(len(z)), newton.conditions(linear, z)[1])
    conditions = jnp.where(held, variables, conditions)
    scaled = jnp.nan_to_num(matrix * variables / conditions[:, None], posinf=0, neginf=0)
    cutoff = 8 * jnp.finfo(z.dtype).eps
    with jax.default_matmul_precision("highest"):
        return variables[:, None] * jnp.linalg.pinv(scaled, rtol=cutoff) / conditions


@calls_model()
def pulled_back(problem: Problem, x: Array, z: Array, slope: Array, box: Box) -> Array:
    """What a `slope` [B, D + C] at the equilibria `z` adds to the slope in `x` [B, Dx]."""
    owner = owners(problem.conduct.players)

    def one(x: Array, z: Array, slope: Array, box: Box, problem: Problem) -> Array:
        held = held_at(z, box, problem.follower.is_equality)
        linear = derived(rows_at(problem, x), owner, *jnp.split(z, [len(owner)]))

        def conditions(x: Array, z: Array) -> Array:
            return equations(rows_at(problem, x), owner, held, z, z)

        return implicit.pulled_back(conditions, x, z, vecmat(slope, inverse(linear, z, held, box)))

    return per_task(one, x, z, slope, cost=8 * z.shape[1] ** 2, shared=(box, problem))
