"""When the default solver's search ends."""

import jax.numpy as jnp
from jax import Array

from ..._followers.restarts import multistart
from ..._model.problem import Problem
from ..._search import h_metric
from ..._search.ledger import Ledger
from ..._search.state import State, Stop, stopped
from . import searches
from .plan import Offer, Plan
from .rounds import restart_budget

TOLERANCE = 1e-3  # of the H-metric, as published
PATIENCE = 10  # calm generations before a front has converged
# With one objective: searches that have ended at the record, or that have not moved it.
_AGREEING, _BARREN = 4, 8
# A user who sets a budget is ready to spend it, so it multiplies the first and the others by these.
_WITH_BUDGET = 10, 4
_FRUITLESS = 2  # searches that must find nothing feasible, since the first is narrow
_MOST_GENERATIONS = 2000  # without a budget, so that a front which never settles ends
# The last restarts get at most one part in this many of a budget: where a lone point depends on
# them or one has won, and otherwise.
_RESTART_SHARE = 5, 12


def _patience(state: State) -> Array:
    usual = jnp.where(state.feasible[0], PATIENCE, searches.PATIENCE_WHILE_INFEASIBLE)
    return jnp.where(state.budgeted, _WITH_BUDGET[0] * PATIENCE, usual)


def closing(problem: Problem, plan: Plan, state: State, least_cost: int) -> tuple[Array, Array]:
    """When the solver stops searching, and only tests the front that it has.

    Returns whether it does now, and with how many evaluations left [3] of a budget it would.
    """
    need = restart_budget(problem, plan, state.own.refinement, state.archive)
    checks, series = state.own.refinement.checks, state.own.searches
    vital = series is not None or (checks is not None and checks.multimodal)
    need = jnp.minimum(need, state.scale // jnp.where(vital, *_RESTART_SHARE))
    # Restarts spend nothing on the upper level, though each must be able to pay for a round.
    floor = jnp.where(need > 0, jnp.stack([need, least_cost, need]) + least_cost, 0)
    nearly_capped = (state.generation >= _MOST_GENERATIONS - PATIENCE) & ~state.budgeted
    calm = state.calm >= _patience(state) if series is None else series.is_calm
    return calm | nearly_capped, floor


def has_pending(problem: Problem, state: State) -> Array:
    """Whether [] a member of the front still owes its follower a restart."""
    if (checks := state.own.refinement.checks) is None:
        return jnp.array(False)
    return multistart.pending_restarts(problem, state.archive, checks.multimodal, True).any()


def exhausted(
    problem: Problem, state: State, offer: Offer, closed: Array, before: Ledger, now: Ledger
) -> Array:
    """Whether [] a generation has shown that what remains of a budget buys nothing more.

    It spent nothing; or its search was `closed` by a budget that restarts do not use up. A final
    front that owes no restart has converged instead.
    """
    unused = (now._replace(allowance=before.allowance).left == before.left) & closed
    # Without children, the proposals may merely have had no move to try.
    idle = (now.spent.sum() == 0) & ((offer.used.leaders > 0) | closed | offer.final)
    return jnp.where(has_pending(problem, state), idle, (idle | unused) & ~offer.final)


def _has_repeated(state: State) -> Array:
    """Whether [] a search has just ended, and further ones are unlikely to bring anything."""
    series, times = state.own.searches, jnp.where(state.budgeted, _WITH_BUDGET[1], 1)
    enough = (series.agreeing >= times * _AGREEING) | (series.barren >= times * _BARREN)
    hopeless = ~state.feasible[0] & (series.ended >= jnp.maximum(times, _FRUITLESS))
    return (series.age == 0) & ~series.leading & (enough | hopeless)


def _with_calm(state: State) -> State:
    """`state` with its count of the generations in which its front has made no progress."""
    violation, own = state.archive.violation[0], state.own
    feasible, closer = violation == 0, violation < searches.CLOSER * own.violation
    calm = jnp.where(feasible, state.watch.reading[0] < TOLERANCE, ~closer)
    own = own._replace(violation=jnp.where(closer | feasible, violation, own.violation))
    return state._replace(calm=jnp.where(calm, state.calm + 1, 0), own=own)


def judge(problem: Problem, state: State) -> State:
    """Stop once the front stands still, or the searches repeat it, and no restart is owed."""
    state = state._replace(watch=h_metric.measure(state.watch, h_metric.MARGIN))
    if state.own.searches is None:
        state = _with_calm(state)
        ended = state.calm >= _patience(state)
    else:
        ended = _has_repeated(state)
    ended &= ~has_pending(problem, state)
    reasons = {
        Stop.CONVERGED: state.feasible[0] & ended,
        Stop.STALLED: ended,
        Stop.CAP: ~state.budgeted & (state.generation >= _MOST_GENERATIONS),
    }
    return stopped(state, reasons)
