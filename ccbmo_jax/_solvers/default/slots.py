"""The refinement's slots, each of which carries one pair until its follower is solved."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from ..._followers.protocol import Method, Task, masked_values
from ..._model.problem import Problem
from ..._search.evaluation import FAILED, Values
from ..._search.pairs import Pairs, blank_pairs, choose, join
from ...ops._pairwise import smallest, take
from .response import Moves

_REMEMBERED, _NEWEST = 120, 80  # leader moves in all, and the slots that add to them
_FIRST_PACE, _MEMORY = 5, 10  # iterations, and followers in their running mean
_LATE = 3  # times that mean, after which a small budget is better spent on another pair


class Slots(NamedTuple):
    """A few for each leader of a generation."""

    points: Task
    restarting: Array  # [B] it holds a new start for the follower of an archive member
    climbing: Array  # [B] it has set out from its own `last` pair
    origin: Array  # [B, Dx + Dy] the pair from which each one set out
    x_only: Array  # [B] it changed x alone, from a finished pair
    contested: Array  # [B] its y has beaten one that was locally optimal
    last: Pairs  # [B] the last pair that each slot finished, or the best of its climb
    moves: Moves | None  # None if no response is learned
    pace: Array  # [] iterations that a follower takes, as a running mean


def blank_slots(problem: Problem, follower: Method, count: int) -> Slots:
    """`count` free slots."""
    dx, dy = len(problem.x_names), len(problem.y_names)
    pairs = blank_pairs(problem, (count,), follower.blank(problem, (count,)))
    moves = Moves(*(jnp.zeros((_REMEMBERED, size)) for size in (dx + dy, dx, dy)))
    return Slots(
        points=follower.init(problem, pairs.x, pairs.y, masked_values(problem, count), pairs.local),
        restarting=pairs.present,
        climbing=pairs.present,
        origin=jnp.zeros((count, dx + dy)),
        x_only=pairs.present,
        contested=pairs.present,
        last=pairs,
        pace=jnp.full((), _FIRST_PACE, float),
        moves=moves if follower.predictable else None,
    )


def idle(follower: Method, slots: Slots) -> Array:
    """Which slots [B] hold a follower that is solved or given up."""
    return ~slots.points.busy | (slots.points.age >= follower.most_iterations)


def vacate(follower: Method, slots: Slots, narrowed: Array, needy: Array) -> tuple[Slots, Array]:
    """`slots`, and which [B] are free. A run that is `narrowed` [] also drops slow followers.

    While it is `needy` [] of a first answer, each one dropped makes it more patient.
    """
    points = slots.points
    late = narrowed & points.busy & (points.age > _LATE * slots.pace) & ~slots.restarting
    pace = slots.pace * jnp.where(needy & late.any(), 2, 1)
    return slots._replace(pace=pace), idle(follower, slots) | late


def load(slots: Slots, chosen: Array, new: Slots) -> Slots:
    """Give the `chosen` [B] slots the pairs of `new`; what the slots remember stays."""
    carried = "points", "restarting", "climbing", "origin", "x_only", "contested"
    return slots._replace(
        **{name: choose(chosen, getattr(new, name), getattr(slots, name)) for name in carried}
    )


def as_pairs(points: Task, upper: Values, present: Array) -> Pairs:
    """The slots' points as pairs [B]."""
    lower = points.values
    values = upper.objectives, lower.objectives, upper.violation, lower.violation
    return Pairs(points.x, points.y, *values, ~points.busy, present, points.local)


def within_limits(problem: Problem, pairs: Pairs) -> Pairs:
    """A follower that only the end of the search has stopped is unbounded, and has no answer."""
    stopped = (pairs.y[:, None] == problem.y_limits).any((1, 2)) & (pairs.lower_violation == 0)
    return pairs._replace(lower_violation=jnp.where(stopped, FAILED, pairs.lower_violation))


def travelled(slots: Slots) -> list[Array]:
    """How far x [B, Dx] and y [B, Dy] are from each slot's origin."""
    shift = join(slots.points.x, slots.points.y, axis=1) - slots.origin
    return jnp.split(shift, [slots.points.x.shape[1]], 1)


def remember(slots: Slots, pairs: Pairs, finished: Array) -> Slots:
    """Keep the `finished` [B] `pairs`, and add their leader moves to `moves`, over the oldest."""
    new, old = pairs.violation, slots.last.violation
    # A climb accepts a tie, and so crosses plateaus.
    better = (new < old) | ((new == old) & (pairs.upper <= slots.last.upper).all(1))
    kept = finished & ~slots.restarting & (better | ~slots.climbing)
    pace = (_MEMORY * slots.pace + (slots.points.age * finished).sum()) / (_MEMORY + finished.sum())
    slots = slots._replace(last=choose(kept, pairs, slots.last), pace=pace)
    if slots.moves is None:
        return slots
    useful = finished & slots.x_only & (slots.points.values.violation == 0)
    dx, dy = (shift * useful[:, None] for shift in travelled(slots))
    rows = slice(_NEWEST)
    moves = join(Moves(slots.origin[rows], dx[rows], dy[rows]), slots.moves)
    newest = smallest((moves.dx == 0).all(1).astype(np.int32), _REMEMBERED)
    return slots._replace(moves=take(moves, newest))
