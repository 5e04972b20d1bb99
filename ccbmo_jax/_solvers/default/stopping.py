"""When the default solver's search ends."""

import jax.numpy as jnp
from jax import Array

from ..._followers.restarts import multistart
from ..._model.problem import Problem
from ..._search import h_metric
from ..._search.ledger import Ledger
from ..._search.state import State, Stop, stopped
from .plan import Plan
from .rounds import restart_budget

TOLERANCE = 1e-3  # of the H-metric, as published
# Calm generations before it stops. A user who sets a budget is ready to spend it, and a run that
# has found nothing feasible has nothing to lose by going on.
PATIENCE, _PATIENCE_WITH_BUDGET, _PATIENCE_WHILE_INFEASIBLE = 10, 100, 40
_PATIENCE_FOR_ONE_POINT = 6  # which has no gaps to fill
_CLOSER = 0.99  # of the least violation so far: what counts as progress while infeasible
_MOST_GENERATIONS = 2000  # without a budget, so that a front which never settles ends
# The last restarts get at most one part in this many of a budget; less if it is too small to fill
# a front. A lone point depends on them.
_RESTART_SHARE, _HURRIED_RESTART_SHARE = 5, 12


def _patience(state: State) -> Array:
    patience = PATIENCE if state.archive.upper.shape[1] > 1 else _PATIENCE_FOR_ONE_POINT
    searching = jnp.where(state.feasible[0], patience, _PATIENCE_WHILE_INFEASIBLE)
    return jnp.where(state.budgeted, _PATIENCE_WITH_BUDGET, searching)


def closing(
    problem: Problem, plan: Plan, state: State, least_cost: int, hurried: Array
) -> tuple[Array, Array]:
    """When the solver stops searching, and only tests the front that it has.

    Returns whether it does now, and with how many evaluations left [3] of a budget it would.
    """
    need = restart_budget(problem, plan, state.own.refinement, state.archive)
    sparing = hurried & (len(problem.upper_names) > 1)
    share = jnp.where(sparing, _HURRIED_RESTART_SHARE, _RESTART_SHARE)
    need = jnp.minimum(need, state.scale // share)
    # Restarts spend nothing on the upper level, though each must be able to pay for a round.
    floor = jnp.where(need > 0, jnp.stack([need, least_cost, need]) + least_cost, 0)
    nearly_capped = (state.generation >= _MOST_GENERATIONS - PATIENCE) & ~state.budgeted
    return (state.calm >= _patience(state)) | nearly_capped, floor


def _has_pending(problem: Problem, state: State) -> Array:
    if (checks := state.own.refinement.checks) is None:
        return jnp.array(False)
    return multistart.pending_restarts(problem, state.archive, checks.multimodal, True).any()


def exhausted(
    problem: Problem, state: State, final: Array, closed: Array, before: Ledger, now: Ledger
) -> Array:
    """Whether [] a generation has shown that what remains of a budget buys nothing more.

    It spent nothing; or its search was `closed` by a budget that restarts do not use up. A `final`
    front that owes no restart has converged instead.
    """
    unused = (now._replace(allowance=before.allowance).left == before.left) & closed
    idle = now.spent.sum() == 0
    return jnp.where(_has_pending(problem, state), idle, (idle | unused) & ~final)


def judge(problem: Problem, state: State) -> State:
    """Count the calm generations, and stop once there are enough and no restart is owed."""
    watch, own = h_metric.measure(state.watch, h_metric.MARGIN), state.own
    violation = state.archive.violation[0]
    feasible, closer = violation == 0, violation < _CLOSER * own.violation
    calm = jnp.where(jnp.where(feasible, watch.reading[0] < TOLERANCE, ~closer), state.calm + 1, 0)
    ended = (calm >= _patience(state)) & ~_has_pending(problem, state)
    own = own._replace(violation=jnp.where(closer | feasible, violation, own.violation))
    reasons = {
        Stop.CONVERGED: feasible & ended,
        Stop.STALLED: ended,
        Stop.CAP: ~state.budgeted & (state.generation >= _MOST_GENERATIONS),
    }
    return stopped(state._replace(watch=watch, calm=calm, own=own), reasons)
