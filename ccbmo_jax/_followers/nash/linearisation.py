"""A game's optimality conditions to first order, from derivatives or from differences.

The field stacks each player's slopes in its own variables.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ..._model.players import owners
from ..._model.problem import Problem
from ..._search.evaluation import FAILED, evaluate
from ..._search.ledger import GRADIENT_COST, Ledger
from ..._search.placement import per_task
from ..._search.rows import at_point
from ..._stages.calls import calls_model
from ...ops._box import Box
from ...ops._linear import matvec, vecmat

Rows = Callable[[Array], Array]  # from y [D] to the players' costs and the constraints [K]
_LEAST_SIZE = 0.1  # of a variable, as a share of the largest


class Linear(NamedTuple):
    """At one y."""

    field: Array  # [D]
    jacobian: Array  # [D, D] of the field and of the constraints' pull at their multipliers
    limits: Array  # [C] the constraints' values
    slopes: Array  # [C, D] and their slopes
    noise: Array  # [D] the error of `field`, beyond its own rounding


def size_of(box: Box, y: Array) -> Array:
    """A typical size [..., D] for each variable of `y` [..., D], however wide its bounds."""
    largest = jnp.maximum(jnp.abs(y).max(-1, keepdims=True), _LEAST_SIZE)
    return jnp.minimum(jnp.maximum(jnp.abs(y), _LEAST_SIZE * largest), box.unit)


def field_of(rows: Rows, owner: np.ndarray, y: Array, multipliers: Array) -> tuple[Array, Array]:
    """Each player's slopes [D] of its Lagrangian, and the constraints [C]."""
    values, pull = jax.vjp(rows, y)
    count = len(values) - len(multipliers)
    shared = jnp.broadcast_to(multipliers, (count, len(multipliers)))
    (slopes,) = jax.vmap(pull)(jnp.hstack([jnp.eye(count, dtype=y.dtype), shared]))
    own = owner == np.arange(count)[:, None]
    return jnp.where(own, slopes, 0).sum(0), values[count:]


def derived(rows: Rows, owner: np.ndarray, y: Array, multipliers: Array) -> Linear:
    """From the derivatives of `rows`, where each variable has its `owner` [D]."""
    (field, limits), change = jax.linearize(lambda y: field_of(rows, owner, y, multipliers), y)
    jacobian, slopes = jax.vmap(change, out_axes=1)(jnp.eye(len(y), dtype=y.dtype))
    return Linear(field - vecmat(multipliers, slopes), jacobian, limits, slopes, 0 * field)


def rows_at(problem: Problem, x: Array) -> Rows:
    """Any further variables hold the prices, which the players' functions do not read."""
    more = len(problem.y_names) - len(owners(problem.conduct.players))
    return lambda y: at_point(problem, problem.follower, x, jnp.pad(y, (0, more)))


@calls_model()
def _derived(problem: Problem, x: Array, y: Array, multipliers: Array) -> Linear:
    level, owner = problem.follower, owners(problem.conduct.players)

    def one(x: Array, y: Array, multipliers: Array, problem: Problem) -> Linear:
        return derived(rows_at(problem, x), owner, y, multipliers)

    cost = 4 * y.shape[1] ** 2 * level.row_count
    if not has_one_jacobian(problem):
        return per_task(one, x, y, multipliers, cost=cost, shared=(problem,))

    def without_jacobian(x: Array, y: Array, multipliers: Array, problem: Problem) -> Linear:
        return one(x, y, multipliers, problem)._replace(jacobian=None)  # type: ignore[arg-type]

    found = per_task(
        without_jacobian, x, y, multipliers, cost=cost // y.shape[1], shared=(problem,)
    )
    jacobian = one(x[0], y[0], multipliers[0], problem).jacobian
    return found._replace(jacobian=jnp.broadcast_to(jacobian, (len(x), *jacobian.shape)))


def has_one_jacobian(problem: Problem) -> bool:
    """Whether the Jacobian is the same at every x and y."""
    return problem.follower.fixed_curvature and problem.has_linear_constraints


def derivative_cost(problem: Problem) -> tuple[int, int]:
    """Evaluations for a field with the constraints' slopes, and for a Jacobian."""
    level = problem.follower
    return GRADIENT_COST * level.row_count, GRADIENT_COST * len(level.names) * len(problem.y_names)


def from_derivatives(
    problem: Problem, x: Array, y: Array, multipliers: Array, live: Array, ledger: Ledger
) -> tuple[Linear, Ledger]:
    """For the `live` [B] games at `x` [B, Dx], `y` [B, D] and `multipliers` [B, C]."""
    field, jacobian = derivative_cost(problem)
    count = live.any() if has_one_jacobian(problem) else live.sum(dtype=np.int32)
    ledger = ledger.charge(gradient=field * live.sum(dtype=np.int32) + jacobian * count)
    return _derived(problem, x, y, multipliers), ledger


def stencil_size(size: int) -> int:
    """The points that fix a quadratic of `size` variables."""
    return (size + 1) * (size + 2) // 2


def _fitted(rows: Array, nodes: Array, multipliers: Array, owner: np.ndarray) -> Linear:
    """From the `rows` [n, K] at y, at two `nodes` [2, D] on each axis, and at pairs of them."""
    size, count = nodes.shape[1], rows.shape[1] - len(multipliers)
    (first, second), nodes = np.triu_indices(size, 1), jnp.where(nodes != 0, nodes, jnp.inf)
    along, across = jnp.split((rows[1:] - rows[0]).T, [2 * size], 1)
    secants = along.reshape(-1, 2, size) / nodes
    bend = jnp.nan_to_num((secants[:, 0] - secants[:, 1]) / (nodes[0] - nodes[1]))
    slopes = secants[:, 0] - jnp.nan_to_num(bend * nodes[0])
    mixed = (across - along[:, first] - along[:, second]) / (nodes[0, first] * nodes[0, second])
    half = (bend[..., None] * jnp.eye(size, dtype=rows.dtype)).at[:, first, second].set(mixed)
    hessians, own = half + half.swapaxes(1, 2), (owner, np.arange(size))
    jacobian = hessians[own] + matvec(hessians[count:].T, multipliers)
    noise = jnp.finfo(rows.dtype).eps * jnp.abs(rows).max(0)[owner] / jnp.abs(nodes[0])
    return Linear(slopes[own], jacobian, rows[0, count:], slopes[count:], noise)


def from_differences(
    problem: Problem, x: Array, y: Array, multipliers: Array, live: Array, ledger: Ledger
) -> tuple[Linear, Ledger]:
    """As `from_derivatives`. A failed evaluation leaves NaN."""
    size, owner = y.shape[1], owners(problem.conduct.players)
    box = Box(*(part[:size] for part in problem.y_box))
    spacing = jnp.finfo(y.dtype).eps ** 0.27 * size_of(box, y) * (box.width > 0)
    forth = jnp.where(y + 2 * spacing <= box.high, spacing, -spacing)
    back = jnp.where((y - forth >= box.low) & (y - forth <= box.high), -forth, 2 * forth)
    nodes, axes = (
        y[:, None] + jnp.stack([forth, back], 1) - y[:, None],
        jnp.eye(size, dtype=y.dtype),
    )
    (first, second), singles = np.triu_indices(size, 1), nodes[..., None] * axes
    pairs = singles[:, 0, first] + singles[:, 0, second]
    moves = jnp.concatenate([0 * y[:, None], singles.reshape(len(y), -1, size), pairs], 1)
    points = jnp.pad(y[:, None] + moves, ((0, 0), (0, 0), (0, len(problem.y_names) - size)))
    found, ledger = evaluate(problem, "lower", x[:, None], points, live[:, None], ledger)
    fitted = jax.vmap(functools.partial(_fitted, owner=owner))(found.rows, nodes, multipliers)
    sound = (found.violation < FAILED).all(1, keepdims=True)
    return fitted._replace(field=jnp.where(sound, fitted.field, jnp.nan)), ledger
