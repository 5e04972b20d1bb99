"""The random moves that the leader tries."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ...._followers.protocol import predict
from ...._model.problem import Problem
from ...._search.pairs import Pairs
from ....ops import _random as random
from ....ops._box import Box
from ....ops._pairwise import iota, take
from .protocol import Guides, Setting

TRIALS = 4  # in a step: two moves and their opposites
# Kinds of move: x alone, towards a partner, along the follower's set, y alone.
MOVE, JOINT, TANGENT, FREE = range(4)
_KINDS = np.array([0.25, 0.2, 0.3, 0.25], np.float32)  # their shares, in a walk that slides
# Styles of mutation. One variable moves by some length, to another pair's value, or to anywhere.
# All move by a difference between two pairs, or at random.
_LENGTH, _COPY, _RESET, _DIFFERENCE, _SPREAD = range(5)
_STYLES = np.array([0.3, 0.25, 0.24, 0.16, 0.05], np.float32)  # their shares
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
    keys, shape = random.split(key, 6), two.shape[1:]
    unit = _units(keys[0], box, points, shape[:-1])
    style = random.choice(keys[1], length.shape, _STYLES)
    order = random.uniform(keys[2], shape) * jnp.where(box.width > 0, reluctance, jnp.inf)
    # A copy goes where the other pair differs.
    order /= jnp.where(style == _COPY, jnp.abs(two[0] - points) / box.reach(points) + 1e-6, 1)
    u, axis = random.uniform(keys[3], (2, *length.shape)), jnp.argmin(order, -1, keepdims=True)
    # Left to XLA, what a whole move shares is drawn again for each of its variables.
    style, u, axis, length = lax.optimization_barrier((style, u, axis, length))
    chosen = axis == iota(shape[-1])
    difference = u[0] * (two[0] - two[1])
    # A difference shrinks as the pairs close in, which takes a search to the very edge of a jump.
    single = jnp.where((u[1] < 0.5) & (difference != 0), jnp.abs(difference), length * unit)
    single = jnp.maximum(single, box.step) * chosen
    spread = (2 * random.uniform(keys[4], shape) - 1) * length * unit / shape[-1] ** 0.5
    several = jnp.where(style == _DIFFERENCE, difference, spread * (style == _SPREAD))
    shift = jnp.where(style == _LENGTH, single, several)
    # A reset overshoots the range a little, and so also tries the bounds.
    low, high = jnp.maximum(box.low, points - unit), jnp.minimum(box.high, points + unit)
    anywhere = low + ((1 + 2 * _OVERSHOOT) * u - _OVERSHOOT) * (high - low)
    target = jnp.where(style == _COPY, two, anywhere)
    return Move(shift, target.swapaxes(0, 1), chosen & ((style == _COPY) | (style == _RESET)))


def tangents(problem: Problem, base: Pairs) -> Array:
    """The follower's tangents [B, M + 1, Dy], as long as the leader's moves may be."""
    found, reach = base.local.tangents, problem.slide_box.reach(base.y)[:, None]
    return found / jnp.maximum(jnp.abs(found / reach).max(-1, keepdims=True), 1e-20)


def _slides(key: Array, setting: Setting, length: Array) -> Array:
    """Moves [..., B, Dy] that should keep the follower optimal."""
    problem, base, slid = setting.problem, setting.base, setting.guides.slid
    box, keys, shape = problem.slide_box, random.split(key, 3), length.shape[:-1]
    count, reach = len(problem.lower_names), box.reach(base.y)
    tie = (random.uniform(keys[0], shape) < _ALONG_TIES) & (base.local.tangents[:, -1] != 0).any(-1)
    which = jnp.where(tie | (count == 1), count, random.integers(keys[1], shape, count))
    modelled = take(tangents(problem, base), (iota(len(reach)), which))
    modelled *= jnp.where(box.step > 0, 1, length)
    if not setting.follower.uses_differences:
        return modelled
    # Finite differences miss ties that lie across the axes, which show in where others have slid.
    drawn = random.integers(keys[2], shape, 3 * len(slid))
    borrowed = take(slid, drawn % len(slid))
    borrowed /= jnp.abs(borrowed / reach).max(-1, keepdims=True) + 1e-12
    borrow = (drawn[..., None] < len(slid)) | (modelled == 0).all(-1, keepdims=True)
    return jnp.where(borrow, borrowed * length, modelled)


def two_guides(key: Array, guides: Guides, shape: tuple[int, ...]) -> Array:
    """Rows [2, *shape] of `guides`, half of which are the archive's."""
    u = 2 * random.uniform(key, (2, *shape))
    other = len(guides.x) - 1 - random.below(u - 1, guides.others)
    return jnp.where(u < 1, random.below(u, guides.held), other)


def draw_moves(key: Array, setting: Setting, slides: Array, steps: int) -> tuple[Move, Move, Array]:
    """Moves of x and of y beyond the response, and the kind [steps, TRIALS, B] of each trial."""
    problem, base, partner = setting.problem, setting.base, setting.partner
    guides, goal = setting.guides, setting.goal
    keys, shape = random.split(key, 8), (steps, TRIALS // 2, len(base.x))
    kind = random.choice(keys[0], shape, _KINDS) * slides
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
    move, joint, along, free = (kind[..., None] == k for k in (MOVE, JOINT, TANGENT, FREE))
    share = jnp.where(bridging, goal.bridge, random.uniform(keys[5], shape) ** 2)[..., None] * joint
    tangent = along * _slides(keys[6], setting, length)
    x = Move(move * x.shift + share * joint_x, x.target, x.set & move)
    y = Move(free * y.shift + share * joint_y + tangent, y.target, y.set & free)
    return x, y, jnp.concatenate([kind, kind], 1)
