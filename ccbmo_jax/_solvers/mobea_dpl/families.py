"""A leader's two follower populations, and the lower search that evolves them.

One population follows the follower's own front. The other breeds, and among the follower's
non-dominated members it keeps those that the leader prefers.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..._model.problem import Problem
from ..._search import h_metric
from ..._search.ledger import Ledger
from ..._search.members import Members, answers, ask_leader, born, unasked
from ..._search.pairs import Pairs, choose, join
from ..._search.placement import per_task
from ...ops import _random as random
from ...ops import crowding_distance, nondominated
from ...ops._dominance import standardise
from ...ops._niching import nsga3_select, whole_fronts
from ...ops._pairwise import iota, on_cpu, smallest, take
from ...ops._ranking import PACKED, rank_until
from . import operators

_MOST_GENERATIONS = 2000  # of one lower search; the original has no cap, and might never end
# A few searches last many times as long as the others, and on a CPU a masked one costs as much as
# a live one. So there they advance in this many turns, the youngest first.
_CPU_TURNS = 5


class Families(NamedTuple):
    """T leaders, each with two populations of n."""

    x: Array  # [T, Dx]
    spread: Members  # over the follower's front
    preferred: Members  # by the leader
    shared: Array  # [T, n] members of `spread` that are in `preferred` too


def ranks(objectives: Array, violation: Array, live: Array, count: int) -> Array:
    """The fronts [m] of the `live` rows, as far as it takes to rank `count`; m for the rest."""
    rank = rank_until(*standardise(objectives, violation, live), lambda _, total: total >= count)
    return rank if len(rank) <= PACKED else whole_fronts(rank, count)  # peeling stops by itself


def _crowded(objectives: Array, rank: Array, count: int) -> Array:
    """Indices [count] by NSGA-II's survival."""
    cut = jnp.where(rank < len(rank), rank, 0).max()
    room = jnp.minimum(crowding_distance(objectives, rank == cut), objectives.shape[1] + 1)
    return smallest(jnp.where(rank == cut, -room, jnp.where(rank < cut, -jnp.inf, 1)), count)


def survive(
    problem: Problem,
    key: Array,
    families: Families,
    children: Members,
    niched: bool,
    ledger: Ledger,
) -> tuple[Families, Array, Ledger]:
    """The families after their `children` [T, n], and which [T, n] of `spread` are non-dominated.

    `spread` survives by NSGA-III if `niched`, and otherwise by NSGA-II.
    """
    size = families.shared.shape[1]
    merged = join(families.spread, families.preferred, children, axis=1)
    live = ~jnp.pad(families.shared, ((0, 0), (0, 2 * size))) & (merged.lower_violation < jnp.inf)

    def ranked(members: Members, live: Array) -> Array:
        return ranks(members.lower, members.lower_violation, live, size)

    rank = per_task(ranked, merged, live, cost=9 * size**2)
    front = (rank == 0) & (merged.lower_violation == 0)
    by_leader = (front.sum(1) > size) & (children.lower_violation < jnp.inf).any(1)
    wanted = ledger.affords(front & by_leader[:, None] & unasked(merged))
    merged, ledger = ask_leader(problem, families.x, merged, wanted, ledger)
    by_leader &= ~(front & unasked(merged)).any(1)

    def one(key: Array, members: Members, rank: Array, by_leader: Array) -> tuple:
        crowded = _crowded(members.lower, rank, size)
        spread = nsga3_select(key, members.lower, rank, size) if niched else crowded
        liking = ranks(members.upper, members.upper_violation, (rank == 0) & by_leader, size)
        liked = nsga3_select(random.fold(key, 2), members.upper, liking, size)
        preferred = jnp.where(by_leader, liked, crowded)
        shared = (spread[:, None] == preferred).any(1)
        return take(members, spread), take(members, preferred), shared, take(rank, spread) == 0

    keys = random.bits(key, (len(rank), 2))
    *parts, first = per_task(one, keys, merged, rank, by_leader, cost=9 * size**2)
    return Families(families.x, *parts), first, ledger


class _Search(NamedTuple):
    families: Families
    watch: h_metric.Watch
    active: Array  # [T]
    generation: Array  # [T]
    ledger: Ledger


def stored(whole: Any, rows: Array, part: Any) -> Any:
    """The tree `whole` with `part` in its distinct `rows`."""
    return jax.tree.map(lambda a, b: a.at[rows].set(b, unique_indices=True), whole, part)


def lower_search(
    problem: Problem, key: Array, x: Array, start: Array, wanted: Array, ledger: Ledger
) -> tuple[Families, Pairs, Ledger]:
    """Search for the `wanted` [T] of `x` [T, Dx] from `start` [T, n, Dy]; also the answers."""
    tasks, size, _ = start.shape
    batch = max(tasks // _CPU_TURNS, 1) if on_cpu() else tasks

    def goes_on(search: _Search) -> Array:
        # A generation costs n follower and 3 n leader evaluations at most, and the answers n more.
        worst = size * (4 * jnp.minimum(search.active.sum(dtype=np.int32), batch) + tasks)
        return search.active.any() & (worst <= search.ledger.left)

    def evolve(search: _Search) -> _Search:
        keys = random.split(random.fold(key, search.generation.sum()), 2)
        rows = smallest(jnp.where(search.active, search.generation, _MOST_GENERATIONS), batch)
        each = search.families, search.watch, search.active, search.generation
        old, watch, active, generation = take(each, rows)
        active &= goes_on(search)  # under vmap, a finished loop still runs
        drawn = iota(batch)[:, None], operators.donors(keys[0], (batch, size), size)
        y = operators.vary(keys[0], old.preferred.y, take(old.preferred.y, drawn), problem.y_box)
        children, ledger = born(problem, old.x, y, active, search.ledger)
        new, first, ledger = survive(problem, keys[1], old, children, True, ledger)
        watch = jax.vmap(h_metric.record)(watch, generation, new.spread.lower, first)
        stalled = per_task(operators.stalled, watch.fronts, cost=h_metric.WINDOW * size**2)
        generation += active
        going = active & ~(stalled & (generation >= h_metric.WINDOW))
        going &= generation < _MOST_GENERATIONS
        after = stored(each, rows, (choose(active, new, old), watch, going, generation))
        return _Search._make((*after, ledger))

    members, ledger = born(problem, x, start, wanted, ledger)
    families = Families(x, members, members, jnp.ones((tasks, size), bool))
    watch = h_metric.blank_watch((tasks,), size, len(problem.lower_names))
    start_of_search = _Search(families, watch, wanted, jnp.zeros(tasks, np.int32), ledger)
    end = lax.while_loop(goes_on, evolve, start_of_search)
    members = end.families.preferred
    live = members.lower_violation < jnp.inf
    front = per_task(nondominated, members.lower, members.lower_violation, live, cost=size**2)
    members, ledger = ask_leader(problem, x, members, front, end.ledger)
    return end.families._replace(preferred=members), answers(x, members, front), ledger
