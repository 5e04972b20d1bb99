"""The paper's Algorithm 2: where follower populations start, and the answer that each leads to."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from ..._followers.restarts.challenge import compare
from ..._followers.restarts.multistart import LEAST_EFFORT
from ..._followers.tasks import predict
from ..._search.archive import lead
from ..._search.evaluation import FAILED, Values
from ..._search.ledger import Ledger
from ..._search.members import Members, born
from ..._search.pairs import Pairs, choose, with_given
from ..._search.placement import per_task
from ...ops import _random as random
from ...ops._pairwise import iota, repeats, row_digest, smallest, take
from .kin import Kin
from .moves.goals import front_scale
from .operators import checked, variation
from .populations import Evolution, evolve
from .records import Children, Generation


def _half(candidates: Array, valid: Array, fresh: Array) -> Array:
    """`fresh` [Nl, Dy], up to half of which gives way to the distinct `valid` ones `candidates`."""
    size, digest = len(valid), row_digest(candidates)[:, None]
    usable = valid & ~repeats(digest, valid)
    earlier = (usable & (iota(size) < iota(size)[:, None])).sum(1)
    return jnp.where((usable & (earlier < size // 2))[:, None], candidates, fresh)


def _inherited(now: Generation, key: Array, children: Children, kin: Kin, fresh: Array) -> Array:
    """Answers of the members that a child's cluster has matched, so a cluster shares its basins."""
    (count, size, _), keys, own = fresh.shape, random.split(key, 2), now.state.own
    mate = kin.clusters.mate(random.integers(keys[0], (count, size), kin.clusters.size[:, None]))
    if now.plan.published:
        place = jax.vmap(lambda u: smallest(u, size))(random.uniform(keys[1], (count, size)))
        y, valid = take((own.solved.y, own.solved.present), (take(kin.match, mate), place))
        if children.y is not None:
            y, valid = y.at[:, 0].set(children.y), valid.at[:, 0].set(True)
    else:  # solved answers, carried over by the response, and the child's own match first
        mate = jnp.where(iota(size) == 0, iota(count)[:, None], mate)
        x, y, valid = take(
            (own.members.x, own.members.y, own.members.present), take(kin.match, mate)
        )
        y += predict(children.local.response, children.x[:, None] - x)
    return per_task(_half, y, valid, fresh, cost=size**2)


def _by_user(now: Generation, key: Array, x: Array, kin: Kin, fresh: Array) -> Array:
    sets, box, warm_start = now.state.own.solved, now.problem.y_box, now.plan.warm_start

    def one(task: Array, x: Array, parent_x: Array, parent_y: Array) -> Array:
        own_key = random.typed(random.fold(key, task))
        made = warm_start(own_key, x, parent_x, parent_y, box.low, box.high)  # type: ignore[misc]
        return checked("warm_start", made, parent_y.shape).astype(parent_y.dtype)

    made = jax.vmap(one)(iota(len(x)), x, *take((sets.x[:, 0], sets.y), kin.match))
    return jnp.where(now.state.age == 0, fresh, made)


def first_members(now: Generation, key: Array, children: Children, kin: Kin) -> Array:
    """The populations [Nu, Nl, Dy] at their start. The first generation takes the user's points."""
    (problem, plan, state, _), keys = now, random.split(key, 2)
    box, shape = problem.y_box, (plan.upper_size, plan.lower_size)
    if plan.published:
        y = box.sample(keys[1], shape)
    else:
        y = box.sample_scales(keys[1], shape, state.archive.y[0])
    if plan.warm_start is not None:
        y = _by_user(now, keys[0], children.x, kin, y)
    elif plan.matching is not False:
        y = _inherited(now, keys[0], children, kin, y)
    return box.snap(with_given(y, problem.y_start, state.age == 0))


def _leaders_pick(now: Generation, sets: Pairs) -> Array:
    """The member [Nu] of each of `sets` [Nu, Nl] that would add most to the front."""
    archive, violation = now.state.archive, sets.violation
    scale = front_scale(archive, now.state.own.members)
    gain = lead(archive, sets.upper, scale)
    gain = jnp.where(gain < jnp.inf, gain, -(sets.upper / scale).sum(-1))
    return jnp.argmax(jnp.where(violation == violation.min(1, keepdims=True), gain, -jnp.inf), 1)


def _followers_pick(children: Children, own: Members, sets: Pairs) -> tuple[Array, Array]:
    """The member [Nu] of each set that beats the child's `own` y, and whether [Nu] any does."""
    lower, violation = sets.lower.swapaxes(0, 1), jnp.where(sets.present, sets.lower_violation, 1).T
    limits = jnp.zeros((*violation.shape, children.local.scale.shape[1] - lower.shape[2]))
    beats, _ = compare(children.local, own.lower, Values(lower, limits, violation))
    beats |= (violation == 0) & (own.lower_violation == FAILED)
    return jnp.argmax(beats, 0), beats.any(0)


def _evolving(now: Generation, key: Array, children: Children) -> Array:
    """Which children [Nu] get a population. A narrow search samples them, unless it has doubts."""
    if (checks := now.state.own.checks) is None:
        return children.wanted & children.crossed
    chance = jnp.maximum(checks.effort - LEAST_EFFORT, now.schedule.ample)
    return children.wanted & (
        children.crossed | (random.uniform(key, children.wanted.shape) < chance)
    )


@jax.named_scope("follower search")
def coevolve(
    now: Generation, keys: list[Array], children: Children, kin: Kin, ledger: Ledger
) -> tuple[Children, Any, Ledger]:
    """`children` with the best start that their populations have found, and those [Nu, Nl].

    The leader picks a crossed child's start. Any other keeps its own unless a member beats it.
    """
    problem, plan, _, schedule = now
    if not plan.lower_size:
        return children, None, ledger
    x, y, active = children.x, first_members(now, keys[0], children, kin), children.wanted
    led = children.crossed
    if (follower := plan.follower) is not None:
        active = _evolving(now, random.fold(keys[0], 2), children)
        led &= plan.published or follower.predictable or plan.warm_start is not None
        y = y.at[:, 0].set(choose(led, y[:, 0], children.y))
    sizes = schedule.lower_size, plan.lower_generations, schedule.reserve
    evolution = Evolution(variation(now), plan, kin.clusters, active, led, *sizes)
    first, ledger = born(problem, x, y, evolution.used(active), ledger)
    sets, ledger = evolve(problem, keys[1], evolution, x, first, ledger)
    if follower is None:
        return children, sets, ledger
    rival, beaten = _followers_pick(children, take(first, (slice(None), 0)), sets)
    best = take(sets.y, (iota(len(x)), jnp.where(led, _leaders_pick(now, sets), rival)))
    return children._replace(y=choose(active & (led | beaten), best, children.y)), sets, ledger
