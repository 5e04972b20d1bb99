"""MOBEA-DPL's archive, whose points keep their families and are refined within them.

A point's `local` is its family's row in the table, or `ORPHAN`.
"""

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..._model.problem import Problem
from ..._search.ledger import Ledger
from ..._search.members import Members, answers, ask_leader, born, unasked
from ..._search.pairs import Pairs, choose, flatten, join
from ...ops import _random as random
from ...ops import nondominated
from ...ops._dominance import beats, standardise
from ...ops._niching import chords, directions, from_minimum, unit_vectors
from ...ops._pairwise import fold, iota, on_cpu, places, smallest, take, tiled
from . import operators
from .families import Families, stored, survive

ORPHAN = -1  # a point from a run whose families were not stored in this form
_BATCH = 16  # families that survive together, so that the work follows their number


def pruned(archive: Pairs, new: Pairs) -> Pairs:
    """The front of `archive` [A] and `new` [k]; if too large, the nearest to each direction."""
    pool = join(archive, new)
    front = nondominated(pool.upper, pool.violation, pool.present)
    rays = jnp.asarray(directions(len(archive.x), pool.upper.shape[1]), pool.upper.dtype)
    points = unit_vectors(from_minimum(pool.upper, front))

    def nearest(ray: Array) -> Array:
        return jnp.argmin(jnp.where(front, chords(ray[None], points)[0], jnp.inf))

    def thinned() -> Array:
        return jnp.zeros_like(front).at[tiled(nearest, len(front), rays)].set(True)

    kept = lax.cond(front.sum() > len(rays), thinned, lambda: front)
    return take(pool._replace(present=kept), smallest((~kept).astype(np.int32), len(archive.x)))


def _owned(archive: Pairs, rows: int) -> Array:
    """Which `rows` of the table have a point in `archive`."""
    owners = jnp.where(archive.present & (archive.local != ORPHAN), archive.local, rows)
    return jnp.zeros(rows, bool).at[owners].set(True, mode="drop")


def admit(
    archive: Pairs, table: Families, families: Families, found: Pairs
) -> tuple[Pairs, Families]:
    """Add the answers `found` [N, n] of new `families` [N], which take free rows of the `table`."""
    rows = smallest(_owned(archive, len(table.x)).astype(np.int32), len(families.x))
    found = found._replace(local=jnp.broadcast_to(rows[:, None], found.present.shape))
    return pruned(archive, flatten(found)), stored(table, rows, families)


def _unbeaten(children: Members, owner: Array, kin: Members) -> Array:
    """Which `children` [A] no sibling or `kin` [A, 2 n] dominates for the follower."""
    f, v = standardise(children.lower, children.lower_violation, children.lower_violation < jnp.inf)
    kin_f, kin_v = standardise(kin.lower, kin.lower_violation)
    beaten = beats(jnp.moveaxis(kin_f, -1, 0), kin_v, f.T[..., None], v[:, None]).any(1)

    def by_sibling(other_f: Array, other_v: Array, other_owner: Array) -> Array:
        return (other_owner == owner) & beats(other_f, other_v, f.T, v)

    return ~fold("max", by_sibling, beaten | (v == jnp.inf), f, v, owner)


def _broods(owner: Array, priority: Array, live: Array, shape: tuple[int, ...]) -> Array:
    """For each family, the rows [K, n] of its first n `live` [A] children; A where it has fewer."""
    place = places(jnp.where(live, owner, ORPHAN), priority)
    empty = jnp.full(shape, len(owner), np.int32)
    return empty.at[owner, jnp.where(live, place, shape[1])].set(iota(len(owner)), mode="drop")


def refine(
    problem: Problem, key: Array, archive: Pairs, table: Families, ledger: Ledger
) -> tuple[Pairs, Families, Ledger]:
    """One round, in which each archived y has a child within its family."""
    keys, count, size = random.split(key, 2), len(archive.x), table.shared.shape[1]
    owner, live = jnp.maximum(archive.local, 0), archive.present & (archive.local != ORPHAN)
    live = ledger.affords(live, 2)
    two = take(table.preferred.y, (owner, operators.donors(keys[0], (count,), size)))
    y = operators.vary(keys[0], archive.y, two, problem.y_box)
    children, ledger = born(problem, archive.x, y[:, None], live, ledger)
    kin = join(*take((table.spread, table.preferred), owner), axis=1)
    best = _unbeaten(flatten(children), owner, kin)[:, None]
    children, ledger = ask_leader(problem, archive.x, children, best, ledger)
    found = flatten(answers(archive.x, children, best & ~unasked(children)))

    broods = _broods(owner, iota(count) + count * ~best[:, 0], live, table.shared.shape)
    parents = broods[:, 0] < count
    order = smallest((~parents).astype(np.int32), len(parents))
    batch = min(_BATCH if on_cpu() else max(_BATCH, count // size), len(order))

    def some(index: Array, carry: tuple[Families, Ledger]) -> tuple[Families, Ledger]:
        table, ledger = carry
        first = jnp.minimum(index * batch, len(order) - batch)
        rows = lax.dynamic_slice_in_dim(order, first, batch)
        due = take(parents, rows) & (first + iota(batch) >= index * batch)
        brood, old = take(broods, rows), take(table, rows)
        young = take(flatten(children), jnp.minimum(brood, count - 1))
        absent = jnp.where((brood < count) & due[:, None], young.lower_violation, jnp.inf)
        young = young._replace(lower_violation=absent)
        new, _, ledger = survive(problem, random.fold(keys[1], index), old, young, False, ledger)
        return stored(table, rows, choose(due, new, old)), ledger

    batches = -(-parents.sum(dtype=np.int32) // batch)
    table, ledger = lax.fori_loop(0, batches, some, (table, ledger))
    return pruned(archive, found._replace(local=archive.local)), table, ledger
