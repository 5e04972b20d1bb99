"""How a free slot sets out: which pair it takes, where it aims, and how the leader moves it."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from ..._model.problem import Problem
from ..._search.ledger import Ledger
from ..._search.pairs import Pairs, choose, join
from ...ops import _random as random
from ...ops._linear import matvec
from ...ops._pairwise import iota, take
from . import response
from .gaps import Gaps, aimed, draw_gaps
from .goals import Goal, draw_goals, isolated
from .plan import Offer, Plan, Round
from .proposals.choice import propose
from .proposals.protocol import Guides, Setting
from .slots import ARCHIVE, EXPLORER, RESTART, SUCCESSOR, Slots, travelled
from .widths import Widths

# Share of the explorers' slots that serve them while the front is being filled, and otherwise.
_EXPLORING_BESIDE, _EXPLORING = 0.1, 0.8
_CHAMPIONS = 0.5  # of the others, which serve the archive's best member for the explorer's goal
_FILLING, _FILLING_FULL = 0.75, 0.15  # of the rest, which fill a gap; and once the archive is full
_RETRY, _RETRY_PIECE = 0.3, 0.7  # shares of slots that go on from their own last pair


def _champions(archive: Pairs, theirs: Goal) -> Array:
    """The member [Nu] that is best for each explorer's goal.

    Working on these few brings a large front closer much faster than working on all of it.
    """
    scores = theirs.score(archive.upper[:, None])
    return jnp.argmin(jnp.where(archive.present[:, None], scores, jnp.inf), 0)


class _Start(NamedTuple):
    """What each slot sets out from."""

    base: Pairs  # [B]
    role: Array  # [B]
    directed: Array  # [B] its goal is an explorer's
    filling: Array  # [B] its goal lies in its gap


def _start(
    key: Array, now: Round, offer: Offer, theirs: Goal, stepping: Array, gaps: Gaps | None
) -> _Start:
    slots, own, archive = now.slots, now.explorers, now.archive
    slot, leaders, size = iota(len(slots.role)), len(own.idle), len(archive.x)
    held, u = archive.present.sum(dtype=np.int32), random.uniform(key, (5, len(slot)))
    owner, owned = slot % leaders, slot < leaders
    eager = (
        offer.calm
        | (held < jnp.minimum(3 * offer.used.leaders, leaders))
        | take(theirs.relaxed, owner)
    )
    exploring = owned & (u[0] < jnp.where(eager, _EXPLORING, _EXPLORING_BESIDE))
    exploring &= take(own.pairs.present, owner)
    champion = owned & (u[3] < _CHAMPIONS)
    # A pair that the finish has pushed out of the leader's constraints gets a new try. So does
    # an explorer's last trial, which is only a sample of its piece.
    again = slots.last.settled & (slots.last.upper_violation > 0)
    again &= slots.nearing | (u[1] < _RETRY)
    again = slots.last.present & (again | (stepping & exploring & (u[1] < _RETRY_PIECE)))
    source = jnp.where(champion, take(_champions(archive, theirs), owner), isolated(u[2], held))
    filling = jnp.zeros_like(owned)
    if gaps is not None:
        share = jnp.where(held < size, _FILLING, _FILLING_FULL)
        filling = gaps.exists & (u[4] < share) & ~(champion | exploring | again | now.waiting)
        source = jnp.where(filling, gaps.rows[0], source)
    source = jnp.where(exploring, size + slot, source)
    source = jnp.where(again, size + 2 * leaders + slot, source)
    source = jnp.where(now.waiting | (held == 0), size + leaders + owner, source)
    role = jnp.where(now.waiting | exploring, EXPLORER, ARCHIVE)
    role = jnp.where(now.waiting & take(own.spent, owner), SUCCESSOR, role).astype(np.int32)
    base = take(join(archive, own.pairs, offer.children, slots.last), source)
    return _Start(base, role, champion | (role != ARCHIVE), filling)


def _guides(now: Round, used: Widths) -> Guides:
    slots, rows = now.slots, used.slots(len(now.slots.role))
    dx, dy = travelled(slots)
    learned = slots.points.local.response
    slid = dy if learned is None else (dy - matvec(learned, dx)) * (slots.role != RESTART)[:, None]
    explorers = take((now.explorers.pairs.x, now.explorers.pairs.y), rows[: len(rows) // 2])
    x, y = join(
        (now.archive.x, now.archive.y), explorers, take((slots.points.x, slots.points.y), rows)
    )
    held = now.archive.present.sum(dtype=np.int32)
    return Guides(x, y, held, len(now.explorers.idle) + len(slots.role), take(slid, rows[1::2]))


def set_out(
    problem: Problem,
    plan: Plan,
    key: Array,
    index: Array,
    now: Round,
    offer: Offer,
    theirs: Goal,
    free: Array,
    kept: Array,
) -> tuple[Slots, Array, Ledger]:
    """The slots as if each took a pair and moved it in round `index`, and which `free` [B] do.

    `theirs` [Nu] is the explorers' goal, and the round has planned for `kept` [] evaluations.
    """
    slots, keys = now.slots, random.split(key, 5)
    stepping = jnp.stack([one.repeats(problem, index) for one in plan.proposals]).any()
    several = len(theirs.scale) > 1 and plan.parts.filling
    gaps = draw_gaps(keys[3], now.archive, theirs.scale, len(free)) if several else None
    base, role, directed, filling = _start(keys[0], now, offer, theirs, stepping, gaps)
    if plan.parts.learned_response and slots.moves is not None:
        learned = response.refit(problem, base.local.response, base.x, base.y, slots.moves)
        base = base._replace(local=base.local._replace(response=learned))
    goal, partner = draw_goals(keys[1], base, now.archive, theirs.scale)
    if gaps is not None:
        across = take(now.archive._replace(local=None), gaps.rows[1])
        goal = aimed(keys[4], goal, gaps, base, across, filling)
        partner = choose(filling, across, partner)
    goal = goal._replace(
        target=choose(directed, join(theirs.target, theirs.target), goal.target),
        relaxed=(role != ARCHIVE) & join(theirs.relaxed, theirs.relaxed),
    )
    moving = free & ~now.waiting & base.present
    around = partner, role != ARCHIVE, goal, now.archive, _guides(now, offer.used), offer.used
    setting = Setting(problem, plan.follower, plan.timed, index, offer.age, base, *around, kept)
    end, ledger = propose(plan.proposals, keys[2], setting, moving, now.ledger)
    moved = (end.x != base.x).any(1) | (end.y != base.y).any(1)
    started = slots._replace(
        points=slots.points._replace(x=end.x, y=end.y, local=end.local),
        role=role,
        origin=join(base.x, base.y, axis=1),
        x_only=end.x_only,
    )
    return started, free & base.present & ((end.wanted & moved) | ~base.settled), ledger
