"""The random moves that the leader tries."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from ...._followers.protocol import predict
from ...._model.problem import Problem
from ...._search.pairs import Pairs
from ....ops import _random as random
from ....ops._box import Box
from ....ops._pairwise import iota, take
from ..goals import Goal
from .protocol import Guides

TRIALS = 4  # in a step: two moves and their opposites
# Kinds of move: x alone, towards a partner, x and along the set, along the set, y alone.
MOVE, JOINT, BOTH, TANGENT, FREE = range(5)
_SLIDING_SHARES = (0.15, 0.3, 0.5, 0.7)  # where each later kind begins
# Styles of mutation, by where each ends. One variable moves by a difference between two pairs, by
# a random length, to another pair's value, or to anywhere; two make an exchange; several take
# another pair's values; all move by a difference. The rest move all variables at random.
_DIFFERENCE, _LENGTH, _COPY, _RESET, _EXCHANGE, _CROSS, _ALL = (
    0.2,
    0.4,
    0.55,
    0.68,
    0.72,
    0.84,
    0.96,
)
# Where the moves end that follow the point's size, and each variable's own. The rest follow the
# bounds, in case those are honest.
_BY_POINT, _BY_VARIABLE = 0.6, 0.8
_OVERSHOOT = 0.05  # of a reset on each side, in ranges
_ALONG_TIES = 0.2  # share of the slides that follow a tie, where there is also a Pareto set
SHORTEST = 1e-3  # move, in strides
_IGNORED_RELUCTANCE = 0.01  # a y that the follower ignores is the leader's, and is drawn first


class Move(NamedTuple):
    """Two opposite changes of x or y: by `shift`, or to a `target` in the variables `set`."""

    shift: Array  # [..., k, B, D]
    target: Array  # [..., 2, k, B, D]
    set: Array  # [..., k, B, D]

    def apply(self, points: Array) -> Array:
        """The trials [2 k, B, D] of one step from `points` [B, D]."""
        shifted = jnp.stack([points + self.shift, points - self.shift])
        return jnp.where(self.set, self.target, shifted).reshape(-1, *points.shape)


def _units(key: Array, box: Box, points: Array, shape: tuple[int, ...]) -> Array:
    """Lengths [*shape, D] that moves from `points` [B, D] are fractions of.

    Bounds may be far too wide, so some follow the size of the point, or of each variable.
    """
    u, reach = lax.optimization_barrier((random.uniform(key, (*shape, 1)), box.reach(points)))
    own = jnp.where(points != 0, box.reach(points, each=True), reach)
    return jnp.where(u < _BY_POINT, reach, jnp.where(u < _BY_VARIABLE, own, box.unit)) * (
        box.width > 0
    )


def mutations(
    key: Array, box: Box, points: Array, two: Array, length: Array, reluctance: Array
) -> Move:
    """Moves [steps, k, B, D] from `points` [B, D], given `two` [2, steps, k, B, D] others.

    An axis is drawn the less often, the higher its `reluctance` [B, D].
    """
    keys, shape = random.split(key, 7), two.shape[1:]
    unit, style = _units(keys[0], box, points, shape[:-1]), random.uniform(keys[1], length.shape)
    u, each = random.uniform(keys[2], length.shape), random.uniform(keys[3], shape)
    order = each * jnp.where(box.width > 0, reluctance, jnp.inf)
    axes = jnp.argmin(order, -1, keepdims=True), random.integers(keys[4], length.shape, shape[-1])
    places = random.uniform(keys[6], (2, *length.shape))
    # Left to XLA, what a whole move shares is drawn again for each of its variables.
    style, u, axes, places, length = lax.optimization_barrier((style, u, axes, places, length))
    first, second = (axis == iota(shape[-1]) for axis in axes)
    difference = u * (two[0] - two[1])
    single = jnp.where((style < _DIFFERENCE) & (difference != 0), difference, length * unit)
    single = jnp.maximum(jnp.abs(single), box.step) * first
    exchanged = jnp.where(box.step > 0, box.step, single.sum(-1, keepdims=True))
    single -= jnp.where((style > _RESET) & second & ~first, exchanged, 0)
    spread = random.normal(keys[5], shape) * length * unit / shape[-1] ** 0.5
    shift = jnp.where(style < _EXCHANGE, single, jnp.where(style < _ALL, u * difference, spread))
    # A reset overshoots the range a little, and so also tries the bounds.
    low, high = jnp.maximum(box.low, points - unit), jnp.minimum(box.high, points + unit)
    anywhere = low + ((1 + 2 * _OVERSHOOT) * places - _OVERSHOOT) * (high - low)
    one, several = (style > _LENGTH) & (style < _RESET), (style > _EXCHANGE) & (style < _CROSS)
    shift = jnp.where(one | several, 0, shift)
    target = jnp.where(one & (style > _COPY), anywhere, two)
    chosen = jnp.where(several, first | (each < u), one & first)
    return Move(shift, target.swapaxes(0, 1), chosen)


def tangents(problem: Problem, base: Pairs) -> Array:
    """The follower's tangents [B, M + 1, Dy], as long as the leader's moves may be."""
    found, reach = base.local.tangents, problem.slide_box.reach(base.y)[:, None]
    return found / jnp.maximum(jnp.abs(found / reach).max(-1, keepdims=True), 1e-20)


def _slides(problem: Problem, key: Array, base: Pairs, slid: Array, length: Array) -> Array:
    """Moves [..., B, Dy] that should keep the follower optimal."""
    box, keys, shape = problem.slide_box, random.split(key, 3), length.shape[:-1]
    count, reach = len(problem.lower_names), box.reach(base.y)
    tie = (random.uniform(keys[0], shape) < _ALONG_TIES) & (base.local.tangents[:, -1] != 0).any(-1)
    which = jnp.where(tie | (count == 1), count, random.integers(keys[1], shape, count))
    modelled = take(tangents(problem, base), (iota(len(reach)), which))
    # Finite differences miss ties that lie across the axes, which show in where others have slid.
    drawn = random.integers(keys[2], shape, 3 * len(slid))
    borrowed = take(slid, drawn % len(slid))
    borrowed /= jnp.abs(borrowed / reach).max(-1, keepdims=True) + 1e-12
    borrow = (drawn[..., None] < len(slid)) | (modelled == 0).all(-1, keepdims=True)
    return jnp.where(borrow, borrowed * length, modelled * jnp.where(box.step > 0, 1, length))


def two_guides(key: Array, guides: Guides, shape: tuple[int, ...]) -> Array:
    """Rows [2, *shape] of `guides`, half of which are the archive's."""
    u = 2 * random.uniform(key, (2, *shape))
    other = len(guides.x) - 1 - random.below(u - 1, guides.others)
    return jnp.where(u < 1, random.below(u, guides.held), other)


def draw_moves(
    problem: Problem,
    key: Array,
    base: Pairs,
    partner: Pairs,
    guides: Guides,
    goal: Goal,
    slides: Array,
    steps: int,
) -> tuple[Move, Move, Array]:
    """Moves of x and of y beyond the response, and the kind [steps, TRIALS, B] of each trial."""
    keys, shape = random.split(key, 8), (steps, TRIALS // 2, len(base.x))
    u = random.uniform(keys[0], shape)
    kind = jnp.where(slides, sum((u > share).astype(jnp.int32) for share in _SLIDING_SHARES), MOVE)
    bridging = (goal.bridge > 0) & (iota(steps)[:, None, None] + iota(TRIALS // 2)[:, None] == 0)
    kind = jnp.where(bridging, JOINT, kind)
    length = goal.stride[:, None] * random.log_uniform(keys[1], (*shape, 1), SHORTEST, 1)
    two = two_guides(keys[2], guides, shape)
    kind, length, two = lax.optimization_barrier((kind, length, two))
    x = mutations(keys[3], problem.x_box, base.x, take(guides.x, two), length, jnp.ones(()))
    reluctance = jnp.where(base.local.ignored, _IGNORED_RELUCTANCE, 1)
    y = mutations(keys[4], problem.slide_box, base.y, take(guides.y, two), length, reluctance)
    joint_x = partner.x - base.x
    joint_y = partner.y - base.y - predict(base.local.response, joint_x[:, None])[:, 0]
    move, joint, both, along, free = (
        kind[..., None] == k for k in (MOVE, JOINT, BOTH, TANGENT, FREE)
    )
    share = jnp.where(bridging, goal.bridge, random.uniform(keys[5], shape) ** 2)[..., None] * joint
    tangent = (along | both) * _slides(problem, keys[6], base, guides.slid, length)
    x = Move((move | both) * x.shift + share * joint_x, x.target, x.set & (move | both))
    y = Move(free * y.shift + share * joint_y + tangent, y.target, y.set & free)
    return x, y, jnp.concatenate([kind, kind], 1)
