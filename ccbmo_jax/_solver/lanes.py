"""The refinement's lanes, each of which carries one pair until its follower is solved."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._followers.iterate import Iterate, begin, blank_local
from .._model.problem import Problem
from .._model.structure import Degree
from .._search.evaluation import Values
from .._search.pairs import Pairs, blank_pairs, choose, join
from . import proposals
from .response import Moves

_REMEMBERED, _NEW_MOVES = 120, 20  # leader moves in all, and from one round
# Whose pair a lane carries: the archive's, its own explorer's, that explorer's successor's, or a
# new start for the follower of an archive member.
ARCHIVE, EXPLORER, SUCCESSOR, RESTART = range(4)


class Lanes(NamedTuple):
    """Two lanes a leader. The first half also serve the explorers, one each."""

    points: Iterate
    role: Array  # [B]
    origin: Array  # [B, Dx + Dy] the pair from which each one set out
    instructive: Array  # [B] it changed x alone, from a finished pair
    contested: Array  # [B] its y has beaten one that was locally optimal
    last: Pairs  # [B] the last pair that each lane finished
    moves: Moves


def blank_lanes(problem: Problem, degree: Degree, count: int) -> Lanes:
    """`count` free lanes."""
    dx, dy = len(problem.x_names), len(problem.y_names)
    pairs = blank_pairs(problem, (count,), blank_local(problem, degree, (count,)))
    limits = jnp.zeros((count, problem._follower.constraint_count))
    masked = Values(pairs.lower, limits, pairs.lower_violation + jnp.inf)
    return Lanes(
        points=begin(problem, pairs.x, pairs.y, masked, pairs.local),
        role=jnp.zeros(count, np.int32),
        origin=jnp.zeros((count, dx + dy)),
        instructive=pairs.present,
        contested=pairs.present,
        last=pairs,
        moves=Moves(*(jnp.zeros((_REMEMBERED, size)) for size in (dx + dy, dx, dy))),
    )


def load(lanes: Lanes, chosen: Array, new: Lanes) -> Lanes:
    """Give the `chosen` [B] lanes the pairs of `new`; what the lanes remember stays."""
    carried = "points", "role", "origin", "instructive", "contested"
    return lanes._replace(
        **{name: choose(chosen, getattr(new, name), getattr(lanes, name)) for name in carried}
    )


def as_pairs(points: Iterate, upper: Values, present: Array) -> Pairs:
    """The lanes' points as pairs [B]."""
    lower = points.values
    values = upper.objectives, lower.objectives, upper.violation, lower.violation
    return Pairs(points.x, points.y, *values, ~points.busy, present, points.local)


def travelled(lanes: Lanes) -> list[Array]:
    """How far x [B, Dx] and y [B, Dy] are from each lane's origin."""
    shift = join(lanes.points.x, lanes.points.y, axis=1) - lanes.origin
    return jnp.split(shift, [lanes.points.x.shape[1]], 1)


def remember(problem: Problem, lanes: Lanes, finished: Array) -> Lanes:
    """Add the leader moves of the `finished` [B] lanes to `moves`, over the oldest."""
    useful = finished & lanes.instructive & (lanes.points.values.violation == 0)
    dx, dy = (shift * useful[:, None] for shift in travelled(lanes))
    period = proposals.period(problem)
    rows = slice(0, period * _NEW_MOVES, period)
    moves = join(Moves(lanes.origin[rows], dx[rows], dy[rows]), lanes.moves)
    return lanes._replace(moves=jax.tree.map(lambda leaf: leaf[:_REMEMBERED], moves))
