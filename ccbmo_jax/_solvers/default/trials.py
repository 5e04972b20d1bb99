"""How the slots test unproven followers in a round: by restarts, and by challenges."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ..._followers.protocol import Method
from ..._followers.restarts import multistart
from ..._followers.restarts.challenge import Sources, apart, challenge, compare
from ..._followers.restarts.multistart import Checks, same_leader
from ..._model.problem import Problem
from ..._search.evaluation import Values
from ..._search.pairs import Pairs, choose, join
from ...ops import _random as random
from ...ops._pairwise import iota, take
from .goals import isolated
from .plan import Offer, Plan, Round
from .slots import ARCHIVE, RESTART, Slots, as_pairs

# Shares of the slots that restart followers: while the front is small; once a restart has won; and
# otherwise, when the front needs the slots.
_WHILE_SMALL, _IF_MULTIMODAL, _OTHERWISE = 1 / 4, 1 / 8, 1 / 40


def _last(count: int) -> slice:
    """The slots, of `count`, that may restart followers."""
    return slice(max(count - multistart.MOST_SLOTS, 0), count)


def restart_slots(
    key: Array, checks: Checks | None, archive: Pairs, used: Array, closing: Array
) -> Array:
    """Which `used` [B] slots restart a follower if idle: all that may if the run is `closing`.

    Until then a quarter of them do while the front is small, and fewer once it needs the slots.
    """
    if checks is None:
        return jnp.zeros_like(used)
    count, members = used.sum(dtype=np.int32), multistart.unproven(archive).sum(dtype=np.int32)
    share = jnp.where(
        members < count // 2, _WHILE_SMALL, jnp.where(checks.multimodal, _IF_MULTIMODAL, _OTHERWISE)
    )
    others = jnp.where(closing, 0, jnp.floor(count * (1 - share) + random.uniform(key, ())))
    allowed = used & (iota(len(used)) >= _last(len(used)).start)
    return allowed & (jnp.cumsum(used) > others) & (members > 0)


def restart(
    follower: Method,
    problem: Problem,
    key: Array,
    slots: Slots,
    new: Slots,
    chosen: Array,
    sources: Sources,
    checks: Checks,
    final: Array,
) -> tuple[Slots, Array]:
    """Put restarts into the `chosen` [B] slots of `new`; returns the objectives [B, M] to beat."""
    archive, rows, keys = sources.archive, _last(len(chosen)), random.split(key, 2)
    running = (slots.role == RESTART) & ~_ended(follower, slots)
    pending = (same_leader(archive, slots.points.x[rows]) & running[rows]).sum(1, dtype=np.int32)
    due = jnp.maximum(
        multistart.pending_restarts(problem, archive, checks.multimodal, final) - pending, 0
    )
    member, before = multistart.assign(keys[0], archive, due, chosen[rows])
    members = take(archive, member)
    number = members.local.restarts + take(pending, member) + before
    y = multistart.starts(follower, problem, keys[1], members, number, sources)
    members, y = take((members, y), jnp.maximum(iota(len(chosen)) - rows.start, 0))
    points = new.points
    x, y, local, origin = choose(
        chosen,
        (members.x, y, members.local, join(members.x, members.y, axis=1)),
        (points.x, points.y, points.local, new.origin),
    )
    new = new._replace(
        points=points._replace(x=x, y=y, local=local),
        role=jnp.where(chosen, RESTART, new.role),
        origin=origin,
        x_only=new.x_only & ~chosen,
    )
    return new, jnp.where(chosen[:, None], members.lower, -jnp.inf)


def _ended(follower: Method, slots: Slots) -> Array:
    """Which slots [B] hold a restart that has arrived or is given up."""
    over = ~slots.points.busy | (slots.points.age >= follower.most_iterations)
    return (slots.role == RESTART) & over


def _verdicts(
    problem: Problem, slots: Slots, archive: Pairs, ended: Array
) -> tuple[Slots, Pairs, Array, Array]:
    """Settle the restarts that have `ended` [B].

    Returns which [B] won, and which found another answer that is as good.
    """
    points, rows = slots.points, _last(len(ended))
    beats, matches = compare(points.local, points.reference, points.values)
    other = ended & apart(problem, points.y, slots.origin[:, points.x.shape[1] :])
    same = same_leader(archive, points.x[rows])
    restarts = archive.local.restarts + (same & ended[rows]).sum(1, dtype=np.int32)
    # An equal answer has survived all that the member has.
    survived = jnp.where(same & archive.present[:, None], restarts[:, None], 0).max(0)
    survived = jnp.where(other & ~beats, jnp.pad(survived, (rows.start, 0)), 0)
    won = other & beats
    points = points._replace(local=points.local._replace(restarts=survived))
    slots = slots._replace(points=points, contested=slots.contested | won)
    return (
        slots,
        archive._replace(local=archive.local._replace(restarts=restarts)),
        won,
        other & matches,
    )


@jax.named_scope("challenges")
def test_followers(
    problem: Problem,
    plan: Plan,
    key: Array,
    now: Round,
    offer: Offer,
    worked: Array,
    allowed: Array,
) -> tuple[Round, Array]:
    """Test the followers that the `worked` [B] slots have finished, and some of the archive's.

    A beaten slot goes on from the winner, and a beaten member leaves. Also returns which slots [B]
    have a pair to offer.
    """
    checks = now.checks
    assert checks is not None
    sources = Sources(offer.solved, now.archive, checks.winners)
    count, rows, keys = len(worked), _last(len(worked)), random.split(key, 3)
    follower, slots = plan.follower, now.slots
    ended, members_y = worked & _ended(follower, slots), slots.origin[:, slots.points.x.shape[1] :]
    points, ledger = follower.merged(problem, slots.points, members_y, ended, now.ledger)
    slots, archive, won, equal = _verdicts(
        problem, slots._replace(points=points), now.archive, ended
    )
    points, offered = slots.points, worked & ((slots.role != RESTART) | equal)
    checks = multistart.timed(checks, points.age, ended)
    slot = iota(count)[rows] - rows.start
    u = random.uniform(keys[0], slot.shape)
    members = take(archive, isolated(u, archive.present.sum(dtype=np.int32)))
    paid = slot < jnp.minimum(allowed.sum(), len(slot)) * jnp.minimum(checks.effort, 1)
    members = members._replace(present=members.present & members.settled & paid)
    unknown = Values(slots.last.upper, slots.last.upper, slots.last.upper_violation)
    # A small budget samples followers that have given no cause for doubt. The audit sees them all.
    sampled = ~offer.used.hurried | (random.uniform(keys[2], (count,)) < checks.effort)
    both = join(as_pairs(points, unknown, offered & ~points.busy & sampled), members)
    both = both._replace(present=both.present & ~both.local.proven & plan.parts.challenges)
    beaten, y, values, ledger = challenge(
        follower, problem, keys[1], both, sources, checks.effort, count, ledger
    )
    # A follower without a feasible y has lost nothing to the first one that is.
    defeated = beaten & (both.lower_violation == 0)
    false = join(
        (points.x[rows], points.reference[rows], won[rows]),
        (members.x, members.lower, beaten[count:]),
    )
    archive, pairs, checks = multistart.evict(archive, now.explorers.pairs, checks, *false)
    checks = multistart.adapt(checks, (defeated.sum() + won.sum()) / count, won.any())
    again = follower.init(problem, points.x, y[:count], take(values, slice(count)), points.local)
    slots = slots._replace(
        points=choose(beaten[:count], again, points),
        role=jnp.where(beaten[:count] & (slots.role == RESTART), ARCHIVE, slots.role),
        x_only=slots.x_only & ~beaten[:count],
        contested=slots.contested | defeated[:count],
    )
    explorers = now.explorers._replace(pairs=pairs)
    return Round(slots, explorers, checks, archive, now.waiting, ledger), offered
