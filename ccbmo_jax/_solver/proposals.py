"""The leader's short walks along the predicted follower set.

A step costs one or two evaluations where finishing a follower costs dozens, so a walk aims at a
target near the front first, and only its end is finished.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from .._model.problem import Problem
from .._search.evaluation import FAILED, evaluate
from .._search.ledger import Ledger
from .._search.pairs import Pairs, choose
from ..ops import _random as random
from ..ops._pairwise import iota, take
from ..ops._variation import one_hot
from . import repair
from .aims import Aim
from .moves import FREE, MOVE, TANGENT, TRIALS, draw_moves
from .response import predict


def _steps(problem: Problem) -> int:
    return min(len(problem.x_names) + len(problem.y_names) // 2 + 2, 32)


def period(problem: Problem) -> int:
    """One walk in this many moves x alone, which teaches the response; the others also slide y."""
    return 2 if len(problem.x_names) > 2 else 4


def cost(problem: Problem) -> int:
    """Most evaluations that one walk spends."""
    trials = TRIALS * _steps(problem)
    repairs = repair.PASSES * trials + repair.probe_count(problem)
    return 2 * trials + (repairs if problem._leader.constraint_count else 0)


class Walk(NamedTuple):
    """Where each walk stands."""

    x: Array  # [B, Dx]
    y: Array  # [B, Dy]
    upper: Array  # [B, Mu]
    lower: Array  # [B, Ml]
    violation: Array  # [B] the leader's
    lower_violation: Array  # [B]
    slid: Array  # [B] y has changed by more than the response to x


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
    moves = draw_moves(
        problem, move_key, base, partner, archive, trodden, aim, slides, _steps(problem)
    )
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
        backwards = (kind == TANGENT) & loss.all(-1) & (x == here.x).all(-1)
        better &= jnp.where(kind == FREE, harmless, ~backwards)
        better &= ~slides | (lower.violation < FAILED)
        least = jnp.where(better, upper.violation, jnp.inf).min(0)
        best = jnp.argmin(jnp.where(better & (upper.violation == least), score, jnp.inf), 0)
        slid = here.slid | (kind != MOVE)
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
