"""Multistart on the followers of archive members that are not proven, and what it leads to.

The leader seeks out every x at which a follower has stopped in the wrong basin. So each member
owes some searches from other starts. Members that have paid are also kept in a reserve, from which
they return if the pair that displaced them turns out false.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..._followers.enumeration import grid_point, grid_size
from ..._followers.noise import Noise
from ..._model.problem import Problem
from ..._search.archive import update_archive
from ..._search.pairs import Pairs, choose, join
from ...ops import _random as random
from ...ops._pairwise import iota, take
from .challenge import RIVALS, Sources, Winners, other_answers

MOST_SLOTS = 64  # that restart followers at once
_WINNERS = 32
# Restarts for a whole front, whose neighbours share their basins; and after one has shown a member
# false, for the front and at least for each member.
_SHARED, _SHARED_IN_DOUBT, _EACH_IN_DOUBT = 32, 96, 4
_SMALL_GRID = 64  # points of a mixed follower's grid, each of which then gets a restart
_SEASONED = 3  # generations in the archive, after which a member joins the reserve
_FIRST_ITERATIONS, _MEMORY = 6, 10  # a restart's assumed length; restarts in its running mean
_EFFORT = 0.25, 12  # least and most bouts of challenges in a round
UNCHECKED, LOCAL, PROVEN = range(3)
UNEXAMINED = -1  # the restarts of a member that this solver has not finished itself
# The effort grows by this factor in a round in which more than this share of the slots was beaten,
# and otherwise fades by this one.
_GROWTH, _ALARMING, _FADING = 2, 1 / 40, 0.85


class Scrutiny(NamedTuple):
    """What a run has learned of its follower's false optima."""

    winners: Winners
    effort: Array  # [] bouts of challenges in a round
    doubt: Array  # [] a restart has beaten a pair that had survived its challenges
    iterations: Array  # [] that a restart takes, as a running mean
    reserve: Pairs  # [A]


def blank_scrutiny(archive: Pairs) -> Scrutiny:
    """Nothing learned yet, beside the empty `archive`."""
    some = take(archive, jnp.zeros(_WINNERS, np.int32))
    winners, one = Winners(some.x, some.y, some.present), jnp.ones(())
    return Scrutiny(winners, one, jnp.array(False), _FIRST_ITERATIONS * one, archive)


def unproven(archive: Pairs) -> Array:
    """Which rows [A] are points of the front that might be false."""
    return (archive.violation == 0) & ~archive.local.proven


def required(problem: Problem, archive: Pairs, doubt: Array) -> Array:
    """How many restarts [] each unproven member must survive."""
    members = jnp.maximum((archive.violation == 0).sum(dtype=np.int32), 1)
    count = jnp.where(doubt, jnp.maximum(_SHARED_IN_DOUBT // members, _EACH_IN_DOUBT), 0)
    count = jnp.maximum(count, _SHARED // members)
    if not problem.y_kinds.stepped:
        return count
    grid = grid_size(problem.y_box)
    return jnp.maximum(count, jnp.where(grid <= _SMALL_GRID, grid, 0))


def owed(problem: Problem, archive: Pairs, doubt: Array, final: Array | bool) -> Array:
    """Restarts [A] that each member still owes. A `final` front owes at least one a point."""
    count = jnp.maximum(required(problem, archive, doubt), final)
    return jnp.where(unproven(archive), jnp.maximum(count - archive.local.restarts, 0), 0)


def grades(
    problem: Problem, archive: Pairs, scrutiny: Scrutiny | None, noise: Noise | None
) -> Array:
    """UNCHECKED, LOCAL or PROVEN for each row [A]."""
    paid = False if scrutiny is None else owed(problem, archive, scrutiny.doubt, False) == 0
    grade = jnp.where(archive.local.proven, PROVEN, jnp.where(paid, LOCAL, UNCHECKED))
    sound = (archive.violation == 0) & (noise is None or ~noise.harmful)
    return jnp.where(sound, grade, UNCHECKED).astype(np.int32)


def same_leader(pairs: Pairs, x: Array) -> Array:
    """Which of `pairs` [n] have each of `x` [k, Dx], as [n, k]."""
    return (pairs.x[:, None] == x).all(-1)


def assign(key: Array, archive: Pairs, due: Array, free: Array) -> tuple[Array, Array]:
    """A member [k] for each `free` [k] slot, and how many slots before it got the same.

    Those with restarts `due` [A] come first. Slots beyond them draw any unproven member.
    """
    place, ends = jnp.cumsum(free, dtype=np.int32) - 1, jnp.cumsum(due, dtype=np.int32)
    debtor = jnp.minimum((ends <= place[:, None]).sum(1, dtype=np.int32), len(due) - 1)
    open_rows = jnp.cumsum(unproven(archive), dtype=np.int32)
    drawn = random.integers(key, free.shape, open_rows[-1])
    anyone = jnp.minimum((open_rows <= drawn[:, None]).sum(1, dtype=np.int32), len(due) - 1)
    return jnp.where(place < ends[-1], debtor, anyone), place - take(ends - due, debtor)


def starts(problem: Problem, key: Array, members: Pairs, number: Array, sources: Sources) -> Array:
    """Where restart `number` [k] begins [k, Dy] for each of `members` [k]."""
    box, keys, slots = problem.y_box, random.split(key, 3), iota(len(number))
    style = random.integers(keys[0], number.shape, 3 * RIVALS)
    near = take(other_answers(problem, keys[1], members, sources), (style % RIVALS, slots))
    new = (style < RIVALS) & (near != members.y).any(1)
    y = choose(new, near, box.sample_scales(keys[2], number.shape, members.y))
    if not problem.y_kinds.stepped:
        return y
    listed = (number[:, None] < grid_size(box)) & (grid_size(box) <= _SMALL_GRID) & (box.step > 0)
    return jnp.where(listed, grid_point(box, number), y)


def without(pairs: Pairs, x: Array, lower: Array, beaten: Array) -> Pairs:
    """`pairs` [n] less those with the `x` [k, Dx] and `lower` [k, Ml] of a `beaten` [k] one."""
    false = same_leader(pairs, x) & (pairs.lower[:, None] == lower).all(-1) & beaten
    return pairs._replace(present=pairs.present & ~false.any(1))


def evict(
    archive: Pairs, explorers: Pairs, scrutiny: Scrutiny, x: Array, lower: Array, beaten: Array
) -> tuple[Pairs, Pairs, Scrutiny]:
    """Remove the `beaten` [k] pairs everywhere, and bring back what they had displaced."""

    def purge(archive: Pairs, explorers: Pairs, reserve: Pairs) -> tuple[Pairs, Pairs, Pairs]:
        archive, explorers, reserve = (
            without(pairs, x, lower, beaten) for pairs in (archive, explorers, reserve)
        )
        return update_archive(archive, reserve), explorers, reserve

    archive, explorers, reserve = lax.cond(
        beaten.any(), purge, lambda *same: same, archive, explorers, scrutiny.reserve
    )
    return archive, explorers, scrutiny._replace(reserve=reserve)


def remember(scrutiny: Scrutiny, key: Array, pairs: Pairs, won: Array) -> Scrutiny:
    """Keep one of the `pairs` [B] that `won` [B] among the winners, over the oldest."""
    won &= pairs.lower_violation == 0
    slot = jnp.argmax(won * random.uniform(key, won.shape), keepdims=True)
    longer = join(take(Winners(pairs.x, pairs.y, won), slot), scrutiny.winners)
    winners = jax.tree.map(lambda leaf: leaf[:-1], longer)
    return scrutiny._replace(winners=choose(won.any(), winners, scrutiny.winners))


def adapt(scrutiny: Scrutiny, defeats: Array, missed: Array) -> Scrutiny:
    """Follow the share of slots with `defeats`, and whether challenges had `missed` one."""
    # A follower that has shown one false optimum will have more.
    effort = jnp.clip(scrutiny.effort * jnp.where(defeats > _ALARMING, _GROWTH, _FADING), *_EFFORT)
    return scrutiny._replace(effort=effort, doubt=scrutiny.doubt | missed)


def timed(scrutiny: Scrutiny, ages: Array, ended: Array) -> Scrutiny:
    """Add the `ages` [B] of the restarts that `ended` [B] to the running mean."""
    total = _MEMORY * scrutiny.iterations + (ages * ended).sum()
    return scrutiny._replace(iterations=total / (_MEMORY + ended.sum()))


def bank(problem: Problem, archive: Pairs, scrutiny: Scrutiny) -> Scrutiny:
    """After a generation, the members that have paid join the reserve."""
    local = archive.local
    tried = local.proven | (local.restarts > 0) | (local.generations >= _SEASONED)
    paid = (archive.violation == 0) & tried & (owed(problem, archive, scrutiny.doubt, False) == 0)
    reserve = update_archive(scrutiny.reserve, archive._replace(present=paid))
    return scrutiny._replace(reserve=reserve)
