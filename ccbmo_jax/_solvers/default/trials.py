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
from .plan import Offer, Plan, Round
from .slots import Slots, as_pairs, idle

_RESTARTING = 0.05  # share of the slots that restart followers while the search goes on


def _testing(count: int) -> slice:
    """The slots, of `count`, that may restart followers."""
    return slice(0, min(multistart.MOST_SLOTS, count))


def restart_slots(
    key: Array, checks: Checks | None, archive: Pairs, used: Array, closing: Array
) -> Array:
    """Which `used` [B] slots restart a follower if idle: all that may if the run is `closing`."""
    if checks is None:
        return jnp.zeros_like(used)
    allowed = used & (iota(len(used)) < multistart.MOST_SLOTS)
    drawn = random.uniform(key, used.shape) * allowed.sum() < _RESTARTING * used.sum()
    return allowed & (drawn | closing) & multistart.unproven(archive).any()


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
    archive, rows, keys = sources.archive, _testing(len(chosen)), random.split(key, 2)
    running = slots.restarting & ~idle(follower, slots)
    pending = (same_leader(archive, slots.points.x[rows]) & running[rows]).sum(1, dtype=np.int32)
    due = jnp.maximum(
        multistart.pending_restarts(problem, archive, checks.multimodal, final) - pending, 0
    )
    member, before = multistart.assign(keys[0], archive, due, chosen[rows])
    members = take(archive, member)
    number = members.local.restarts + take(pending, member) + before
    y = multistart.starts(follower, problem, keys[1], members, number, sources)
    members, y = take((members, y), jnp.minimum(iota(len(chosen)), rows.stop - 1))
    points = new.points
    x, y, local, origin = choose(
        chosen,
        (members.x, y, members.local, join(members.x, members.y, axis=1)),
        (points.x, points.y, points.local, new.origin),
    )
    new = new._replace(
        points=points._replace(x=x, y=y, local=local),
        restarting=chosen,
        origin=origin,
        x_only=new.x_only & ~chosen,
    )
    return new, jnp.where(chosen[:, None], members.lower, -jnp.inf)


def _verdicts(
    follower: Method, problem: Problem, slots: Slots, archive: Pairs, ended: Array
) -> tuple[Slots, Pairs, Array, Array]:
    """Settle the restarts that have `ended` [B].

    Returns which [B] won, and which found another answer that is as good.
    """
    points, rows = slots.points, _testing(len(ended))
    beats, matches = compare(points.local, points.reference, points.values)
    other = ended & apart(problem, points.y, slots.origin[:, points.x.shape[1] :])
    won, equal = (ended & one for one in follower.verdict(points, other & beats, other & matches))
    same = same_leader(archive, points.x[rows])
    restarts = archive.local.restarts + (same & ended[rows]).sum(1, dtype=np.int32)
    # An equal answer has survived all that the member has.
    survived = jnp.where(same & archive.present[:, None], restarts[:, None], 0).max(0)
    survived = jnp.where(equal & ~won, jnp.pad(survived, (0, len(ended) - rows.stop)), 0)
    points = points._replace(local=points.local._replace(restarts=survived))
    slots = slots._replace(points=points, contested=slots.contested | won)
    archive = archive._replace(local=archive.local._replace(restarts=restarts))
    return slots, archive, won, equal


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
    count, rows, keys = len(worked), _testing(len(worked)), random.split(key, 3)
    follower, slots = plan.follower, now.slots
    ended, members_y = (
        worked & slots.restarting & idle(follower, slots),
        slots.origin[:, slots.points.x.shape[1] :],
    )
    points, ledger = follower.merged(problem, slots.points, members_y, ended, now.ledger)
    slots, archive, won, equal = _verdicts(
        follower, problem, slots._replace(points=points), now.archive, ended
    )
    points, offered = slots.points, worked & (~slots.restarting | equal)
    checks = multistart.timed(checks, points.age, ended)
    slot, held = iota(rows.stop), archive.present.sum(dtype=np.int32)
    members = take(archive, random.integers(keys[0], slot.shape, held))
    paid = slot < jnp.minimum(allowed.sum(), len(slot)) * jnp.minimum(checks.effort, 1)
    members = members._replace(present=members.present & members.settled & paid)
    unknown = Values(slots.last.upper, slots.last.upper, slots.last.upper_violation)
    # A narrow search samples followers that have given no cause for doubt. The audit sees them all.
    chance = jnp.maximum(checks.effort, offer.used.slots / count)
    sampled = offered & ~points.busy & (random.uniform(keys[2], (count,)) < chance)
    both = join(as_pairs(points, unknown, sampled), members)
    both = both._replace(present=both.present & ~both.local.proven)
    beaten, y, values, ledger = challenge(
        follower, problem, keys[1], both, sources, checks.effort, count, ledger
    )
    # A follower without a feasible y has lost nothing to the first one that is.
    defeated = beaten & (both.lower_violation == 0)
    false = join(
        (points.x[rows], points.reference[rows], won[rows]),
        (members.x, members.lower, beaten[count:]),
    )
    archive, population, checks = multistart.evict(archive, now.population, checks, *false)
    checks = multistart.adapt(checks, (defeated.sum() + won.sum()) / count, won.any())
    again = follower.defeated(problem, points, y[:count], take(values, slice(count)))
    slots = slots._replace(
        points=choose(beaten[:count], again, points),
        restarting=slots.restarting & ~beaten[:count],
        x_only=slots.x_only & ~beaten[:count],
        contested=slots.contested | defeated[:count],
    )
    return Round(slots, population, checks, archive, now.waiting, ledger), offered
