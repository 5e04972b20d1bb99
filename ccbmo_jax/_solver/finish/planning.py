"""From a point's model to its step, and what the model teaches about the follower."""

import jax.numpy as jnp
from jax import Array

from ..._search.pairs import Local
from ...ops._box import Box
from ...ops._linear import matvec
from .model_step import LEAST_WEIGHT, Model, Step, bend, learn_metric, model_step
from .models import rows
from .state import Finish

# How far inside a constraint to aim, in ranges, so that rounding leaves a point feasible.
_MARGIN = 1e-6


def _learn(point: Finish, model: Model, size: Array) -> tuple[Array, Array]:
    """`metric` [D, D] and `kinked`, given the move that led to this unscaled `model`."""
    weights = (point.multipliers + LEAST_WEIGHT) / size
    now, before = (
        matvec(bend(model.slope, curvature, point.radius).T, weights) + 1e-12
        for curvature in (model.curvature, point.local.curvature)
    )
    # Across a kink the curvature jumps, and the change of slope says nothing about the metric.
    jump = jnp.maximum(now / before, before / now).max()
    telling = jnp.abs(point.moved).max() > point.spacing / 10
    free, root = (model.down < -1e-6) & (model.up > 1e-6), jnp.sqrt(now)
    turned = matvec((model.slope - point.slope).T, weights) / root * free
    metric = learn_metric(
        point.local.metric, point.moved * root * free, turned, (jump < 2) & telling
    )
    return metric, (jump > 3) | (point.local.kinked & ~(point.narrowed & (jump < 1.2)))


def plan(
    point: Finish, raw: Model, box: Box, widest_margin: Array
) -> tuple[Finish, Step, Array, Array]:
    """One point's step, the size [K] of each row and the margin [K] inside each constraint."""
    count = len(point.values.objectives)
    # A kink that has just left the stencil is still near; forgetting it at once would overshoot it.
    recalled = jnp.abs(point.local.curvature) / 2 * (point.local.kinked & (point.age > 0))
    stale = (recalled > 2 * bend(raw.slope, raw.curvature, point.radius)).any()
    raw = raw._replace(curvature=jnp.maximum(jnp.abs(raw.curvature), recalled))
    steep, bent = jnp.abs(raw.slope).max(1), jnp.abs(raw.curvature).max(1)
    size = steep + point.spacing * bent
    size = jnp.where(size > 0, size, jnp.maximum(jnp.abs(rows(point.values)), 1e-30))
    model = Model(raw.slope / size[:, None], raw.curvature / size[:, None], raw.down, raw.up)
    rounding = (
        2 * jnp.finfo(size.dtype).eps * matvec(jnp.abs(raw.slope), jnp.abs(point.y) / box.unit)
    )
    margin = jnp.minimum(jnp.maximum(_MARGIN * size, rounding), widest_margin)
    excess = jnp.clip((rows(point.values) + margin) / size, -1e3, 1e3).at[:count].set(0)
    metric, kinked = _learn(point, raw, size)
    step = model_step(model, excess, metric, point.radius, point.multipliers, count)
    step = step._replace(gain=jnp.where(stale, jnp.inf, step.gain))  # it would be too low
    scale = (steep + 0.01 * bent)[:count]
    ignored = ((raw.slope == 0) & (raw.curvature == 0)).all(0) & (raw.down < raw.up)
    local = Local(
        point.local.response, metric, step.tangents, raw.curvature, ignored, kinked, scale
    )
    point = point._replace(local=local, multipliers=step.multipliers, slope=raw.slope)
    return point, step, size, margin
