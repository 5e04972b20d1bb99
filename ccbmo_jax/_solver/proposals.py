"""The leader's short walks along the predicted follower set.

A step costs one or two evaluations where finishing a follower costs dozens, so a walk aims at a
target near the front first, and only its end is finished.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from .._problem import Problem
from ..ops import _random as random
from ..ops._box import Box
from ..ops._crowding import extent
from ..ops._matching import squared_distance
from ..ops._pairwise import iota, take
from ..ops._variation import one_hot
from . import repair
from .evaluation import FAILED, evaluate
from .ledger import Ledger
from .linear import matmul
from .pairs import Pairs, choose
from .response import predict

_TRIALS = 4  # in a step: two moves and their mirror images
# Kinds of move: x alone, towards a partner, x and along the set, along the set, y alone.
_MOVE, _JOINT, _BOTH, _TANGENT, _FREE = range(5)
_SLIDING_SHARES = (0.15, 0.3, 0.5, 0.7)  # where each later kind begins


def _steps(problem: Problem) -> int:
    return min(len(problem.x_names) + len(problem.y_names) // 2 + 2, 32)


def period(problem: Problem) -> int:
    """One walk in this many moves x alone, which teaches the response; the others also slide y."""
    return 2 if len(problem.x_names) > 2 else 4


def cost(problem: Problem) -> int:
    """Most evaluations that one walk spends."""
    trials = _TRIALS * _steps(problem)
    repairs = repair.PASSES * trials + repair.probe_count(problem)
    return 2 * trials + (repairs if problem._leader.constraint_count else 0)


class Aim(NamedTuple):
    """Where each walk heads in the leader's objectives, and how boldly."""

    target: Array  # [B, Mu]
    scale: Array  # [Mu]
    stride: Array  # [B] longest step, in ranges

    def score(self, upper: Array) -> Array:
        """The achievement [..., B] of `upper` [..., B, Mu]; lower is better."""
        excess = (upper - self.target) / self.scale
        return excess.max(-1) + 0.01 * excess.sum(-1)


class Walk(NamedTuple):
    """Where each walk stands."""

    x: Array  # [B, Dx]
    y: Array  # [B, Dy]
    upper: Array  # [B, Mu]
    lower: Array  # [B, Ml]
    violation: Array  # [B] the leader's
    lower_violation: Array  # [B]
    slid: Array  # [B] y has changed by more than the response to x


def _scale(archive: Pairs, spare: Pairs) -> Array:
    """The range [Mu] of the front, or of the wider population while the front is one point."""
    scale = jnp.ones_like(archive.upper[0])
    for pairs in (spare, archive):
        low, high = extent(pairs.upper, pairs.present & (pairs.upper_violation < FAILED))
        scale = jnp.where(high > low, high - low, scale)
    return scale


def take_aim(key: Array, base: Pairs, archive: Pairs, spare: Pairs) -> tuple[Aim, Pairs]:
    """A target for each of `base` [B], and a partner [B] from the archive, near or far."""
    keys, count = random.split(key, 6), len(base.x)
    scale, tried = _scale(archive, spare), 32
    drawn = random.integers(keys[0], (count, tried), archive.present.sum(dtype=jnp.int32))
    distance = squared_distance(take(archive.upper, drawn) / scale, base.upper[:, None] / scale)
    considered = (iota(tried) < random.log_uniform(keys[1], (count, 1), 1, tried)) & (distance > 0)
    nearest = jnp.argmin(jnp.where(considered, distance, jnp.inf), 1)
    partner = take(archive._replace(local=None), take(drawn, (iota(count), nearest)))
    partner = choose(partner.present, partner, base._replace(local=None))
    along = (2 * random.uniform(keys[2], (count, 1)) - 1) * (partner.upper - base.upper)
    aside = random.normal(keys[3], base.upper.shape) * random.log_uniform(
        keys[4], (count, 1), 1e-3, 3
    )
    stride = random.log_uniform(keys[5], (count,), 3e-3, 1)
    return Aim(base.upper + along / 2 + aside * scale, scale, stride), partner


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


def _draw_moves(
    problem: Problem,
    key: Array,
    base: Pairs,
    partner: Pairs,
    archive: Pairs,
    trodden: Array,
    aim: Aim,
    slides: Array,
) -> tuple[Array, Array, Array]:
    """Changes of x and y [steps, 2, B, D] beyond the response, and their kinds."""
    assert base.local is not None
    x_box, y_box, keys = problem._x_box, problem._y_box, random.split(key, 8)
    shape = (_steps(problem), _TRIALS // 2, len(base.x))
    u = random.uniform(keys[0], shape)
    kind = jnp.where(slides, sum((u > share).astype(jnp.int32) for share in _SLIDING_SHARES), _MOVE)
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
    move, joint, both, along, free = (kind[..., None] == k for k in range(5))
    dx = (move | both) * mutate(keys[5], archive.x, x_box, 1.0) + joint * shrink**2 * joint_x
    dy = (
        free * mutate(keys[6], archive.y, y_box, jnp.where(base.local.ignored, 0.03, 1))
        + joint * shrink**2 * joint_y
    )
    return dx, dy + (along | both) * tangent, kind


def _kicked(problem: Problem, key: Array, start: Walk, response: Array) -> Walk:
    """Some walks begin with a blind jump in one x, to cross a gap in the front."""
    box, keys, (count, size) = problem._x_box, random.split(key, 3), start.x.shape
    u = random.uniform(keys[0], (count, 1))
    length = jnp.maximum(random.log_uniform(keys[1], (count, 1), 0.02, 0.5) * box.width, box.step)
    x = box.snap(start.x + jnp.where(u < 0.1, -length, length) * one_hot(keys[2], (count,), size))
    y = problem._y_box.snap(start.y + predict(problem, response, (x - start.x)[:, None])[:, 0])
    # Its values are not known, so any trial that has values replaces it.
    jumped = start._replace(x=x, y=y, violation=jnp.full_like(start.violation, FAILED))
    return choose((u[:, 0] < 0.2) & ~start.slid, jumped, start)


def walk(
    problem: Problem,
    key: Array,
    base: Pairs,
    partner: Pairs,
    archive: Pairs,
    trodden: Array,
    aim: Aim,
    allowed: Array,
    ledger: Ledger,
) -> tuple[Walk, Ledger]:
    """Walk from each of `base` [B] in `allowed` [B], partly in the `trodden` [n, Dy] directions."""
    assert base.local is not None
    x_box, y_box, local, count = problem._x_box, problem._y_box, base.local, len(base.x)
    move_key, slack_key, kick_key = random.split(key, 3)
    slides = iota(count) % period(problem) > 0
    moves = _draw_moves(problem, move_key, base, partner, archive, trodden, aim, slides)
    slack = random.log_uniform(slack_key, (count, 1), 1e-7, 1e-3) * local.scale
    walls = None
    if problem._leader.constraint_count:
        walls, ledger = repair.find_walls(problem, base, allowed, ledger)

    def step(
        carry: tuple[Walk, Ledger], move: tuple[Array, ...]
    ) -> tuple[tuple[Walk, Ledger], None]:
        here, ledger = carry
        dx, dy = (jnp.concatenate([d, -d]) for d in move[:2])
        kind = jnp.tile(move[2], (2, 1))
        x = x_box.snap(here.x + dx)
        followed = predict(problem, local.response, (x - here.x).swapaxes(0, 1)).swapaxes(0, 1)
        y = y_box.snap(here.y + dy + followed)
        new = allowed & ((x != here.x).any(-1) | (y != here.y).any(-1))
        x, y, upper, ledger = repair.evaluate_repaired(problem, walls, x, y, new, ledger)
        score = aim.score(upper.objectives)
        better = (upper.violation < here.violation) | (
            (upper.violation == here.violation) & (score < aim.score(here.upper))
        )
        lower, ledger = evaluate(problem, "lower", x, y, better & slides, ledger)
        # A change of y alone must not cost the follower: the finish would only take it back.
        loss = lower.objectives - here.lower > slack
        harmless = ~loss.any(-1) & (lower.violation <= here.lower_violation)
        backwards = (kind == _TANGENT) & loss.all(-1) & (x == here.x).all(-1)
        better &= jnp.where(kind == _FREE, harmless, ~backwards)
        better &= ~slides | (lower.violation < FAILED)
        least = jnp.where(better, upper.violation, jnp.inf).min(0)
        best = jnp.argmin(jnp.where(better & (upper.violation == least), score, jnp.inf), 0)
        slid = here.slid | (kind != _MOVE)
        trials = Walk(
            x, y, upper.objectives, lower.objectives, upper.violation, lower.violation, slid
        )
        return (choose(better.any(0), take(trials, (best, iota(count))), here), ledger), None

    start = Walk(
        base.x,
        base.y,
        base.upper,
        base.lower,
        base.upper_violation,
        base.lower_violation,
        ~base.settled,
    )
    start = _kicked(problem, kick_key, start, local.response)
    return lax.scan(step, (start, ledger), moves)[0]
