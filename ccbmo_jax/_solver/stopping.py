"""When the leader's search ends."""

from __future__ import annotations

from typing import TYPE_CHECKING

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._model.problem import Problem
from .._search import h_metric, ledger
from . import multistart
from .audit_cost import audit_cost
from .refinement import restart_budget
from .state import State, Stop

if TYPE_CHECKING:
    from .ccbmo import CCBMO

# The paper's sigma, epsilon and stall length for the leader, and its caps on evaluations.
_MIN_GENERATIONS, _TOLERANCE, _STALL = 40, 1e-3, 6
UPPER_CAP, LOWER_CAP = 50_000, 1_000_000
# Calm generations before the default solver stops. A user who sets a budget is ready to spend it.
_PATIENCE, _PATIENCE_WITH_BUDGET = 10, 100
_MOST_GENERATIONS = 2000
_RESTART_SHARE = 5  # the last restarts get at most one part in this many of a budget


def _published(solver: CCBMO, state: State) -> tuple[State, dict[Stop, Array]]:
    ripe = state.generation > _MIN_GENERATIONS
    watch = lax.cond(ripe, h_metric.measure, lambda same: same, state.watch)
    assert solver._caps is not None
    left = [
        ledger.remaining(ledger.to_digits(cap), count[None])
        for cap, count in zip(solver._caps, state.counts, strict=False)
    ]
    return state._replace(watch=watch), {
        Stop.CONVERGED: watch.reading[0] < _TOLERANCE,
        Stop.STALLED: watch.unchanged >= _STALL - 1,
        Stop.CAP: jnp.minimum(*left) == 0,
    }


def _patience(state: State) -> Array:
    searching = jnp.where(state.feasible[0], 1, 4) * _PATIENCE
    return jnp.where(state.budget[0] < ledger.BASE, _PATIENCE_WITH_BUDGET, searching)


def closing(problem: Problem, solver: CCBMO, state: State) -> tuple[Array, Array]:
    """When the default solver stops searching, and only tests the front that it has.

    Returns whether it does now, and with how many evaluations left it would.
    """
    assert state.refinement is not None
    need = restart_budget(problem, solver._method(problem), state.refinement, state.archive)
    most = ledger.remaining(state.budget, state.counts[:0]) // _RESTART_SHARE
    floor = jnp.where(need > 0, jnp.minimum(need, most) + solver._least_cost(problem), 0)
    nearly_capped = (state.generation >= _MOST_GENERATIONS - _PATIENCE) & (
        state.budget[0] >= ledger.BASE
    )
    return (state.calm >= _patience(state)) | nearly_capped, floor


def _recommended(problem: Problem, state: State) -> tuple[State, dict[Stop, Array]]:
    assert state.refinement is not None
    watch = h_metric.measure(state.watch, margin=0.1)
    violation = state.archive.violation[0]
    feasible, closer = violation == 0, violation < 0.99 * state.violation
    calm = jnp.where(jnp.where(feasible, watch.reading[0] < _TOLERANCE, ~closer), state.calm + 1, 0)
    ended = calm >= _patience(state)
    if (scrutiny := state.refinement.scrutiny) is not None:
        ended &= ~multistart.owed(problem, state.archive, scrutiny.doubt, True).any()
    violation = jnp.where(closer | feasible, violation, state.violation)
    return state._replace(watch=watch, calm=calm, violation=violation), {
        Stop.CONVERGED: feasible & ended,
        Stop.STALLED: ended,
        Stop.CAP: (state.budget[0] >= ledger.BASE) & (state.generation >= _MOST_GENERATIONS),
    }


def out_of_budget(problem: Problem, solver: CCBMO, state: State) -> Array:
    """Whether the budget cannot pay for the least generation, and the audit after it."""
    kept = audit_cost(state.archive) if solver._refines else 0
    return ledger.remaining(state.budget, state.counts[:3]) - kept < solver._least_cost(problem)


@jax.named_scope("stopping")
def judge(problem: Problem, solver: CCBMO, state: State) -> State:
    """Set `stop` after a generation."""
    watch = h_metric.record(state.watch, state.generation, state.archive.upper, state.feasible)
    state = state._replace(watch=watch)
    if solver.stopping is not None:
        reasons = {Stop.RULE: jnp.reshape(solver.stopping(state), ()).astype(bool)}
    else:
        state, reasons = (
            _recommended(problem, state) if solver._refines else _published(solver, state)
        )
    reasons[Stop.BUDGET] = out_of_budget(problem, solver, state)
    stop = jnp.int32(Stop.RUNNING.value)
    for reason, holds in reversed(reasons.items()):
        stop = jnp.where(holds, np.int32(reason.value), stop)
    return state._replace(stop=stop)
