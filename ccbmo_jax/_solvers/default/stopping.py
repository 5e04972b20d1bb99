"""When the default solver's search ends."""

import jax.numpy as jnp
from jax import Array

from ..._model.problem import Problem
from ..._search import h_metric, ledger
from ..._search.state import State, Stop, stopped
from . import multistart
from .method import Method
from .refinement import restart_budget

TOLERANCE = 1e-3  # of the H-metric, as published
# Calm generations before it stops. A user who sets a budget is ready to spend it, and a run that
# has found nothing feasible has nothing to lose by going on.
PATIENCE, _PATIENCE_WITH_BUDGET, _PATIENCE_WHILE_INFEASIBLE = 10, 100, 40
_CLOSER = 0.99  # of the least violation so far: what counts as progress while infeasible
_MOST_GENERATIONS = 2000  # without a budget, so that a front which never settles ends
_RESTART_SHARE = 5  # the last restarts get at most one part in this many of a budget


def _patience(state: State) -> Array:
    searching = jnp.where(state.feasible[0], PATIENCE, _PATIENCE_WHILE_INFEASIBLE)
    return jnp.where(state.budgeted, _PATIENCE_WITH_BUDGET, searching)


def closing(problem: Problem, method: Method, state: State, least_cost: int) -> tuple[Array, Array]:
    """When the solver stops searching, and only tests the front that it has.

    Returns whether it does now, and with how many evaluations left it would.
    """
    need = restart_budget(problem, method, state.own.refinement, state.archive)
    most = ledger.remaining(state.budget, state.counts[:0]) // _RESTART_SHARE
    floor = jnp.where(need > 0, jnp.minimum(need, most) + least_cost, 0)
    nearly_capped = (state.generation >= _MOST_GENERATIONS - PATIENCE) & ~state.budgeted
    return (state.calm >= _patience(state)) | nearly_capped, floor


def judge(problem: Problem, state: State) -> State:
    """Count the calm generations, and stop once there are enough and no restart is owed."""
    watch, own = h_metric.measure(state.watch, h_metric.MARGIN), state.own
    violation = state.archive.violation[0]
    feasible, closer = violation == 0, violation < _CLOSER * own.violation
    calm = jnp.where(jnp.where(feasible, watch.reading[0] < TOLERANCE, ~closer), state.calm + 1, 0)
    ended = calm >= _patience(state)
    if (scrutiny := own.refinement.scrutiny) is not None:
        ended &= ~multistart.owed(problem, state.archive, scrutiny.doubt, True).any()
    own = own._replace(violation=jnp.where(closer | feasible, violation, own.violation))
    reasons = {
        Stop.CONVERGED: feasible & ended,
        Stop.STALLED: ended,
        Stop.CAP: ~state.budgeted & (state.generation >= _MOST_GENERATIONS),
    }
    return stopped(state._replace(watch=watch, calm=calm, own=own), reasons)
