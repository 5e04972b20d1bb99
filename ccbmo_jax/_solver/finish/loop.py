"""The finish's iterations, for all points at once."""

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..._model.problem import Problem
from ..._search.evaluation import evaluate
from ..._search.ledger import Ledger
from ..._search.pairs import choose
from ..._search.placement import per_task
from .advancing import advance
from .models import build_models, model_cost, uses_derivatives
from .planning import plan
from .state import LENGTHS, NEGLIGIBLE, OLDEST, Finish


def iteration_cost(problem: Problem, gradients: bool) -> int:
    """Most evaluations that one iteration spends on one point."""
    return model_cost(problem, gradients) + len(LENGTHS)


def _iteration(
    problem: Problem, points: Finish, allowed: Array, gradients: bool, ledger: Ledger
) -> tuple[Finish, Ledger]:
    box, level = problem._y_box, problem._follower
    live = points.busy & allowed & (points.age < OLDEST)
    widest_margin = np.full(len(level.names) + level.constraint_count, np.inf, points.y.dtype)
    widest_margin[len(level.names) + level.inequality_count :] = problem._tolerance / 2
    cost = points.y.shape[1] * (points.y.shape[1] + len(widest_margin))

    points = points._replace(smooth=points.smooth & uses_derivatives(problem, gradients))
    model, neighbours, ledger = build_models(problem, points, live, gradients, ledger)
    planned, step, size, margin = per_task(plan, cost, points, model, shared=(box, widest_margin))
    trials = box.snap(points.y[:, None] + LENGTHS[:, None] * (step.move * box.width)[:, None])
    going = (jnp.abs(step.move).max(1) >= NEGLIGIBLE) | (points.values.violation > 0)
    found, ledger = evaluate(
        problem, "lower", points.x[:, None], trials, (live & going)[:, None], ledger
    )
    tried = planned, step, size, margin, (trials, found), neighbours
    return choose(live, per_task(advance, cost, *tried, shared=(box,)), points), ledger


def iterate(
    problem: Problem,
    points: Finish,
    allowed: Array,
    count: int,
    ledger: Ledger,
    gradients: bool = False,
) -> tuple[Finish, Ledger]:
    """`count` iterations on the busy points among `allowed` [B]."""
    return lax.fori_loop(
        0,
        count,
        lambda _, carry: _iteration(problem, carry[0], allowed, gradients, carry[1]),
        (points, ledger),
    )
