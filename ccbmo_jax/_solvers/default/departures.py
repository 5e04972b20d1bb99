"""How a free slot sets out: which pair it takes, where it aims, and how the leader moves it."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from ..._model.problem import Problem
from ..._search.archive import covered
from ..._search.ledger import Ledger
from ..._search.pairs import WORST_SETTLED, Pairs, choose, join
from ...ops import _random as random
from ...ops._linear import matvec
from ...ops._pairwise import iota, take
from . import response
from .gaps import aimed, draw_gaps
from .goals import draw_goals, front_scale
from .plan import Offer, Plan, Round
from .proposals.choice import propose
from .proposals.protocol import Guides, Setting
from .slots import Slots, travelled
from .widths import Widths

_RESTORING = 0.7  # share of the pairs that only a leader's constraint kept off the front
_FILLING, _FILLING_FULL = 0.8, 0.25  # of the slots, which fill a gap; and once the archive is full


def _guides(problem: Problem, now: Round, offer: Offer) -> Guides:
    slots, population, children = now.slots, now.population, offer.children
    x = join(now.archive.x, choose(population.present, population.x, children.x), children.x)
    (dx, dy), learned = travelled(slots), slots.points.local.response
    slid = dy if learned is None else (dy - matvec(learned, dx)) * ~slots.restarting[:, None]
    held, used = now.archive.present.sum(dtype=np.int32), iota(len(slid)) % offer.used.slots
    tried = slots.moves and response.coverage(slots.moves, problem.x_box.reach(now.archive.x[0]))
    return Guides(x, held, 2 * len(children.x), take(slid, used), tried)


def _climbers(plan: Plan, last: Pairs, used: Widths) -> tuple[Array, Array]:
    """From whose `last` pair [B] each slot would climb, and whether [B] it does.

    In a race the slots of one child share the best that any of them has reached.
    """
    slot, size = iota(plan.slots), plan.slots // plan.leaders
    teams = jnp.maximum(used.slots // size, 1)
    mates = jnp.where(used.racing, slot % teams + teams * iota(size)[:, None], slot)
    violation, value = take((last.violation, last.upper[:, 0]), mates)
    best = jnp.argmin(jnp.where(violation == violation.min(0), value, jnp.inf), 0)
    climber = take(mates, (best, slot))
    return climber, take(last.present, climber) & (used.racing | (slot < used.nursery // 2))


def _narrowly_missed(last: Pairs, archive: Pairs) -> Array:
    """Which of `last` [B] would join the front, but for a constraint of the leader's."""
    broken = (last.violation > 0) & (last.violation < WORST_SETTLED)
    return broken & ~covered(archive, last.upper)


def set_out(
    problem: Problem,
    plan: Plan,
    key: Array,
    index: Array,
    now: Round,
    offer: Offer,
    free: Array,
    kept: Array,
) -> tuple[Slots, Array, Ledger]:
    """The slots as if each took a pair and moved it in round `index`, and which `free` [B] do.

    The round has planned for `kept` [] evaluations.
    """
    slots, archive, keys = now.slots, now.archive, random.split(key, 6)
    slot, size, leaders = iota(len(free)), len(archive.x), len(offer.children.x)
    held = archive.present.sum(dtype=np.int32)
    u, scale = random.uniform(keys[0], (4, len(free))), front_scale(archive, offer.children)

    # Each slot's pair is a row of the archive, the children or the slots' last.
    child = now.waiting | (held == 0)
    climber, climbing = _climbers(plan, slots.last, offer.used)
    climbing &= ~child
    restoring = _narrowly_missed(slots.last, archive) & ~child & (u[0] < _RESTORING)
    climber, climbing = jnp.where(climbing, climber, slot), climbing | restoring
    # The square favours the top of the archive, which holds its ends and its most isolated members.
    source = random.below(u[1] ** 2, held)
    source = jnp.where(child, size + slot % jnp.maximum(offer.used.leaders, 1), source)
    source = jnp.where(climbing, size + leaders + climber, source)
    partner, gaps = random.below(u[2], held), None
    if len(scale) > 1:
        gaps = draw_gaps(keys[1], archive, scale, len(free))
        share = jnp.where(held < size, _FILLING, _FILLING_FULL)
        filling = gaps.exists & (u[3] < share) & (source < size)
        source, partner = jnp.where(filling, gaps.rows, jnp.stack([source, partner]))
    base = take(join(archive, offer.children, slots.last), source)
    other = choose(held > 0, take(archive._replace(local=None), partner), base._replace(local=None))

    if slots.moves is not None:
        learned = response.refit(problem, base.local.response, base.x, base.y, slots.moves)
        base = base._replace(local=base.local._replace(response=learned))
    goal = draw_goals(keys[2], base, scale)
    goal = goal if gaps is None else aimed(keys[3], goal, gaps, base, other, filling)
    around = base, other, climbing, goal, archive, _guides(problem, now, offer), kept
    setting = Setting(problem, plan.follower, plan.timed, index, offer.used.slots, *around)
    moving = free & ~now.waiting & base.present
    end, ledger = propose(plan.proposals, keys[4], setting, moving, now.ledger)
    moved = (end.x != base.x).any(1) | (end.y != base.y).any(1)
    started = slots._replace(
        points=slots.points._replace(x=end.x, y=end.y, local=end.local),
        restarting=jnp.zeros_like(free),
        climbing=climbing,
        origin=join(base.x, base.y, axis=1),
        x_only=end.x_only,
    )
    return started, free & base.present & (moved | ~base.settled), ledger
