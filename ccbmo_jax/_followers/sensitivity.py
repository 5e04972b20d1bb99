"""How solved followers follow x, by the implicit function theorem on their KKT conditions.

Each follower keeps its objectives' weights and its active set. No [Dy, Dx] array is formed.
"""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from .._model.problem import Problem, is_large
from .._search.ledger import GRADIENT_COST
from .._search.placement import per_task
from .._search.rows import at_point
from .._stages.calls import calls_model
from ..ops._box import Box
from ..ops._linear import matvec
from . import implicit, kkt, krylov
from .singular import pseudo_inverse
from .sqp.models import resolution
from .tasks import Local

_TOLERANCE, _MOST_PRODUCTS = 1e-2, 50  # of conjugate gradients: these solves only propose steps
_CONTRACTION = 0.5  # of a corrector beside its predictor, beyond which neither is believed


class Sensitivity(NamedTuple):
    """Followers at the pairs where their conditions were linearised."""

    x: Array  # [B, Dx]
    z: Array  # [B, Dy + C] y and the constraints' multipliers
    weights: Array  # [B, M]
    active: kkt.ActiveSet
    unit: Array  # [B, Dy]
    inverse: Array | None  # [B, Dy + C, Dy + C] of the KKT matrix; None for a large follower


def setup_cost(problem: Problem) -> int:
    """Evaluations that `linearise` spends on one follower."""
    size = len(problem.y_names) + problem.follower.constraint_count
    return 0 if is_large(problem) else GRADIENT_COST * size


def solve_cost(problem: Problem) -> int:
    """Most evaluations for one follower in `pulled_back`, and half of those in `followed`."""
    products = _MOST_PRODUCTS + problem.follower.row_count
    return GRADIENT_COST * (1 + products * is_large(problem))


def _rows(problem: Problem, one: Sensitivity, x: Array, y: Array) -> Array:
    objectives, constraints = jnp.split(
        at_point(problem, problem.follower, x, y), [len(one.weights)]
    )
    return jnp.append((one.weights * objectives).sum(), constraints)


def _conditions(problem: Problem, one: Sensitivity, x: Array, z: Array) -> Array:
    rows = functools.partial(_rows, problem, one, x)
    return kkt.conditions(rows, one.active, z[: len(one.unit)], z)


def _solve(problem: Problem, one: Sensitivity, right: Array) -> tuple[Array, Array]:
    """The KKT system's solution [Dy + C], and the evaluations [] behind it and `right`."""
    if one.inverse is not None:
        return matvec(one.inverse, right), jnp.int32(GRADIENT_COST)
    rows = functools.partial(_rows, problem, one, one.x)
    solve = kkt.krylov_solver(rows, one.active, one.z, one.unit, _TOLERANCE, _MOST_PRODUCTS)
    answer, found = solve(right)
    return answer, GRADIENT_COST * (1 + problem.follower.row_count + found.products)


@calls_model()
def _inverses(problem: Problem, found: Sensitivity) -> Array:
    def inverse(one: Sensitivity, problem: Problem) -> Array:
        rows = functools.partial(_rows, problem, one, one.x)
        matrix = jax.jacfwd(kkt.conditions, 3)(rows, one.active, one.z[: len(one.unit)], one.z)
        return pseudo_inverse(jnp.nan_to_num(matrix, posinf=0, neginf=0), one.unit)

    return per_task(inverse, found, cost=4 * found.z.shape[1] ** 2, shared=(problem,))


def linearise(problem: Problem, x: Array, y: Array, local: Local) -> Sensitivity:
    """At the solved pairs `x` [B, Dx] and `y` [B, Dy]."""
    box, level, count = problem.y_box, problem.follower, len(problem.lower_names)
    prices = local.multipliers / local.scale
    weights, multipliers = jnp.split(prices / prices[:, :count].sum(1, keepdims=True), [count], 1)
    held = (y <= box.low) | (y >= box.high) | (box.step > 0) | local.ignored
    active = kkt.ActiveSet(level.is_equality | (multipliers > 0), held)
    found = Sensitivity(x, jnp.hstack([y, multipliers]), weights, active, box.typical(y), None)
    return found if is_large(problem) else found._replace(inverse=_inverses(problem, found))


def _cost(problem: Problem, found: Sensitivity) -> int:
    return 4 * found.z.shape[1] * problem.follower.row_count


@calls_model()
def pulled_back(
    problem: Problem, found: Sensitivity, x: Array, z: Array, slope: Array
) -> tuple[Array, Array]:
    """What a `slope` [B, Dy] in y adds to the slope in x [B, Dx], and its evaluations [B]."""

    def adjoint(one: Sensitivity, x: Array, z: Array, slope: Array, problem: Problem) -> tuple:
        right = jnp.pad(jnp.where(one.active.held, 0, slope), (0, len(z) - len(slope)))
        weights, spent = _solve(problem, one, right)
        return implicit.pulled_back(
            functools.partial(_conditions, problem, one), x, z, weights
        ), spent

    return per_task(adjoint, found, x, z, slope, cost=_cost(problem, found), shared=(problem,))


@calls_model()
def followed(
    problem: Problem, found: Sensitivity, x: Array, z: Array, wanted: Array, box: Box
) -> tuple[Array, Array, Array]:
    """`z` [B, Dy + C] carried to `x` [B, Dx] by two steps of the chord method, where `wanted` [B].

    Also returns whether [B] they pass Deuflhard's monotonicity test, and their evaluations [B].
    """

    def carry(
        one: Sensitivity, x: Array, z: Array, wanted: Array, box: Box, problem: Problem
    ) -> tuple:
        size, lengths, spent = len(one.unit), [], jnp.int32(0)
        for _ in range(2):
            step, cost = _solve(problem, one, wanted * _conditions(problem, one, x, z))
            y = jnp.where(one.active.held, z[:size], box.snap(z[:size] - step[:size]))
            lengths.append(krylov.length((y - z[:size]) / one.unit))
            z, spent = (z - step).at[:size].set(y), spent + cost
        rounding = krylov.length(resolution(box, y) / one.unit)
        sound = (lengths[1] <= _CONTRACTION * lengths[0] + rounding) & jnp.isfinite(z).all()
        return z, sound & jnp.isfinite(step).all(), spent

    return per_task(carry, found, x, z, wanted, cost=_cost(problem, found), shared=(box, problem))
