"""Where the leader's walks head: targets on and around the front."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from ..._search.evaluation import FAILED
from ..._search.pairs import WORST_SETTLED, Pairs, choose
from ...ops import _random as random
from ...ops._crowding import extent
from ...ops._matching import squared_distance
from ...ops._pairwise import iota, take

AUGMENTATION = 0.01  # weight of all excesses beside the worst, which rules out weak optima
_SMOOTHING = 0.05  # in ranges of the front
_PARTNERS = 32  # most members of which the nearest becomes the partner; fewer give a far one
_ASIDE = 1e-3, 3  # a target's distance from its pair, in ranges of the front; far ones extend it
BEYOND = 300  # likewise, for a target past an end: the front so far may be a small part of it all
_SHORTEST_STRIDE = 1e-2  # in reaches


class Goal(NamedTuple):
    """Where each walk heads in the leader's objectives, and how boldly."""

    target: Array  # [B, Mu]
    scale: Array  # [Mu]
    stride: Array  # [B] longest step, in reaches
    relaxed: Array  # [B] the leader's constraints are ignored
    bridge: Any = None  # [B] its first trials go this share of the way to its partner, and back

    def violation(self, violation: Array) -> Array:
        """What counts [..., B] of the leader's `violation` [..., B]. A failure always does."""
        return jnp.where(self.relaxed & (violation <= WORST_SETTLED), 0, violation)

    def score(self, upper: Array) -> Array:
        """The achievement [..., B] of `upper` [..., B, Mu]; lower is better."""
        excess = (upper - self.target) / self.scale
        return excess.max(-1) + AUGMENTATION * excess.sum(-1)

    def smooth_score(self, upper: Array) -> Array:
        """`score` without the kink, on which a descent would stall (Lin et al., 2024)."""
        excess = (upper - self.target) / self.scale
        worst = _SMOOTHING * jax.nn.logsumexp(excess / _SMOOTHING, -1)
        return worst + AUGMENTATION * excess.sum(-1)


def front_scale(archive: Pairs, spare: Pairs) -> Array:
    """The range [Mu] of the front, or of the wider population while the front is one point."""
    scale = jnp.ones_like(archive.upper[0])
    for pairs in (spare, archive):
        low, high = extent(pairs.upper, pairs.present & (pairs.upper_violation < FAILED))
        scale = jnp.where(high > low, high - low, scale)
    return scale


def isolated(u: Array, held: Array) -> Array:
    """Archive rows from uniform numbers, favouring its top: the ends and the most isolated."""
    return random.below(
        jnp.where(u < 0.5, (held + 1.0) ** (2 * u - 1) - 1 / (held + 1.0), 2 * u - 1), held
    )


def draw_goals(key: Array, base: Pairs, archive: Pairs, scale: Array) -> tuple[Goal, Pairs]:
    """A target for each of `base` [B], and a partner [B] from the archive, near or far."""
    keys, count = random.split(key, 6), len(base.x)
    tried = _PARTNERS
    drawn = random.integers(keys[0], (count, tried), archive.present.sum(dtype=jnp.int32))
    distance = squared_distance(take(archive.upper, drawn) / scale, base.upper[:, None] / scale)
    considered = (iota(tried) < random.log_uniform(keys[1], (count, 1), 1, tried)) & (distance > 0)
    nearest = jnp.argmin(jnp.where(considered, distance, jnp.inf), 1)
    partner = take(archive._replace(local=None), take(drawn, (iota(count), nearest)))
    partner = choose(partner.present, partner, base._replace(local=None))
    along = (2 * random.uniform(keys[2], (count, 1)) - 1) * (partner.upper - base.upper)
    aside = random.normal(keys[3], base.upper.shape) * random.log_uniform(
        keys[4], (count, 1), *_ASIDE
    )
    stride = random.log_uniform(keys[5], (count,), _SHORTEST_STRIDE, 1)
    return Goal(
        base.upper + along / 2 + aside * scale, scale, stride, stride < 0, 0 * stride
    ), partner
