"""Bounds and grids of decision variables."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from . import _random as random


class Box(NamedTuple):
    """Bounds and grid spacing, each [D]. `high` lies on the grid; a `step` of 0 is continuous."""

    low: Any
    high: Any
    step: Any

    @property
    def width(self) -> Array:
        """The range [D] of each variable."""
        return jnp.asarray(self.high - self.low)

    @property
    def unit(self) -> Array:
        """`width`, made safe to divide by."""
        return jnp.where(self.width > 0, self.width, 1)

    def snap(self, points: Array) -> Array:
        """The allowed points nearest to `points` [..., D]; NaN goes to the low bound."""
        step = jnp.where(self.step > 0, self.step, 1)
        on_grid = self.low + jnp.rint((points - self.low) / step) * step
        points = jnp.where(self.step > 0, on_grid, points)
        return jnp.where(points > self.low, jnp.minimum(points, self.high), self.low)

    def sample(self, key: Array, shape: tuple[int, ...]) -> Array:
        """Uniform points [*shape, D]; the ends of a grid are as likely as its middle."""
        fraction = random.uniform(key, (*shape, len(self.low)))
        return self.snap(self.low - self.step / 2 + fraction * (self.width + self.step))
