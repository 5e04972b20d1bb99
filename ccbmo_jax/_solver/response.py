"""Learning how the follower's answer follows x, from leader moves that were solved again."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from .._model.problem import Problem
from .._search.placement import per_task
from ..ops._linear import matmul, solve_definite
from ..ops._matching import squared_distance

# A leader move much shorter than this, in ranges, shows the finish's error and not the response.
_SHORT = 1e-3


class Moves(NamedTuple):
    """Leader moves in units of each variable's range; an unused row has `dx` 0."""

    place: Array  # [n, Dx + Dy]
    dx: Array  # [n, Dx]
    dy: Array  # [n, Dy]


def place(problem: Problem, x: Array, y: Array) -> Array:
    """Pairs as points [..., Dx + Dy] of the unit box."""
    boxes = (problem._x_box, x), (problem._y_box, y)
    return jnp.concatenate([(v - box.low) / box.unit for box, v in boxes], -1)


def predict(problem: Problem, response: Array, dx: Array) -> Array:
    """The changes of y [B, n, Dy] that `response` [B, Dy, Dx] expects for `dx` [B, n, Dx]."""
    return matmul(dx / problem._x_box.unit, response.swapaxes(1, 2)) * problem._y_box.width


def _refit(response: Array, at: Array, moves: Moves) -> Array:
    length = jnp.square(moves.dx).sum(1)
    distance = squared_distance(moves.place, at) + length + 1e-4
    closeness = jnp.square(jnp.where(length > 0, distance, jnp.inf).min() / distance)
    weighted = moves.dx.T * jnp.where(length > 0, closeness / (length + _SHORT**2), 0)
    residual = moves.dy - matmul(moves.dx, response.T)
    # The ridge keeps the inherited response along directions that no move has tried.
    gram = matmul(weighted, moves.dx) + 0.02 * jnp.eye(len(weighted), dtype=at.dtype)
    fitted = response + solve_definite(gram, matmul(weighted, residual)).T
    return jnp.where(jnp.isfinite(fitted), fitted, 0)


def refit(response: Array, at: Array, moves: Moves) -> Array:
    """Correct each `response` [B, Dy, Dx] with the `moves` nearest to `at` [B, Dx + Dy]."""
    return per_task(_refit, moves.place.size, response, at, shared=(moves,))
