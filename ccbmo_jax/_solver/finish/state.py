"""Points being finished."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from ..._search.evaluation import FAILED, Values
from ..._search.pairs import Local
from ...ops._pairwise import iota
from .models import rows

STRETCHED = 30  # a metric beyond this shows a narrow valley
OLDEST = 60  # iterations after which a point is given up
LENGTHS = np.array([1, 2, 0.4, 0.08], np.float32)
# In units of a variable's range:
WIDEST, SHARP, FINEST = 4e-3, 6e-4, 2e-5  # the stencil's spacing
NEGLIGIBLE = 3e-7  # a step not worth trying


class Finish(NamedTuple):
    """Points being finished, one a row."""

    x: Array  # [B, Dx]
    y: Array  # [B, Dy]
    values: Values
    local: Local
    busy: Array  # [B] not yet converged
    age: Array  # [B] iterations so far
    spacing: Array  # [B]
    stride: Array  # [B] grid steps to the neighbours of a stepped variable
    radius: Array  # [B] longest move along an axis without curvature
    multipliers: Array  # [B, K]
    moved: Array  # [B, Dy] the last move
    slope: Array  # [B, K, Dy] before that move
    narrowed: Array  # [B] the spacing has just fallen to a third or less
    smooth: Array  # [B] derivatives have served so far, with the curvature that was inherited


def stretch_of(metric: Array) -> Array:
    """How narrow a valley `metric` [..., D, D] shows. It magnifies the bias of a wide stencil."""
    return jnp.abs(metric).max((-2, -1))


def begin(x: Array, y: Array, values: Values, local: Local) -> Finish:
    """Start on evaluated points `y` [B, Dy]; failed and masked ones are not busy."""
    count, shape = values.objectives.shape[1], rows(values).shape
    ones, model = jnp.ones(len(y), y.dtype), jnp.zeros((*shape, y.shape[1]), y.dtype)
    even = ones[:, None] * (iota(shape[1]) < count) / count
    busy, age = values.violation < FAILED, jnp.zeros(len(y), np.int32)
    return Finish(
        x=x,
        y=y,
        values=values,
        local=local,
        busy=busy,
        age=age,
        spacing=WIDEST / jnp.clip(stretch_of(local.metric), 1 + local.kinked, STRETCHED),
        stride=ones,
        radius=ones / 2,
        multipliers=even,
        moved=jnp.zeros_like(y),
        slope=model,
        narrowed=jnp.zeros_like(busy),
        smooth=~local.kinked,
    )
