"""All follower populations of all clusters evolve in one loop."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..._model.problem import Problem
from ..._search import h_metric
from ..._search.evaluation import FAILED, evaluate
from ..._search.ledger import Ledger
from ..._search.pairs import Pairs, choose, join
from ..._search.placement import per_task
from ...ops import _random as random
from ...ops import nondominated, nsga2_select
from ...ops._pairwise import take
from ...ops._variation import distinct_three
from .breeding import Variation
from .clusters import Clusters

# The paper's sigma, epsilon and stall length for followers.
_MIN_GENERATIONS, _TOLERANCE, _STALL = 10, 1e-3, 5


class Members(NamedTuple):
    """Follower populations. `upper_violation` is infinite until the leader has been asked."""

    y: Array  # [T, n, Dy]
    lower: Array  # [T, n, Ml]
    lower_violation: Array  # [T, n]
    upper: Array  # [T, n, Mu]
    upper_violation: Array  # [T, n]


class _Search(NamedTuple):
    members: Members
    watch: h_metric.Watch | None
    active: Array
    generation: Array
    ledger: Ledger


def _born(
    problem: Problem, x: Array, y: Array, active: Array, ledger: Ledger
) -> tuple[Members, Ledger]:
    found, ledger = evaluate(problem, "lower", x[:, None], y, active[:, None], ledger)
    unknown = jnp.zeros((*y.shape[:2], len(problem.upper_names)), y.dtype)
    return Members(y, found.objectives, found.violation, unknown, unknown[..., 0] + jnp.inf), ledger


def _ask_leader(
    problem: Problem, x: Array, members: Members, wanted: Array, ledger: Ledger
) -> tuple[Members, Ledger]:
    new = wanted & (members.upper_violation == jnp.inf) & (members.lower_violation == 0)
    found, ledger = evaluate(problem, "upper", x[:, None], members.y, new, ledger)
    known = members.upper, members.upper_violation
    upper, violation = choose(new, (found.objectives, found.violation), known)
    return members._replace(upper=upper, upper_violation=violation), ledger


def _front(members: Members) -> Array:
    def front(objectives: Array, violation: Array) -> Array:
        return nondominated(objectives, violation, violation < jnp.inf)

    return per_task(front, members.lower, members.lower_violation, cost=members.y.shape[1] ** 2)


def _survivors(members: Members, front: Array, by_leader: Array) -> tuple[Members, Array]:
    """One task's better half, and which of them are non-dominated for the follower."""
    objectives, violation = members.lower, members.lower_violation
    width = max(objectives.shape[1], members.upper.shape[1])
    lower, upper = (
        jnp.pad(f, ((0, 0), (0, width - f.shape[1]))) for f in (objectives, members.upper)
    )
    objectives = jnp.where(by_leader, upper, lower)
    mask = jnp.where(by_leader, front, violation < jnp.inf)
    # The leader's constraints have no say: they would favour followers that stop short.
    violation = jnp.where(by_leader, members.upper_violation >= FAILED, violation)
    return take((members, front), nsga2_select(objectives, len(front) // 2, violation, mask))


def _breed(problem: Problem, vary: Variation, key: Array, y: Array, clusters: Clusters) -> Array:
    """Offspring [T, Nl, Dy], each from three donors anywhere in its task's cluster."""
    size, box = y.shape[1], problem.y_box
    donor_key, variation_key = random.split(key, 2)
    drawn = distinct_three(donor_key, y.shape[:2], clusters.size[:, None] * size)
    donors = take(
        y, (clusters.mate(lax.div(drawn, np.int32(size))), lax.rem(drawn, np.int32(size)))
    )
    return vary(variation_key, y, donors, box)


def _converged(search: _Search) -> _Search:
    watch = per_task(
        h_metric.measure, search.watch, cost=h_metric.WINDOW * search.members.y.shape[1] ** 2
    )
    done = (watch.reading[:, 0] < _TOLERANCE) | (watch.unchanged >= _STALL - 1)
    return search._replace(watch=watch, active=search.active & ~done)


def search_followers(
    problem: Problem,
    key: Array,
    x: Array,
    start: Array,
    clusters: Clusters,
    ledger: Ledger,
    vary: Variation,
    generations: int,
    reserve: int,
) -> tuple[Pairs, Ledger]:
    """Solve the follower for each leader in `x` [T, Dx], from `start` [T, Nl, Dy].

    Returns pairs [T, Nl], present where they are non-dominated for their follower. At least
    `reserve` evaluations are left unspent.
    """
    tasks, size, _ = start.shape
    watched = generations > _MIN_GENERATIONS

    def goes_on(search: _Search) -> Array:
        # A generation costs Nl follower and at most 2 Nl leader evaluations a task, and Nl more
        # are kept for the leader's look at the final sets.
        worst = size * (3 * search.active.sum(dtype=np.int32) + tasks) + reserve
        within = (search.generation < generations) & (worst <= search.ledger.left)
        return search.active.any() & within

    def evolve(search: _Search) -> _Search:
        members, watch, generation = search.members, search.watch, search.generation
        active = search.active & goes_on(search)  # under vmap, a finished loop still runs
        offspring = _breed(problem, vary, random.fold(key, generation), members.y, clusters)
        children, ledger = _born(problem, x, offspring, active, search.ledger)
        merged = join(members, children, axis=1)
        front = _front(merged)
        # The leader chooses only where the follower's first front does not fit.
        crowded = active & ((front & (merged.lower_violation == 0)).sum(1) > size)
        merged, ledger = _ask_leader(problem, x, merged, front & crowded[:, None], ledger)
        kept, front = per_task(_survivors, merged, front, crowded, cost=4 * size**2)
        search = _Search(choose(active, kept, members), watch, active, generation + 1, ledger)
        if watch is None:
            return search
        watch = h_metric.record(watch, generation, kept.lower, front & (kept.lower_violation == 0))
        search = search._replace(watch=watch)
        return lax.cond(generation >= _MIN_GENERATIONS, _converged, lambda same: same, search)

    everyone = jnp.ones(tasks, bool)
    members, ledger = _born(problem, x, start, everyone, ledger)
    watch = h_metric.blank_watch((tasks,), size, len(problem.lower_names)) if watched else None
    search = _Search(members, watch, everyone, jnp.int32(0), ledger)
    search = lax.while_loop(goes_on, evolve, search)
    front = _front(search.members)
    final, ledger = _ask_leader(problem, x, search.members, front, search.ledger)
    leaders = jnp.broadcast_to(x[:, None], (tasks, size, x.shape[1]))
    violations = final.upper_violation, final.lower_violation
    return Pairs(leaders, final.y, final.upper, final.lower, *violations, front, front), ledger
