"""Algorithm 1: one generation of the leader's search."""

from __future__ import annotations

from typing import TYPE_CHECKING

import jax
import jax.numpy as jnp
from jax import Array

from .._model.problem import Problem
from .._search import ledger as counting
from .._search.archive import update_archive
from .._search.pairs import Pairs, choose, flatten, join
from ..ops import _random as random
from ..ops import nearest
from ..ops._dominance import standardise
from ..ops._pairwise import iota, repeats, take
from ..ops._selection import select_groups
from ..ops._variation import distinct_three
from . import explorers, multistart
from .audit_cost import audit_cost
from .breeding import vary
from .calibration import calibrate
from .clusters import cluster
from .followers import search_followers
from .method import Offer
from .refinement import refine
from .starts import known_pairs, nearest_parents, start_followers, with_given
from .state import State
from .stopping import closing, judge

if TYPE_CHECKING:
    from .ccbmo import CCBMO


def generation(problem: Problem, solver: CCBMO, state: State, host: bool = False) -> State:
    """Advance `state` by one generation. The first one solves the random initial leaders.

    With `host`, a linear follower with stepped variables is solved by HiGHS in a callback.
    """
    keys = random.split(random.fold(state.key, state.generation), 7)
    allowance = jnp.where(state.done, 0, counting.remaining(state.budget, state.counts[:3]))
    ledger = counting.Ledger(jnp.zeros_like(state.counts[:, 0]), allowance)
    if state.refinement is None:
        state, ledger = _published(problem, solver, keys, state, ledger)
    else:
        state, ledger = _refined(problem, solver, keys, state, ledger, host)
    counts = counting.add(state.counts, ledger.spent)
    return judge(problem, solver, state._replace(generation=state.generation + 1, counts=counts))


def _published(
    problem: Problem, solver: CCBMO, keys: list[Array], state: State, ledger: counting.Ledger
) -> tuple[State, counting.Ledger]:
    """The paper's generation: breed leaders, solve their followers, and select."""
    donor_key, child_key, sample_key = random.split(keys[0], 3)
    box, parents = problem._x_box, state.solved.x[:, 0]
    donors = take(parents, distinct_three(donor_key, (len(parents),), len(parents)))
    bred = vary(solver, child_key, parents, donors, box)
    x = jnp.where(state.generation == 0, box.sample(sample_key, (len(parents),)), bred)
    solved, ledger = _solve_children(problem, solver, keys[1:4], state, x, 1, ledger)
    return state._replace(
        solved=select_leaders(join(state.solved, solved), solver.upper_size),
        archive=update_archive(state.archive, flatten(solved)),
    ), ledger


def _solve_children(
    problem: Problem,
    solver: CCBMO,
    keys: list[Array],
    state: State,
    x: Array,
    unit: Array | int,
    ledger: counting.Ledger,
) -> tuple[Pairs, counting.Ledger]:
    """The follower sets [Nu, Nl] of the new leaders `x` [Nu, Dx], which are compared in `unit`."""
    x = problem._x_box.snap(with_given(x, problem._x_start, state.generation == 0))
    with jax.named_scope("matching and clustering"):
        match = nearest(x / unit, state.solved.x[:, 0] / unit)
        clusters = cluster(keys[0], x / unit, solver.clustering and state.generation > 0)
        start = start_followers(problem, solver, keys[1], state, x, match, clusters)
    with jax.named_scope("follower search"):
        reserve = solver._reserve(problem)
        return search_followers(problem, solver, keys[2], x, start, clusters, ledger, reserve)


def _refined(
    problem: Problem,
    solver: CCBMO,
    keys: list[Array],
    state: State,
    ledger: counting.Ledger,
    host: bool,
) -> tuple[State, counting.Ledger]:
    """The default solver's generation: children as published, then rounds of refinement."""
    assert state.refinement is not None
    box, own, method = problem._x_box, state.refinement.explorers, solver._method(problem, host)
    parent_key, child_key, sample_key, chance_key = random.split(keys[0], 4)
    x = vary(solver, child_key, *explorers.parents(parent_key, own, state.archive), box)
    like = jnp.where(state.archive.present[0], state.archive.x[0], box.width)
    anew = (state.generation == 0) | (own.spent & (random.uniform(chance_key, (len(x),)) < 0.5))
    x = choose(anew, box.sample_scales(sample_key, (len(x),), like), x)
    final, floor = closing(problem, solver, state)
    spare = ledger.left - audit_cost(state.archive)
    searching = ledger._replace(allowance=jnp.where(final | (spare <= floor), 0, spare))
    solved, searched = _solve_children(
        problem, solver, keys[1:4], state, x, box.reach(like), searching
    )
    offer = Offer(_picks(problem, keys[4], state, solved), solved, state.calm > 0, final, floor)
    spare, ledger = searched.left - solver._reserve(problem), ledger._replace(spent=searched.spent)
    refined, archive, ledger = calibrate(
        problem,
        keys[6],
        state.generation,
        state.refinement,
        state.archive,
        offer.children,
        spare,
        ledger,
    )
    refined, archive, ledger = refine(problem, method, keys[5], refined, archive, offer, ledger)
    solved = choose(solved.present.any(), solved, state.solved)
    grades = multistart.grades(problem, archive, refined.scrutiny, refined.noise)
    return state._replace(solved=solved, archive=archive, grades=grades, refinement=refined), ledger


def _picks(problem: Problem, key: Array, state: State, solved: Pairs) -> Pairs:
    """From each solved set, the pair [Nu] that is best for the leader in a random objective."""
    tasks = iota(len(solved.x))
    objective = random.integers(key, tasks.shape, solved.upper.shape[-1])
    value = take(solved.upper.swapaxes(1, 2), (tasks, objective))
    violation = solved.violation
    best = jnp.argmin(jnp.where(violation == violation.min(1, keepdims=True), value, jnp.inf), 1)
    picks = take(solved, (tasks, best))
    local = nearest_parents(problem, known_pairs(state), picks.x).local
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
