"""The H-metric: how much the hypervolume has moved over the last generations."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ..ops._crowding import extent
from ..ops._hypervolume import quick_hypervolume

WINDOW = 10  # generations
MARGIN = 0.1  # of the reference point beyond the window, in ranges, so that a front's ends count


class Watch(NamedTuple):
    """The state of one H-metric."""

    fronts: Array  # [..., WINDOW, n, M], infinite where there is no point
    # No NaN, for the sake of `jax_debug_nans`: an undefined H is infinite.
    reading: Array  # [..., 2] the last H and the largest hypervolume behind it
    unchanged: Array  # [...] generations for which that reading has stood

    @property
    def metric(self) -> Array:
        """The last H [...] as users see it, NaN where it is undefined."""
        return jnp.where(self.reading[..., 0] < jnp.inf, self.reading[..., 0], jnp.nan)


def blank_watch(shape: tuple[int, ...], points: int, objectives: int) -> Watch:
    """Nothing seen yet."""
    return Watch(
        jnp.full((*shape, WINDOW, points, objectives), jnp.inf, float),
        jnp.full((*shape, 2), jnp.inf, float),
        jnp.zeros(shape, np.int32),
    )


def record(watch: Watch, generation: Array, objectives: Array, front: Array) -> Watch:
    """Put the rows of `objectives` [..., n, M] in `front` [..., n] over the oldest entry."""
    entry = jnp.where(front[..., None], objectives, jnp.inf)
    fronts = jax.lax.dynamic_update_index_in_dim(watch.fronts, entry, generation % WINDOW, -3)
    return watch._replace(fronts=fronts)


def measure(watch: Watch, margin: float = 0.0) -> Watch:
    """Read one window, against its worst values plus `margin` times their range.

    H is undefined when every hypervolume is 0, and then passes no test.
    """
    live = jnp.isfinite(watch.fronts[..., 0])
    low, high = extent(watch.fronts.reshape(live.size, -1), live.ravel())
    # The range of a lone point is its own progress, which must be able to look small.
    span = jnp.maximum(high - low, margin * jnp.abs(high) * (live.sum() <= WINDOW))
    scaled = (watch.fronts - high) / jnp.where(span > 0, span, 1)
    volumes = jax.vmap(quick_hypervolume, (0, None, 0))(scaled, jnp.full_like(high, margin), live)
    most, least = volumes.max(), volumes.min()
    reading = jnp.stack([(most - least) / (most + least), most * span.prod()])
    # A front of one or two points has H = 1 while it improves, so H alone cannot show a stall.
    stood = (reading == watch.reading).all()
    reading = jnp.where(jnp.isnan(reading), jnp.inf, reading)
    return Watch(watch.fronts, reading, jnp.where(stood, watch.unchanged + 1, 0))
