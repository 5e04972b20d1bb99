"""A follower's local model, from two evaluations along each axis."""

import jax.numpy as jnp
from jax import Array

from ..ops._box import Box
from .evaluation import FAILED, Values
from .model_step import Model


def stencil_values(box: Box, y: Array, spacing: Array) -> Array:
    """Two other values [B, 2, D] for each variable of `y` [B, D], `spacing` [B] ranges away.

    They lie on either side, or both inwards at a bound. A stepped variable moves one step.
    """
    grain = 4 * jnp.finfo(y.dtype).eps * jnp.abs(y)
    h = jnp.where(box.step > 0, box.step, jnp.maximum(spacing[:, None] * box.width, grain))
    continuous = box.step == 0
    first = jnp.where(continuous & (y + h > box.high), y - 2 * h, y + h)
    second = jnp.where(continuous & (y - h < box.low), y + 2 * h, y - h)
    return box.snap(jnp.stack([first, second], 1))


def stencil_points(y: Array, values: Array) -> Array:
    """Points [B, 2, D, D]: `y` [B, D] with one variable at a time taken from `values` [B, 2, D]."""
    return jnp.where(jnp.eye(y.shape[1], dtype=bool), values[:, :, None], y[:, None, None])


def rows(values: Values) -> Array:
    """Objectives and constraints side by side, [..., K]."""
    return jnp.concatenate([values.objectives, values.constraints], -1)


def fit_model(box: Box, y: Array, centre: Values, values: Array, around: Values) -> Model:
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
