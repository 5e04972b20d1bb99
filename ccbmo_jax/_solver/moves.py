"""The random moves that a walk tries."""

import jax.numpy as jnp
from jax import Array

from .._model.problem import Problem
from .._search.pairs import Pairs
from ..ops import _random as random
from ..ops._box import Box
from ..ops._linear import matmul
from ..ops._pairwise import iota, take
from .aims import Aim
from .response import predict

TRIALS = 4  # in a step: two moves and their mirror images
# Kinds of move: x alone, towards a partner, x and along the set, along the set, y alone.
MOVE, JOINT, BOTH, TANGENT, FREE = range(5)
_SLIDING_SHARES = (0.15, 0.3, 0.5, 0.7)  # where each later kind begins


def _mutations(
    key: Array, differences: Array, length: Array, least: Array, reluctance: Array | float
) -> Array:
    """Moves [..., D] in ranges: mostly along one axis, by `length` or by an archive difference.

    An axis is drawn the less often, the higher its `reluctance`.
    """
    axis_key, style_key, normal_key = random.split(key, 3)
    size = differences.shape[-1]
    style = random.uniform(style_key, length.shape)
    single = jnp.where((style < 0.35) & (differences != 0), jnp.abs(differences), length)
    axis = jnp.argmin(random.uniform(axis_key, differences.shape) * reluctance, -1, keepdims=True)
    single = jnp.maximum(single, least) * (axis == iota(size))
    spread = random.normal(normal_key, differences.shape) * length / size**0.5
    return jnp.where(style < 0.75, single, jnp.where(style < 0.9, differences, spread))


def draw_moves(
    problem: Problem,
    key: Array,
    base: Pairs,
    partner: Pairs,
    archive: Pairs,
    trodden: Array,
    aim: Aim,
    slides: Array,
    steps: int,
) -> tuple[Array, Array, Array]:
    """Changes of x and y [steps, TRIALS / 2, B, D] beyond the response, and their kinds."""
    assert base.local is not None
    x_box, y_box, keys = problem._x_box, problem._y_box, random.split(key, 8)
    shape = (steps, TRIALS // 2, len(base.x))
    u = random.uniform(keys[0], shape)
    kind = jnp.where(slides, sum((u > share).astype(jnp.int32) for share in _SLIDING_SHARES), MOVE)
    stride = aim.stride[:, None]
    length = stride * random.log_uniform(keys[1], (*shape, 1), 1e-3, 1)
    two = random.integers(keys[2], (2, *shape), archive.present.sum(dtype=jnp.int32))
    shrink = random.uniform(keys[3], (*shape, 1))

    def mutate(key: Array, points: Array, box: Box, reluctance: Array | float) -> Array:
        pair = take(points, two)
        difference = shrink * (pair[0] - pair[1]) / box.unit
        difference /= jnp.maximum(jnp.abs(difference).max(-1, keepdims=True) / stride, 1)
        return _mutations(key, difference, length, box.step / box.unit, reluctance) * box.width

    joint_x = partner.x - base.x
    joint_y = partner.y - base.y - predict(problem, base.local.response, joint_x[:, None])[:, 0]
    # The model knows the directions that trade objectives. Those that the follower ignores show
    # only in where other lanes have slid.
    mix = random.normal(keys[4], (*shape, 1, len(problem.lower_names)))
    modelled = matmul(mix, base.local.tangents)[..., 0, :]
    trodden = trodden / (jnp.abs(trodden).max(1, keepdims=True) + 1e-12)
    drawn = random.integers(keys[7], shape, 3 * len(trodden))
    borrow = (drawn[..., None] < len(trodden)) | (len(problem.lower_names) == 1)
    tangent = (
        jnp.where(borrow, take(trodden, drawn % len(trodden)), modelled) * length * y_box.width
    )
    move, joint, both, along, free = (
        kind[..., None] == k for k in (MOVE, JOINT, BOTH, TANGENT, FREE)
    )
    dx = (move | both) * mutate(keys[5], archive.x, x_box, 1.0) + joint * shrink**2 * joint_x
    dy = (
        free * mutate(keys[6], archive.y, y_box, jnp.where(base.local.ignored, 0.03, 1))
        + joint * shrink**2 * joint_y
    )
    return dx, dy + (along | both) * tangent, kind
