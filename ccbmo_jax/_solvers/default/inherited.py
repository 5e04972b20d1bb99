"""Going on from an archive that was found by another version, or for other functions."""

from typing import Any

import jax.numpy as jnp
import numpy as np

from ..._certify.cost import audit_cost
from ..._followers.protocol import Local, Method
from ..._followers.restarts.multistart import UNEXAMINED, grades
from ..._followers.solving import work_on
from ..._model.problem import Problem
from ..._search import ledger as counting
from ..._search.archive import update_archive
from ..._search.evaluation import evaluate
from ..._search.pairs import Pairs, choose
from ..._search.state import State
from ...ops._pairwise import take
from .slots import as_pairs, within_limits


def unexamined(archive: Pairs, blank: Local) -> Pairs:
    """`archive` with `blank` knowledge of its followers, none of which is examined yet."""
    restarts = jnp.where(archive.present, UNEXAMINED, 0).astype(np.int32)
    return archive._replace(local=blank._replace(restarts=restarts))


def is_inherited(state: State) -> bool:
    """Whether `state`, on the host, goes on with members that were never examined."""
    unexamined = state.archive.settled & (state.archive.local.restarts == UNEXAMINED)
    return not state.done and bool(unexamined.any())


def examine(follower: Method, problem: Problem, state: State, reserve: Any = 0) -> State:
    """Solve the followers of such members again, leaving `reserve` evaluations and the audit's."""
    old, refinement = state.archive, state.own.refinement
    ledger = state.ledger.keeping(reserve + audit_cost(old))
    each = follower.cost(problem, 1) + 2
    due = old.present & (old.local.restarts == UNEXAMINED)
    due &= jnp.cumsum(due) <= ledger.left // (2 * each)
    values, ledger = evaluate(problem, "lower", old.x, old.y, due, ledger)
    points = follower.init(problem, old.x, old.y, values, old.local)
    limits = follower.most_iterations, False, due.sum(dtype=np.int32)
    points, ledger = work_on(follower, problem, state.key, points, due, *limits, ledger)
    ended = due & ~points.busy
    upper, ledger = follower.outcome(problem, points, ended, ledger)
    pairs = choose(ended, within_limits(problem, as_pairs(points, upper, ended)), old)
    archive = update_archive(pairs, take(pairs, slice(1))._replace(present=jnp.zeros(1, bool)))
    return state._replace(
        archive=archive,
        grades=grades(follower, problem, archive, refinement.checks, refinement.noise),
        counts=counting.add(state.counts, ledger.spent),
    )
