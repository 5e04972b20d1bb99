"""The leader's pattern search: a short walk along the predicted follower set.

A step costs one or two evaluations where solving a follower costs dozens, so a walk aims at a
target near the front first. Only its end is solved, and only if that promises a gain.
"""

import dataclasses

import jax.numpy as jnp
from jax import Array, lax

from ...._followers.protocol import Method, predict
from ...._model.degrees import Degree
from ...._model.problem import Problem, is_large
from ...._search.evaluation import FAILED, evaluate
from ...._search.ledger import Ledger
from ...._search.pairs import choose
from ....ops import _random as random
from ....ops._pairwise import iota, take
from .moves import FREE, MOVE, TANGENT, TRIALS, draw_moves
from .protocol import Departure, Proposal, Setting, Walk

_ALWAYS_TRIED = 12  # variables, however cheap the follower is
_MOST_STEPS = 24  # of a walk, which bounds the length of a round
# A walk never tries what the response predicts badly, so this share of the slots probes instead.
# A narrow search does so only until it has tried every axis.
_PROBES = 0.2
_PROBE = 1e-3, 0.3  # its length, in reaches
_UNTRIED = 0.1  # moves with which every axis is credited
# What a move of y alone may cost the follower, in its scales: from rounding to what a finish mends.
_SLACK = 1e-7, 1e-3
_UNSURE_EVERY = 8  # one walk in this many slides y although finite differences saw no freedom


def _step_count(problem: Problem) -> int:
    """Enough to try each variable, but costing less than finishing the walk's end does."""
    dx, dy, level = len(problem.x_names), len(problem.y_names), problem.follower
    # A linear follower with one objective has no set to slide along, but for its rare ties.
    sliding = dy // 2 * (level.degree > Degree.LINEAR or len(level.names) > 1)
    # No walk can try the axes of a large one, only the directions of its set.
    sliding = len(level.names) - 1 if is_large(problem) else sliding + 2
    return min(2 * (min(dx + sliding, max(2 * dy + 1, _ALWAYS_TRIED)) + 1) // 3, _MOST_STEPS)


def _period(problem: Problem) -> int:
    """One walk in this many moves x alone, which teaches the response; the others also slide y."""
    return 2 if len(problem.x_names) > 2 else 4


def _walk(key: Array, setting: Setting, allowed: Array, ledger: Ledger) -> tuple[Walk, Ledger]:
    """Walk from each pair in `allowed` [B]."""
    problem, base, goal = setting.problem, setting.base, setting.goal
    x_box, y_box, local, count = problem.x_box, problem.y_box, base.local, len(base.x)
    (move_key, slack_key, turn_key), steps = random.split(key, 3), _step_count(problem)
    # The kinds of walk take turns, since a small budget may use only one slot.
    turn = iota(count) + random.integers(turn_key, (), _UNSURE_EVERY)
    # A follower with one objective and no tie has one answer, unless finite differences missed it.
    freedom = (local.tangents != 0).any((1, 2)) | local.ignored.any(1) | (base.lower.shape[1] > 1)
    unsure = (turn % _UNSURE_EVERY == 1) & setting.follower.uses_differences
    slides = ((turn % _period(problem) > 0) & (freedom | unsure)) | (goal.bridge > 0)
    moves = draw_moves(move_key, setting, slides, steps)
    slack = (
        random.log_uniform(slack_key, (count, 1), *_SLACK) * local.scale[:, : base.lower.shape[1]]
    )

    def step(index: Array, carry: tuple) -> tuple:
        here, ledger = carry
        x_move, y_move, kind = take(moves, index)
        x = x_box.snap(x_move.apply(here.x))
        followed = predict(local.response, (x - here.x).swapaxes(0, 1)).swapaxes(0, 1)
        y = planned = y_box.snap(y_move.apply(here.y) + followed)
        new = allowed & ((x != here.x).any(-1) | (y != here.y).any(-1))
        upper, ledger = evaluate(problem, "upper", x, y, new, ledger)
        better = here.is_beaten(goal, upper.objectives, upper.violation)
        lower, ledger = evaluate(problem, "lower", x, y, better & slides, ledger)
        # A change of y alone must not cost the follower: the finish would only take it back.
        loss = lower.objectives - here.lower > slack
        harmless = ~loss.any(-1) & (lower.violation <= here.lower_violation)
        backwards = (kind == TANGENT) & loss.all(-1) & (x == here.x).all(-1)
        better &= jnp.where(kind == FREE, harmless, ~backwards)
        better &= ~slides | (lower.violation < FAILED)
        slid = here.slid | (kind != MOVE) | (y != planned).any(-1)
        trials = Walk(
            x, y, upper.objectives, lower.objectives, upper.violation, lower.violation, slid
        )
        return here.or_better(goal, trials, better), ledger

    return lax.fori_loop(0, steps, step, (Walk.at(base), ledger))


def _probes(key: Array, setting: Setting, known: Array) -> Departure:
    """Moves along the axes that are least `known` [Dx], as Powell's geometry steps are."""
    base, box, keys = setting.base, setting.problem.x_box, random.split(key, 3)
    axis = jnp.argmin(-jnp.log(random.uniform(keys[0], base.x.shape)) * known, 1, keepdims=True)
    length = random.log_uniform(keys[1], axis.shape, *_PROBE) * box.reach(base.x)
    move = jnp.maximum(length, box.step) * (axis == iota(len(known)))
    up = (random.uniform(keys[2], axis.shape) < 0.5) & (base.x < box.high) | (base.x <= box.low)
    x = box.snap(base.x + jnp.where(up, move, -move))
    y = base.y + predict(base.local.response, (x - base.x)[:, None])[:, 0]
    return Departure(x, setting.problem.y_box.snap(y), base.settled)


@dataclasses.dataclass(frozen=True)
class PatternSearch(Proposal):
    """Random moves and their opposites."""

    def accepts(self, problem: Problem, follower: Method) -> bool:
        return follower.predictable

    def cost(self, problem: Problem, follower: Method) -> int:
        return 2 * TRIALS * _step_count(problem)

    def numbers(self, problem: Problem) -> int:
        size = len(problem.x_names) + len(problem.y_names)
        steps = _step_count(problem) if is_large(problem) else min(size, _MOST_STEPS)
        return 8 * steps * (size + problem.follower.row_count + problem.leader.row_count)

    def propose(
        self, key: Array, setting: Setting, moving: Array, ledger: Ledger
    ) -> tuple[Departure, Ledger]:
        keys = random.split(key, 3)
        known = jnp.where(setting.problem.x_box.width > 0, setting.guides.tried + _UNTRIED, jnp.inf)
        need = jnp.maximum(1 / (1 + known.min()), setting.used / len(moving))
        probing = random.uniform(keys[0], moving.shape) < _PROBES * need
        end, ledger = _walk(keys[1], setting, moving & ~probing, ledger)
        end = setting.screened(end)
        return choose(probing, _probes(keys[2], setting, known), end.departure), ledger
