"""A follower's local model, from two evaluations along each axis or from its derivatives."""

from __future__ import annotations

from typing import TYPE_CHECKING

import jax
import jax.numpy as jnp
from jax import Array

from ..._model.problem import Problem
from ..._search.evaluation import FAILED, Values, at_point, evaluate
from ..._search.ledger import GRADIENT_COST, Ledger
from ..._search.pairs import choose, flatten
from ...ops._box import Box
from .model_step import Model

if TYPE_CHECKING:
    from .state import Finish


def _stencil(box: Box, y: Array, spacing: Array, stride: Array) -> Array:
    """Two other values [B, 2, D] for each variable of `y` [B, D], `spacing` [B] ranges away.

    They lie on either side, or both inwards at a bound.
    A stepped variable moves `stride` [B] steps.
    """
    grain = 4 * jnp.finfo(y.dtype).eps * jnp.abs(y)
    h = jnp.where(
        box.step > 0, stride[:, None] * box.step, jnp.maximum(spacing[:, None] * box.width, grain)
    )
    continuous = box.step == 0
    first = jnp.where(continuous & (y + h > box.high), y - 2 * h, y + h)
    second = jnp.where(continuous & (y - h < box.low), y + 2 * h, y - h)
    return box.snap(jnp.stack([first, second], 1))


def rows(values: Values) -> Array:
    """Objectives and constraints side by side, [..., K]."""
    return jnp.concatenate([values.objectives, values.constraints], -1)


def _fit(box: Box, y: Array, centre: Values, values: Array, around: Values) -> Model:
    """The parabolas through `centre` at `y` [D] and `around` [2, D] at the stencil's `values`."""
    offset = (values - y) / box.unit
    good = (around.violation < FAILED) & (box.step == 0) & (offset != 0)
    rise = (rows(around) - rows(centre)).swapaxes(1, 2)
    secant = jnp.where(good[:, None], rise / offset[:, None], 0)
    both = good.all(0)
    curvature = jnp.where(both, 2 * (secant[0] - secant[1]) / (offset[0] - offset[1]), 0)
    slope = jnp.where(both, secant[0] - curvature * offset[0] / 2, secant.sum(0))
    # A side on which the function fails acts as a bound.
    down = jnp.where((~good & (offset < 0)).any(0) | ~good.any(0), 0, (box.low - y) / box.unit)
    up = jnp.where((~good & (offset > 0)).any(0) | ~good.any(0), 0, (box.high - y) / box.unit)
    return Model(slope, curvature, down, up)


def _jacobian_cost(problem: Problem) -> int:
    level = problem._follower
    return GRADIENT_COST * (len(level.names) + level.inequality_count + level.equality_count)


def uses_derivatives(problem: Problem, gradients: bool) -> bool:
    """Whether derivatives are allowed, and cost under half of the stencil."""
    return gradients and _jacobian_cost(problem) < len(problem.y_names)


def model_cost(problem: Problem, gradients: bool) -> int:
    """Most evaluations that one model takes."""
    return 2 * len(problem.y_names) + uses_derivatives(problem, gradients) * _jacobian_cost(problem)


def _derived(problem: Problem, x: Array, y: Array, curvature: Array) -> Model:
    box = problem._y_box
    jacobian = jax.jacrev(lambda y: jnp.concatenate(at_point(problem, problem._follower, x, y)))(y)
    down, up = (jnp.where(box.step > 0, 0, (bound - y) / box.unit) for bound in box[:2])
    return Model(jnp.where(box.step > 0, 0, jacobian * box.width), curvature, down, up)


def build_models(
    problem: Problem, points: Finish, live: Array, gradients: bool, ledger: Ledger
) -> tuple[Model, tuple[Array, Values], Ledger]:
    """A model for each `live` [B] point, and its stencil [B, 2 Dy, Dy] with the values there."""
    box, x, y = problem._y_box, points.x, points.y
    exact, derived = jnp.zeros_like(live), None
    if uses_derivatives(problem, gradients):
        derived = jax.vmap(_derived, (None, 0, 0, 0))(problem, x, y, points.local.curvature)
        ledger = ledger.charge(gradient=_jacobian_cost(problem) * (live & points.smooth))
        exact = points.smooth & jnp.isfinite(derived.slope).all((1, 2))
    stencil = _stencil(box, y, points.spacing, points.stride)
    probes = jnp.where(jnp.eye(y.shape[1], dtype=bool), stencil[:, :, None], y[:, None, None])
    wanted = (
        live[:, None, None] & (stencil != y[:, None]) & (~exact[:, None, None] | (box.step > 0))
    )
    around, ledger = evaluate(problem, "lower", x[:, None, None], probes, wanted, ledger)
    model = jax.vmap(_fit, (None, 0, 0, 0, 0))(box, y, points.values, stencil, around)
    model = model if derived is None else choose(exact, derived, model)
    return model, jax.vmap(flatten)((probes, around)), ledger
