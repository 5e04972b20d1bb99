"""Algorithm 1: one generation of the leader's search."""

from __future__ import annotations

from typing import TYPE_CHECKING

import jax
import jax.numpy as jnp
from jax import Array

from .._model.problem import Problem
from .._search import ledger as counting
from .._search.archive import update_archive
from .._search.pairs import Pairs, flatten, join
from ..ops import _random as random
from ..ops import nearest
from ..ops._dominance import standardise
from ..ops._pairwise import iota, repeats, take
from ..ops._selection import select_groups
from ..ops._variation import distinct_three
from .breeding import vary
from .clusters import cluster
from .followers import search_followers
from .lanes import round_cost
from .refinement import refine
from .starts import nearest_parents, start_followers, with_given
from .state import State
from .stopping import judge

if TYPE_CHECKING:
    from .ccbmo import CCBMO


def generation(problem: Problem, solver: CCBMO, state: State) -> State:
    """Advance `state` by one generation. The first one solves the random initial leaders."""
    keys = random.split(random.fold(state.key, state.generation), 6)
    allowance = jnp.where(state.done, 0, counting.remaining(state.budget, state.counts[:3]))
    ledger = counting.Ledger(jnp.zeros_like(state.counts[:, 0]), allowance)
    unit = problem._x_box.unit if solver._refines else 1

    with jax.named_scope("matching and clustering"):
        x = _children(problem, solver, keys[0], state)
        match = nearest(x / unit, state.solved.x[:, 0] / unit)
        clusters = cluster(keys[1], x / unit, solver.clustering and state.generation > 0)
        start = start_followers(problem, solver, keys[2], state, x, match, clusters)
    with jax.named_scope("follower search"):
        reserve = round_cost(problem, solver)
        solved, ledger = search_followers(
            problem, solver, keys[3], x, start, clusters, ledger, reserve
        )
    if solver._refines:
        assert state.lanes is not None
        picks = _picks(problem, keys[4], state, solved)
        lanes, archive, last, ledger = refine(
            problem, solver, keys[5], state.lanes, state.archive, picks, solved, ledger
        )
        pool = jax.tree.map(lambda leaf: leaf[:, None], join(archive, last))
        parents = flatten(select_leaders(pool, solver.upper_size))
        state = state._replace(solved=solved, parents=parents, lanes=lanes)
    else:
        state = state._replace(solved=select_leaders(join(state.solved, solved), solver.upper_size))
        archive = update_archive(state.archive, flatten(solved))
    counts = counting.add(state.counts, ledger.spent)
    return judge(
        problem,
        solver,
        state._replace(generation=state.generation + 1, counts=counts, archive=archive),
    )


def _children(problem: Problem, solver: CCBMO, key: Array, state: State) -> Array:
    """New leaders [Nu, Dx]: random at first, then by differential evolution."""
    box, first = problem._x_box, state.generation == 0
    parents = state.solved.x[:, 0] if state.parents is None else state.parents.x
    donor_key, variation_key, sample_key = random.split(key, 3)
    donors = take(parents, distinct_three(donor_key, (len(parents),), len(parents)))
    bred = vary(solver, variation_key, parents, donors, box)
    x = jnp.where(first, box.sample(sample_key, (len(parents),)), bred)
    return box.snap(with_given(x, problem._x_start, first))


def _picks(problem: Problem, key: Array, state: State, solved: Pairs) -> Pairs:
    """From each solved set, the pair [Nu] that is best for the leader in a random objective."""
    assert state.parents is not None
    tasks = iota(len(solved.x))
    objective = random.integers(key, tasks.shape, solved.upper.shape[-1])
    value = take(solved.upper.swapaxes(1, 2), (tasks, objective))
    violation = solved.violation
    best = jnp.argmin(jnp.where(violation == violation.min(1, keepdims=True), value, jnp.inf), 1)
    picks = take(solved, (tasks, best))
    local = nearest_parents(problem, state.parents, picks.x).local
    return picks._replace(settled=jnp.zeros_like(picks.settled), local=local)


@jax.named_scope("leader selection")
def select_leaders(sets: Pairs, count: int) -> Pairs:
    """The `count` distinct leaders of `sets` [n, k] whose pairs NSGA-II's order reaches first.

    A leader that occurs twice competes with its later set only after every distinct one.
    """
    f, v = standardise(sets.upper, sets.violation, sets.present)
    again = repeats(sets.x[:, 0], sets.present.any(1))
    v = jnp.where(again[:, None] & sets.present, jnp.finfo(v.dtype).max, v)
    return take(sets, select_groups(jnp.where(v[..., None] > 0, jnp.inf, f), v, count))
