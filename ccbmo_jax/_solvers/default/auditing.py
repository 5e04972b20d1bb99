"""What the audit asks of the default solver's own state."""

from typing import Any

import jax.numpy as jnp
from jax import Array

from ..._followers.protocol import Method
from ..._followers.restarts import multistart
from ..._followers.restarts.challenge import Sources, challenge
from ..._model.problem import Problem
from ..._search import ledger as counting
from ..._search.archive import update_archive
from ..._search.state import State
from ...ops import _random as random
from ...ops._pairwise import take

_AUDIT_STREAM = 2**31  # of the run's key, beyond those of its generations


def challenged(follower: Method, problem: Problem, state: State, due: Array) -> tuple[Array, Any]:
    """Which of the `due` [A] members a rival beats, with all that the run has learned; the cost."""
    sources = Sources(state.own.solved, state.archive, state.own.refinement.checks.winners)
    key = random.fold(random.fold(state.key, _AUDIT_STREAM), state.generation)
    pairs, ledger = state.archive._replace(present=due), counting.fresh()
    beaten, _, _, ledger = challenge(
        follower, problem, key, pairs, sources, jnp.ones(()), 0, ledger
    )
    return beaten, ledger.spent


def without(follower: Method, problem: Problem, state: State, failed: Array) -> State:
    """`state` less the `failed` [A] members, and less those that new values leave dominated."""
    old, refinement = state.archive, state.own.refinement
    kept = old._replace(present=old.present & ~failed)
    archive = update_archive(kept, take(kept, slice(1)))
    if (checks := refinement.checks) is not None:
        archive, population, checks = multistart.evict(
            archive, refinement.population, checks, old.x, old.lower, failed
        )
        refinement = refinement._replace(population=population, checks=checks)
    grades = multistart.grades(follower, problem, archive, refinement.checks, refinement.noise)
    return state._replace(
        archive=archive, grades=grades, own=state.own._replace(refinement=refinement)
    )
