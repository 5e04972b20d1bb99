"""The refinement's lanes: their state, number and cost."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from .._model.problem import Problem
from .._search.evaluation import Values
from .._search.pairs import Pairs, blank_local, blank_pairs, join
from . import challenge, descent, finish, proposals
from .response import Moves, place

if TYPE_CHECKING:
    from .ccbmo import CCBMO

ITERATIONS = 2  # of the finish, in a round
_REMEMBERED, _NEW_MOVES = 120, 20


class Lanes(NamedTuple):
    """What the refinement carries from one generation to the next."""

    points: finish.Finish
    origin: Array  # [B, Dx + Dy] where each walk began, in the unit box
    instructive: Array  # [B] the walk changed x alone, from a finished pair
    moves: Moves
    effort: Array  # [] challenges in a round


def lane_count(solver: CCBMO) -> int:
    """Two lanes a leader."""
    return 2 * solver.upper_size


def lane_cost(problem: Problem, solver: CCBMO) -> int:
    """Most evaluations that one lane needs for one round."""
    cost = (
        proposals.cost(problem) + ITERATIONS * finish.iteration_cost(problem, solver.gradients) + 2
    )
    return cost + 2 * challenge.RIVALS + solver.gradients * descent.COST


def round_cost(problem: Problem, solver: CCBMO) -> int:
    """Evaluations kept for the refinement: one round for a lane a leader."""
    return solver.upper_size * lane_cost(problem, solver) if solver._refines else 0


def blank_lanes(problem: Problem, solver: CCBMO) -> Lanes:
    """All lanes free."""
    count, dx, dy = lane_count(solver), len(problem.x_names), len(problem.y_names)
    pairs, limits = blank_pairs(problem, (count,)), problem._follower.constraint_count
    masked = Values(pairs.lower, jnp.zeros((count, limits)), pairs.lower_violation + jnp.inf)
    points = finish.begin(pairs.x, pairs.y, masked, blank_local(problem, (count,)))
    moves = Moves(*(jnp.zeros((_REMEMBERED, size)) for size in (dx + dy, dx, dy)))
    return Lanes(points, jnp.zeros((count, dx + dy)), pairs.present, moves, jnp.ones(()))


def as_pairs(points: finish.Finish, upper: Values, present: Array) -> Pairs:
    """The lanes' points as pairs [B]."""
    lower = points.values
    values = upper.objectives, lower.objectives, upper.violation, lower.violation
    return Pairs(points.x, points.y, *values, ~points.busy, present, points.local)


def travelled(problem: Problem, lanes: Lanes) -> list[Array]:
    """How far x [B, Dx] and y [B, Dy] are from each lane's origin, in ranges."""
    shift = place(problem, lanes.points.x, lanes.points.y) - lanes.origin
    return jnp.split(shift, [len(problem.x_names)], 1)


def remember(problem: Problem, lanes: Lanes, finished: Array) -> Lanes:
    """Add the leader moves of the `finished` [B] lanes to `moves`, over the oldest."""
    useful = finished & lanes.instructive & (lanes.points.values.violation == 0)
    dx, dy = (shift * useful[:, None] for shift in travelled(problem, lanes))
    period = proposals.period(problem)
    rows = slice(0, period * _NEW_MOVES, period)
    moves = join(Moves(lanes.origin[rows], dx[rows], dy[rows]), lanes.moves)
    return lanes._replace(moves=jax.tree.map(lambda leaf: leaf[:_REMEMBERED], moves))
