"""How a free slot sets out: which pair it takes, where it aims, and how the leader moves it."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..._model.problem import Problem
from ..._search.ledger import Ledger
from ..._search.pairs import Pairs, choose, join
from ...ops import _random as random
from ...ops._linear import matvec
from ...ops._pairwise import iota, take
from . import descent, pieces, response, walks
from .gaps import Gaps, aimed, draw_gaps
from .goals import Goal, draw_goals, isolated
from .method import Method, Offer, Round
from .moves import Guides
from .slots import ARCHIVE, EXPLORER, RESTART, SUCCESSOR, Slots, travelled
from .widths import Widths

# Share of the explorers' slots that serve them while the front is being filled, and otherwise.
_EXPLORING_BESIDE, _EXPLORING = 0.1, 0.8
# Share of moves that are finished whatever the prediction says, in a large front and a small one.
UNSCREENED, _UNSCREENED_FEW = 0.05, 0.35
_CHAMPIONS = 0.5  # of the others, which serve the archive's best member for the explorer's goal
_FILLING, _FILLING_FULL = 0.75, 0.15  # of the rest, which fill a gap; and once the archive is full
_GRAIN = 0.02  # in ranges of the front, for a search as narrow as one leader
_RETRY, _RETRY_PIECE = 0.3, 0.7  # shares of slots that go on from their own last pair


class _Departure(NamedTuple):
    """Where the leader has moved each pair."""

    x: Array  # [B, Dx]
    y: Array  # [B, Dy]
    wanted: Array  # [B] it is worth finishing
    x_only: Array  # [B] y has only followed x
    ledger: Ledger


def _piecewise(problem: Problem, method: Method) -> bool:
    return method.parts.piece_steps and pieces.applies(problem, method.degree)


def cost(problem: Problem, method: Method) -> int:
    """Most evaluations that one slot spends on setting out."""
    return max(
        walks.cost(problem, method.parts),
        descent.cost(problem, method.degree) * (method.optimizer is not None),
        pieces.cost(problem) * _piecewise(problem, method),
    )


def promising(upper: Array, violation: Array, archive: Pairs) -> Array:
    """Whether a finished pair with these values [B, Mu] and `violation` [B] would join."""
    limit = archive.violation[:, None]
    covered = (archive.upper[:, None] <= upper).all(-1) & (limit == 0)
    return ~(covered | (limit < violation)).any(0)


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
    slid = (dy - matvec(slots.points.local.response, dx)) * (slots.role != RESTART)[:, None]
    explorers = take((now.explorers.pairs.x, now.explorers.pairs.y), rows[: len(rows) // 2])
    x, y = join(
        (now.archive.x, now.archive.y), explorers, take((slots.points.x, slots.points.y), rows)
    )
    held = now.archive.present.sum(dtype=np.int32)
    return Guides(x, y, held, len(now.explorers.idle) + len(slots.role), take(slid, rows[1::2]))


def _walk(
    problem: Problem,
    method: Method,
    key: Array,
    now: Round,
    used: Widths,
    base: Pairs,
    partner: Pairs,
    role: Array,
    goal: Goal,
    moving: Array,
) -> _Departure:
    keys, guides = random.split(key, 3), _guides(now, used)
    if method.optimizer is not None:
        free = descent.free_variables(problem, keys[1], base) & moving[:, None]
        moving &= ~free.any(1)
    end, first, ledger = walks.walk(
        problem, method.parts, keys[0], base, partner, guides, goal, moving, now.ledger
    )
    if method.optimizer is not None:
        end, ledger = descent.descend(
            problem, method.degree, method.optimizer, base, end, goal, free, ledger
        )
        first = choose(moving, first, end)
    few = (guides.held < used.leaders) | (role != ARCHIVE)
    chance = random.uniform(keys[2], few.shape) / jnp.where(few, _UNSCREENED_FEW, UNSCREENED)
    # On a plateau of the prediction a walk cannot move, and the prediction may be wrong.
    still = (end.x == base.x).all(1) & (end.y == base.y).all(1)
    blind = (chance < 1) | (still & few)
    end = choose(blind, first, end)
    # A front of few points gains nothing from a step that is far finer than their spacing.
    grain = _GRAIN / used.leaders * goal.scale * (used.hurried & (len(goal.scale) > 1))
    new = (jnp.abs(end.upper - base.upper) >= grain).any(1) | (end.violation < base.upper_violation)
    wanted = blind | ((role != ARCHIVE) & new)
    wanted |= promising(end.upper + grain, end.violation, now.archive)
    wanted |= (chance < 2) | (not method.parts.screening)
    return _Departure(end.x, end.y, wanted, ~end.slid, ledger)


def set_out(
    problem: Problem,
    method: Method,
    key: Array,
    index: Array,
    now: Round,
    offer: Offer,
    theirs: Goal,
    free: Array,
) -> tuple[Slots, Array, Ledger]:
    """The slots as if each took a pair and moved it in round `index`, and which `free` [B] do.

    `theirs` [Nu] is the explorers' goal.
    """
    slots, keys = now.slots, random.split(key, 5)
    piecewise = _piecewise(problem, method)
    stepping = jnp.isin(index, pieces.rounds(problem)) if piecewise else jnp.array(False)
    several = len(theirs.scale) > 1 and method.parts.filling
    gaps = draw_gaps(keys[3], now.archive, theirs.scale, len(free)) if several else None
    base, role, directed, filling = _start(keys[0], now, offer, theirs, stepping, gaps)
    if method.parts.learned_response:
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

    def walk() -> _Departure:
        return _walk(problem, method, keys[2], now, offer.used, base, partner, role, goal, moving)

    def step() -> _Departure:
        x, y, ledger = pieces.step(problem, keys[2], base, goal, moving & base.settled, now.ledger)
        return _Departure(x, y, moving, jnp.zeros_like(moving), ledger)

    end = lax.cond(stepping, step, walk) if piecewise else walk()
    x, y = choose(moving, (end.x, end.y), (base.x, base.y))
    moved = (x != base.x).any(1) | (y != base.y).any(1)
    started = slots._replace(
        points=slots.points._replace(x=x, y=y, local=base.local),
        role=role,
        origin=join(base.x, base.y, axis=1),
        x_only=end.x_only & moving,
    )
    return started, free & base.present & ((end.wanted & moved) | ~base.settled), end.ledger
