"""What the default solver adds to a generation: only finished pairs make the front.

In a round, each free slot takes a pair and moves it for the leader. Its follower is then finished,
challenged and offered to the archive. An unfinished pair keeps its slot, so a slow follower holds
up no other.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..._certify.cost import audit_cost
from ..._followers.noise import Noise, blank_noise
from ..._followers.restarts import challenge, multistart
from ..._followers.solving import work_on
from ..._model.problem import Problem
from ..._search.archive import covered, update_archive
from ..._search.evaluation import FAILED, Values, evaluate
from ..._search.ledger import Ledger
from ..._search.pairs import Pairs, blank_pairs, choose, join
from ...ops import _random as random
from ...ops._pairwise import iota
from ..coevolution.starts import row_digest
from . import departures, offspring, population, trials
from .plan import Offer, Plan, Refinement, Round
from .slots import as_pairs, blank_slots, load, remember, vacate, within_limits

_AFTER_SOLVING = 2 * challenge.RIVALS + 1  # evaluations of one slot: its challenges and its leader
_UNPROMISING = 0.1  # share of the followers that are settled although their pair would not join
_SAME = 64  # machine epsilons, within which two values at one x are the same
_SPARE = 2  # times the restarts' expected cost that a budget keeps for them


def blank(problem: Problem, plan: Plan, size: int) -> tuple[Refinement, Pairs]:
    """The start of a run, with its archive [size]."""
    follower = plan.follower
    own, archive = (
        blank_pairs(problem, (n,), follower.blank(problem, (n,))) for n in (plan.leaders, size)
    )
    return Refinement(
        blank_slots(problem, follower, plan.slots),
        own,
        None if follower.is_global else multistart.blank_checks(archive),
        blank_noise(problem) if follower.uses_differences else None,
    ), archive


def solving_cost(problem: Problem, plan: Plan) -> int:
    """Most evaluations that one slot needs for a round in which the leader does not move it."""
    return 1 + plan.follower.cost(problem, plan.follower.iterations) + _AFTER_SOLVING


def slot_cost(problem: Problem, plan: Plan) -> int:
    """The same for any round."""
    moving = max(proposal.cost(problem, plan.follower) for proposal in plan.proposals)
    return moving + solving_cost(problem, plan)


def numbers(problem: Problem, plan: Plan, size: int) -> int:
    """How many numbers the rounds hold at their peak, with an archive of this `size`."""
    known = jax.tree.leaves(jax.eval_shape(lambda: plan.follower.blank(problem, ())))
    local = sum(leaf.size for leaf in known)
    moving = max(proposal.numbers(problem) for proposal in plan.proposals)
    slot = 12 * local + plan.follower.numbers(problem) + moving
    return 6 * local * size + plan.slots * slot


def restart_budget(problem: Problem, plan: Plan, state: Refinement, archive: Pairs) -> Array:
    """About how many evaluations [] the restarts of a whole new front like `archive` take."""
    if state.checks is None:
        return jnp.int32(0)
    count = multistart.required(problem, archive, state.checks.multimodal)
    count *= multistart.unproven(archive).sum(dtype=np.int32)
    each = _SPARE * state.checks.iterations * plan.follower.cost(problem, 1)
    return jnp.minimum(count.astype(float) * each, 2**29).astype(np.int32)


@jax.named_scope("leader moves")
def _refill(
    problem: Problem, plan: Plan, key: Array, index: Array, now: Round, offer: Offer
) -> tuple[Round, Array]:
    """Give free slots new pairs. Also returns the slots [B] that the budget allows."""
    slots, checks, keys = now.slots, now.checks, random.split(key, 3)
    closing = offer.final | (now.ledger.lefts <= offer.floor).any()
    slots, empty = vacate(plan.follower, slots, offer.used.narrowed, now.archive.violation[0] > 0)
    used = iota(plan.slots) < offer.used.slots
    restarting = empty & trials.restart_slots(keys[2], checks, now.archive, used, closing)
    active = ~empty | restarting | (used & ~closing)
    moving = empty & ~restarting & ~now.waiting
    allowed = now.ledger.affords(active & ~moving, solving_cost(problem, plan))
    kept = allowed.sum(dtype=np.int32) * solving_cost(problem, plan)
    allowed |= now.ledger.keeping(kept).affords(active & moving, slot_cost(problem, plan))
    free, restarting = allowed & empty & ~restarting, restarting & allowed
    planned = allowed.sum(dtype=np.int32) * slot_cost(problem, plan)
    new, wanted, ledger = departures.set_out(
        problem, plan, keys[0], index, now, offer, free, planned
    )
    reference = jnp.full_like(new.points.reference, -jnp.inf)
    if checks is not None:
        sources = challenge.Sources(offer.solved, now.archive, checks.winners)
        new, reference = trials.restart(
            plan.follower, problem, keys[1], slots, new, restarting, sources, checks, offer.final
        )
    x, y = new.points.x, new.points.y
    values, ledger = evaluate(problem, "lower", x, y, wanted | restarting, ledger)
    points = plan.follower.init(problem, x, y, values, new.points.local)
    if plan.follower.predictable and len(problem.lower_names) > 1:
        ends, sent = offspring.to_ends(random.fold(key, 4), values.objectives)
        reference = choose(sent & free & now.waiting, ends, reference)
    points = points._replace(reference=reference)
    if checks is not None:
        points = plan.follower.reminded(problem, random.fold(key, 3), points, checks.winners)
    slots = load(slots, empty, new._replace(points=points, contested=jnp.zeros_like(free)))
    return now._replace(slots=slots, waiting=now.waiting & ~free, ledger=ledger), allowed


@jax.named_scope("finish")
def _solve(
    problem: Problem, plan: Plan, key: Array, now: Round, noise: Noise | None, allowed: Array
) -> tuple[Round, Array]:
    """Work on the `allowed` [B] slots; returns those that were worked on, or failed at once."""
    follower, points = plan.follower, now.slots.points
    points = points if noise is None else follower.with_noise(points, noise.bound)
    worked = allowed & (points.busy | (points.values.violation == FAILED))
    if plan.timed or follower.further_iterations:
        count, age = follower.iterations + follower.further_iterations, points.age
        limits = count, plan.timed, _AFTER_SOLVING * allowed.sum(dtype=np.int32)
        points, ledger = work_on(follower, problem, key, points, allowed, *limits, now.ledger)
        worked &= (points.age > age) | ~points.busy
    else:
        points, ledger = follower.step(
            problem, key, points, allowed, follower.iterations, now.ledger
        )
    return now._replace(slots=now.slots._replace(points=points), ledger=ledger), worked


def _promising(pairs: Pairs, archive: Pairs) -> Array:
    """Which of `pairs` [B] would join the `archive`."""
    return ~covered(archive, pairs.upper) & (pairs.violation <= archive.violation.min())


def _settle(
    problem: Problem, plan: Plan, key: Array, now: Round, upper: Values, finished: Array
) -> tuple[Round, Values]:
    """Solve the `finished` [B] followers that matter globally, where the method can."""
    slots, points = now.slots, now.slots.points
    wanted = _promising(as_pairs(points, upper, finished), now.archive)
    wanted = finished & (wanted | (random.uniform(key, wanted.shape) < _UNPROMISING))
    exact, upper, ledger = plan.follower.settle(problem, key, points, upper, wanted, now.ledger)
    beaten = (exact.values.objectives < points.values.objectives).any(1)
    slots = slots._replace(points=exact, contested=slots.contested | beaten)
    return now._replace(slots=slots, ledger=ledger), upper


def _without_repeats(pairs: Pairs, archive: Pairs) -> Pairs:
    """`pairs` [B] less those that differ only by rounding from a member or an earlier one."""
    pool, count = join(archive._replace(local=None), pairs._replace(local=None)), len(archive.x)
    rounding = _SAME * jnp.finfo(pairs.x.dtype).eps * jnp.abs(pairs.upper)
    digest = row_digest(pool.x)
    same = digest[:, None] == digest[count:]
    same &= (jnp.abs(pool.upper[:, None] - pairs.upper) <= rounding).all(-1)
    same &= join(archive.local.proven, pairs.local.proven)[:, None] >= pairs.local.proven
    same &= (pool.violation == 0)[:, None] & (
        iota(len(pool.x))[:, None] < count + iota(len(pairs.x))
    )
    return pairs._replace(present=pairs.present & ~same.any(0))


def _collect(problem: Problem, key: Array, now: Round, pairs: Pairs, finished: Array) -> Round:
    """Offer the slots' `pairs` [B] to the archive, and learn from the `finished` [B] ones."""
    slots, checks = remember(now.slots, pairs, finished), now.checks
    if checks is not None:
        checks = multistart.remember(checks, key, pairs, finished & slots.contested)
    repeating = not problem.x_kinds.continuous and len(problem.upper_names) > 1
    offered = _without_repeats(pairs, now.archive) if repeating else pairs
    return now._replace(slots=slots, checks=checks, archive=update_archive(now.archive, offered))


def _round(
    problem: Problem,
    plan: Plan,
    key: Array,
    index: Array,
    now: Round,
    offer: Offer,
    noise: Noise | None,
) -> Round:
    keys = random.split(key, 5)
    now, allowed = _refill(problem, plan, keys[0], index, now, offer)
    now, offered = _solve(problem, plan, keys[1], now, noise, allowed)
    if now.checks is not None:
        now, offered = trials.test_followers(problem, plan, keys[2], now, offer, offered, allowed)
    points = now.slots.points
    feasible, finished = offered & (points.values.violation == 0), offered & ~points.busy
    upper, ledger = plan.follower.outcome(problem, points, feasible, now.ledger)
    now = now._replace(ledger=ledger)
    if plan.follower.settles:
        now, upper = _settle(problem, plan, keys[3], now, upper, finished)
    pairs = within_limits(problem, as_pairs(now.slots.points, upper, offered))
    return _collect(problem, keys[4], now, pairs, finished)


def refine(
    problem: Problem,
    plan: Plan,
    key: Array,
    state: Refinement,
    archive: Pairs,
    offer: Offer,
    ledger: Ledger,
) -> tuple[Refinement, Pairs, Ledger]:
    """One generation's rounds, which leave enough of the budget to audit their front."""
    slot, used = iota(plan.slots), offer.used
    waiting = (slot < used.nursery) & (
        (slot - offer.age * used.leaders) % used.nursery < used.leaders
    )

    def one(index: Array, now: Round) -> Round:
        kept = audit_cost(now.archive, offer.used.slots)
        now = now._replace(ledger=ledger.keeping(kept)._replace(spent=now.ledger.spent))
        return _round(problem, plan, random.fold(key, index), index, now, offer, state.noise)

    start = Round(state.slots, state.population, state.checks, archive, waiting, ledger)
    slots, members, checks, archive, _, ledger = lax.fori_loop(0, plan.rounds, one, start)
    local = archive.local._replace(generations=archive.local.generations + 1)
    archive, members = archive._replace(local=local), population.survivors(members, slots.last)
    if checks is not None:
        checks = multistart.bank(problem, archive, checks)
    return Refinement(slots, members, checks, state.noise), archive, ledger


def _cleared(pairs: Pairs, wanted: Array) -> Pairs:
    return pairs._replace(present=pairs.present & ~wanted)


def forgotten(state: Refinement, wanted: Array) -> Refinement:
    """`state` without its leaders if that is `wanted` []. What it knows of the follower stays."""
    slots, checks = state.slots, state.checks
    points = slots.points._replace(busy=slots.points.busy & ~wanted)
    return state._replace(
        slots=slots._replace(points=points, last=_cleared(slots.last, wanted)),
        population=_cleared(state.population, wanted),
        checks=checks and checks._replace(reserve=_cleared(checks.reserve, wanted)),
    )
