"""How a free lane sets out: which pair it takes, where it aims, and how the leader moves it."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._model.problem import Problem
from .._search.ledger import Ledger
from .._search.pairs import Pairs, choose, join
from ..ops import _random as random
from ..ops._linear import matvec
from ..ops._pairwise import iota, take
from . import descent, pieces, proposals, response
from .aims import Aim, isolated, take_aim
from .lanes import ARCHIVE, EXPLORER, RESTART, SUCCESSOR, Lanes, travelled
from .method import Method, Offer, Round
from .moves import Guides

# Share of the explorers' lanes that serve them while the front is being filled, and otherwise.
_EXPLORING_BESIDE, _EXPLORING = 0.1, 0.8
# Share of moves that are finished whatever the prediction says, in a large front and a small one.
UNSCREENED, _UNSCREENED_FEW = 0.05, 0.35
_RETRY, _RETRY_PIECE = 0.5, 0.7  # shares of lanes that go on from their own last pair


class _Departure(NamedTuple):
    """Where the leader has moved each pair."""

    x: Array  # [B, Dx]
    y: Array  # [B, Dy]
    wanted: Array  # [B] it is worth finishing
    instructive: Array  # [B] y has only followed x
    ledger: Ledger


def cost(problem: Problem, method: Method) -> int:
    """Most evaluations that one lane spends on setting out."""
    walk = proposals.cost(problem) + (method.optimizer is not None) * descent.COST
    return max(walk, pieces.cost(problem) * pieces.applies(problem, method.degree))


def promising(upper: Array, violation: Array, archive: Pairs) -> Array:
    """Whether a finished pair with these values [B, Mu] and `violation` [B] would join."""
    limit = archive.violation[:, None]
    covered = (archive.upper[:, None] <= upper).all(-1) & (limit == 0)
    return ~(covered | (limit < violation)).any(0)


def _champions(archive: Pairs, theirs: Aim) -> Array:
    """The member [Nu] that is best for each explorer's aim.

    Working on these few brings a large front closer much faster than working on all of it.
    """
    scores = theirs.score(archive.upper[:, None])
    return jnp.argmin(jnp.where(archive.present[:, None], scores, jnp.inf), 0)


def _bases(
    key: Array, now: Round, offer: Offer, theirs: Aim, stepping: Array
) -> tuple[Pairs, Array, Array]:
    """The pair [B] that each lane would set out from, its role, and if it has an explorer's aim."""
    lanes, own, archive = now.lanes, now.explorers, now.archive
    lane, leaders, size = iota(len(lanes.role)), len(own.idle), len(archive.x)
    held, u = archive.present.sum(dtype=np.int32), random.uniform(key, (3, len(lane)))
    owner, owned = lane % leaders, lane < leaders
    eager = offer.calm | (held < leaders) | take(theirs.relaxed, owner)
    exploring = owned & (u[0] < jnp.where(eager, _EXPLORING, _EXPLORING_BESIDE))
    exploring &= take(own.pairs.present, owner)
    champion = owned & (lane % 2 == 1)
    # A pair that the finish has pushed out of the leader's constraints gets a new try. So does
    # an explorer's last trial, which is only a sample of its piece.
    again = lanes.last.settled & (lanes.last.upper_violation > 0) & (u[1] < _RETRY)
    again = lanes.last.present & (again | (stepping & exploring & (u[1] < _RETRY_PIECE)))
    source = jnp.where(champion, take(_champions(archive, theirs), owner), isolated(u[2], held))
    source = jnp.where(exploring, size + lane, source)
    source = jnp.where(again, size + 2 * leaders + lane, source)
    source = jnp.where(now.waiting | (held == 0), size + leaders + owner, source)
    role = jnp.where(now.waiting | exploring, EXPLORER, ARCHIVE)
    role = jnp.where(now.waiting & take(own.spent, owner), SUCCESSOR, role).astype(np.int32)
    base = take(join(archive, own.pairs, offer.children, lanes.last), source)
    return base, role, champion | (role != ARCHIVE)


def _guides(now: Round) -> Guides:
    lanes = now.lanes
    dx, dy = travelled(lanes)
    slid = (dy - matvec(lanes.points.local.response, dx)) * (lanes.role != RESTART)[:, None]
    x, y = join(*((part.x, part.y) for part in (now.archive, now.explorers.pairs, lanes.points)))
    held = now.archive.present.sum(dtype=np.int32)
    return Guides(x, y, held, len(now.explorers.idle) + len(lanes.role), slid[1::2])


def _walk(
    problem: Problem,
    method: Method,
    key: Array,
    now: Round,
    base: Pairs,
    partner: Pairs,
    role: Array,
    aim: Aim,
    moving: Array,
) -> _Departure:
    keys, guides = random.split(key, 3), _guides(now)
    end, first, ledger = proposals.walk(
        problem, keys[0], base, partner, guides, aim, moving, now.ledger
    )
    if method.optimizer is not None:
        end, ledger = descent.descend(
            problem, method.optimizer, keys[1], end, aim, base.local, moving, ledger
        )
    few = (guides.held < len(now.explorers.idle)) | (role != ARCHIVE)
    chance = random.uniform(keys[2], few.shape) / jnp.where(few, _UNSCREENED_FEW, UNSCREENED)
    # On a plateau of the prediction a walk cannot move, and the prediction may be wrong.
    still = (end.x == base.x).all(1) & (end.y == base.y).all(1)
    blind = (chance < 1) | (still & few)
    end = choose(blind, first, end)
    wanted = blind | (role != ARCHIVE) | promising(end.upper, end.violation, now.archive)
    return _Departure(end.x, end.y, wanted | (chance < 2), ~end.slid, ledger)


def set_out(
    problem: Problem,
    method: Method,
    key: Array,
    index: Array,
    now: Round,
    offer: Offer,
    theirs: Aim,
    free: Array,
) -> tuple[Lanes, Array, Ledger]:
    """The lanes as if each took a pair and moved it in round `index`, and which `free` [B] do.

    `theirs` [Nu] is the explorers' aim.
    """
    lanes, keys = now.lanes, random.split(key, 3)
    piecewise = pieces.applies(problem, method.degree)
    stepping = jnp.isin(index, jnp.array(pieces.rounds(problem))) & piecewise
    base, role, directed = _bases(keys[0], now, offer, theirs, stepping)
    learned = response.refit(problem, base.local.response, base.x, base.y, lanes.moves)
    base = base._replace(local=base.local._replace(response=learned))
    aim, partner = take_aim(keys[1], base, now.archive, theirs.scale)
    aim = aim._replace(
        target=choose(directed, join(theirs.target, theirs.target), aim.target),
        relaxed=(role != ARCHIVE) & join(theirs.relaxed, theirs.relaxed),
    )
    moving = free & ~now.waiting & base.present

    def walk() -> _Departure:
        return _walk(problem, method, keys[2], now, base, partner, role, aim, moving)

    def step() -> _Departure:
        x, y, ledger = pieces.step(problem, keys[2], base, aim, moving & base.settled, now.ledger)
        return _Departure(x, y, moving, jnp.zeros_like(moving), ledger)

    end = lax.cond(stepping, step, walk) if piecewise else walk()
    x, y = choose(moving, (end.x, end.y), (base.x, base.y))
    moved = (x != base.x).any(1) | (y != base.y).any(1)
    started = lanes._replace(
        points=lanes.points._replace(x=x, y=y, local=base.local),
        role=role,
        origin=join(base.x, base.y, axis=1),
        instructive=end.instructive & moving,
    )
    return started, free & base.present & ((end.wanted & moved) | ~base.settled), end.ledger
