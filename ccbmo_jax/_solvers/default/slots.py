"""The refinement's slots, each of which carries one pair until its follower is solved."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ..._followers.iterate import Iterate, begin, blank_local
from ..._model.problem import Problem
from ..._model.structure import Degree
from ..._search.evaluation import Values
from ..._search.pairs import Pairs, blank_pairs, choose, join
from . import walks
from .response import Moves

_REMEMBERED, _NEW_MOVES = 120, 20  # leader moves in all, and from one round
# Whose pair a slot carries: the archive's, its own explorer's, that explorer's successor's, or a
# new start for the follower of an archive member.
ARCHIVE, EXPLORER, SUCCESSOR, RESTART = range(4)


class Slots(NamedTuple):
    """Two slots a leader. The first half also serve the explorers, one each."""

    points: Iterate
    role: Array  # [B]
    origin: Array  # [B, Dx + Dy] the pair from which each one set out
    x_only: Array  # [B] it changed x alone, from a finished pair
    contested: Array  # [B] its y has beaten one that was locally optimal
    last: Pairs  # [B] the last pair that each slot finished
    moves: Moves


def blank_slots(problem: Problem, degree: Degree, count: int) -> Slots:
    """`count` free slots."""
    dx, dy = len(problem.x_names), len(problem.y_names)
    pairs = blank_pairs(problem, (count,), blank_local(problem, degree, (count,)))
    limits = jnp.zeros((count, problem.follower.constraint_count))
    masked = Values(pairs.lower, limits, pairs.lower_violation + jnp.inf)
    return Slots(
        points=begin(problem, pairs.x, pairs.y, masked, pairs.local),
        role=jnp.zeros(count, np.int32),
        origin=jnp.zeros((count, dx + dy)),
        x_only=pairs.present,
        contested=pairs.present,
        last=pairs,
        moves=Moves(*(jnp.zeros((_REMEMBERED, size)) for size in (dx + dy, dx, dy))),
    )


def load(slots: Slots, chosen: Array, new: Slots) -> Slots:
    """Give the `chosen` [B] slots the pairs of `new`; what the slots remember stays."""
    carried = "points", "role", "origin", "x_only", "contested"
    return slots._replace(
        **{name: choose(chosen, getattr(new, name), getattr(slots, name)) for name in carried}
    )


def as_pairs(points: Iterate, upper: Values, present: Array) -> Pairs:
    """The slots' points as pairs [B]."""
    lower = points.values
    values = upper.objectives, lower.objectives, upper.violation, lower.violation
    return Pairs(points.x, points.y, *values, ~points.busy, present, points.local)


def travelled(slots: Slots) -> list[Array]:
    """How far x [B, Dx] and y [B, Dy] are from each slot's origin."""
    shift = join(slots.points.x, slots.points.y, axis=1) - slots.origin
    return jnp.split(shift, [slots.points.x.shape[1]], 1)


def remember(problem: Problem, slots: Slots, finished: Array) -> Slots:
    """Add the leader moves of the `finished` [B] slots to `moves`, over the oldest."""
    useful = finished & slots.x_only & (slots.points.values.violation == 0)
    dx, dy = (shift * useful[:, None] for shift in travelled(slots))
    period = walks.period(problem)
    rows = slice(0, period * _NEW_MOVES, period)
    moves = join(Moves(slots.origin[rows], dx[rows], dy[rows]), slots.moves)
    return slots._replace(moves=jax.tree.map(lambda leaf: leaf[:_REMEMBERED], moves))
