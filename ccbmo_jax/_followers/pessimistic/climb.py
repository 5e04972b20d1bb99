"""The pattern search that closes in on a worst case, one for each of R sides of B leaders."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from ..._search.pairs import choose
from ...ops._pairwise import iota, take
from .answers import Ask

_SHRINK, _GROW = 3, 2  # from one pair of lanes to the next; and after the longest move has gained


class Climb(NamedTuple):
    """Each field starts with [B, R]."""

    centre: Ask  # without the axis of the lanes
    score: Array  # there
    length: Array  # of its longest move
    flat: Array  # steps in a row whose lanes hardly differed from the centre

    def lengths(self, lanes: int) -> Array:
        """Those [B, R, L] of its moves."""
        return self.length[..., None] / _SHRINK ** (iota(lanes) // 2)

    def stepped(self, ends: Ask, scores: Array, tolerance: Array, freedom: int) -> "Climb":
        """After lanes have come to `ends` with `scores` [B, R, L], which are NaN for a failure."""
        best, change = jnp.nanargmax(scores, 2), scores - self.score[..., None]
        at = iota(len(best))[:, None], iota(best.shape[1]), jnp.maximum(best, 0)
        gains = (change > tolerance[..., None] / 10).any(2)
        # In more dimensions, a failure more often shows a poor direction than too long a move.
        factor = jnp.where(gains, 1 / _SHRINK, _SHRINK ** (-2 / max(freedom, 1)))
        centre, score = choose(gains, take((ends, scores), at), (self.centre, self.score))
        flat = ~(jnp.abs(change) > tolerance[..., None]).any(2)
        length = self.length * jnp.where(gains & (best < 2), _GROW, factor)
        return Climb(centre, score, length, flat * (self.flat + 1))


def begin(centre: Ask, score: Array, length: Array) -> Climb:
    """At the `centre` with its `score` [B, R]."""
    return Climb(centre, score, length, jnp.zeros(score.shape, np.int32))
