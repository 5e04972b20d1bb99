"""Going on from an archive that was found by another version, or for other functions."""

import jax
import jax.numpy as jnp
import numpy as np

from ..._followers import finish
from ..._followers.iterate import MOST_ITERATIONS, Local, begin
from ..._model.degrees import Degree
from ..._model.problem import Problem
from ..._search import ledger as counting
from ..._search.archive import update_archive
from ..._search.evaluation import evaluate
from ..._search.pairs import Pairs, choose
from ..._search.state import State
from ...ops import _random as random
from ...ops._pairwise import take
from .audit_cost import audit_cost
from .multistart import UNEXAMINED, grades
from .slots import as_pairs


def unexamined(archive: Pairs, blank: Local) -> Pairs:
    """`archive` with `blank` knowledge of its followers, none of which is examined yet."""
    restarts = jnp.where(archive.present, UNEXAMINED, 0).astype(np.int32)
    return archive._replace(local=blank._replace(restarts=restarts))


def is_inherited(state: State) -> bool:
    """Whether `state`, on the host, goes on with members that were never examined."""
    return not state.done and bool((state.archive.local.restarts == UNEXAMINED).any())


def examine(degree: Degree, reserve: int, problem: Problem, state: State) -> State:
    """Finish the followers of such members again, leaving `reserve` evaluations and the audit's."""
    old, refinement = state.archive, state.own.refinement
    ledger = state.ledger.keeping(reserve + audit_cost(old))
    each = finish.cost(problem, degree, 1) + 2

    def iterate(index: int, carry: tuple) -> tuple:
        points, ledger = carry
        allowed = jnp.cumsum(points.busy) * each <= ledger.left - due.sum()
        return finish.finish(
            problem, degree, random.fold(state.key, index), points, allowed, 1, ledger
        )

    due = old.present & (old.local.restarts == UNEXAMINED)
    due &= jnp.cumsum(due) <= ledger.left // (2 * each)
    values, ledger = evaluate(problem, "lower", old.x, old.y, due, ledger)
    start = begin(problem, old.x, old.y, values, old.local), ledger
    points, ledger = jax.lax.fori_loop(0, MOST_ITERATIONS, iterate, start)
    ended = due & ~points.busy
    upper, ledger = evaluate(problem, "upper", points.x, points.y, ended, ledger)
    pairs = choose(ended, as_pairs(points, upper, ended), old)
    archive = update_archive(pairs, take(pairs, slice(1))._replace(present=jnp.zeros(1, bool)))
    return state._replace(
        archive=archive,
        grades=grades(problem, archive, refinement.scrutiny, refinement.noise),
        counts=counting.add(state.counts, ledger.spent),
    )
