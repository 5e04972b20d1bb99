"""Giving each child its parent's answer, and moving it for the leader before it is solved."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..._search.ledger import Ledger
from ..._search.pairs import Pairs, choose, join
from ...ops import _random as random
from ...ops._pairwise import in_any_row, take
from . import response
from .kin import Kin
from .moves.protocol import Guides, Setting, followed
from .records import Children, Generation


def _parents(now: Generation, children: Children, kin: Kin) -> Pairs:
    """A crossed child's is its match. Each has the response that the latest moves have taught."""
    own = now.state.own
    parent = take(own.members, kin.match)
    parent = parent._replace(present=parent.present & (now.plan.matching is not False))
    if children.parent is not None:
        parent = choose(children.crossed, parent, children.parent)
    if own.history is None:
        return parent
    learned = response.refit(now.problem, parent.local.response, parent.x, parent.y, own.history)
    return parent._replace(local=parent.local._replace(response=learned))


def _moved(
    now: Generation, key: Array, children: Children, moving: Array, ledger: Ledger
) -> tuple[Pairs, Ledger]:
    """The parents [Nu], of which those in `moving` [Nu] have gone through the plan's moves."""
    (problem, plan, state, schedule), archive = now, now.state.archive
    members, held = state.own.members, archive.present.sum(dtype=np.int32)
    others = choose(members.present, members.x, children.x)
    guides = Guides(join(archive.x, others), held, len(archive.x), schedule.width)
    kept = schedule.reserve + 2 * schedule.lower_size * schedule.breeding.sum(dtype=np.int32)
    aims = children.parent, children.partner, children.climbing, children.goal
    assert plan.follower is not None
    setting = Setting(problem, plan.follower, plan.timed, state.age, *aims, archive, guides, kept)
    for number, move in enumerate(plan.moves):
        own_key, base = random.fold(key, number), setting.base
        own = moving & move.claims(own_key, setting)
        apply = functools.partial(move.apply, own_key, setting, own)
        if move.is_seldom:
            moved, ledger = lax.cond(
                in_any_row(own.any()), apply, lambda same, b=base: (b, same), ledger
            )
        else:
            moved, ledger = apply(ledger)
        base = jax.tree.map(
            lambda new, old, own=own: old if new is old else choose(own, new, old), moved, base
        )
        setting, moving = setting._replace(base=base), moving if move.hands_on else moving & ~own
    return setting.base, ledger


@jax.named_scope("leader moves")
def improve(
    now: Generation, key: Array, children: Children, kin: Kin, ledger: Ledger
) -> tuple[Children, Ledger]:
    """`children` with a start y and what is known near it. One that has not moved is not wanted."""
    problem, box, crossed = now.problem, now.problem.y_box, children.crossed
    if now.plan.follower is None:
        return children, ledger
    parent = _parents(now, children, kin)
    cold = jnp.asarray(problem.y_start[0] if len(problem.y_start) else box.anchor, parent.y.dtype)
    y = jnp.where(parent.present[:, None], parent.y + followed(parent, children.x[None])[0], cold)
    children = children._replace(
        y=box.snap(y) if children.y is None else children.y, local=parent.local, parent=parent
    )
    if not now.plan.moves:
        return children, ledger
    end, ledger = _moved(now, key, children, children.wanted & ~crossed, ledger)
    x, y = choose(crossed, (children.x, children.y), (end.x, end.y))
    new = crossed | ~parent.settled | (x != parent.x).any(1) | (y != parent.y).any(1)
    return children._replace(x=x, y=y, local=end.local, wanted=children.wanted & new), ledger
