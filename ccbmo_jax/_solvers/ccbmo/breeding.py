"""A generation's new leaders: by variation, or as copies of parents that the moves will improve."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ..._search.pairs import choose, join, with_given
from ...ops import _random as random
from ...ops._pairwise import iota, take
from ...ops._variation import distinct_three
from .climbs import climbers, narrowly_missed
from .moves.backtracking import Backtracking, backtrackers
from .moves.gaps import aimed, draw_gaps
from .moves.goals import draw_goals, front_scale
from .operators import variation
from .records import Children, Generation

_CROSSED, _CROSSED_IF_NARROW = 0.25, 0.05  # share of the children that come from the variation
_RESTORING = 0.7  # share of the pairs that only a leader's constraint kept off the front
_FILLING, _FILLING_FULL = 0.8, 0.25  # shares that fill a gap; and once the archive is full


def _as_published(now: Generation, key: Array) -> tuple[Array, Array | None]:
    """Each member's child [Nu, Dx], from three other members.

    Where those are solved, their y are varied along with x, which gives a start [Nu, Dy].
    """
    (problem, plan, state, _), keys = now, random.split(key, 3)
    members, size, dx = state.own.members, plan.upper_size, len(problem.x_names)
    if members is None:
        points, box, count = state.own.solved.x[:, 0], problem.x_box, size
    else:
        points, box = join(members.x, members.y, axis=1), problem.joint_box
        count = members.present.sum(dtype=np.int32)
    donors = take(points, distinct_three(keys[0], (size,), jnp.maximum(count, 3)))
    made = variation(now)(keys[1], points, donors, box)
    made = jnp.where((state.age == 0) | (count < 3), box.sample(keys[2], (size,)), made)
    return made[:, :dx], None if members is None else made[:, dx:]


def _crossed(now: Generation, key: Array) -> Array:
    """Children [Nu, Dx] of the members and the archive, at random until those have any pairs."""
    (problem, plan, state, schedule), keys = now, random.split(key, 6)
    members, archive, box, shape = (
        state.own.members,
        state.archive,
        problem.x_box,
        (4, plan.upper_size),
    )
    several = len(problem.upper_names) > 1
    rows = random.integers(keys[0], shape, schedule.width)
    points = random.integers(keys[1], shape, archive.present.sum(dtype=np.int32))
    own = take(members.present, rows) & (random.uniform(keys[2], shape) < 0.5 + 0.5 * (not several))
    parents = choose(own, take(members.x, rows), take(archive.x, points))
    x = variation(now)(keys[3], parents[0], parents[1:], box)

    u, narrow = random.uniform(keys[4], x.shape), schedule.width < plan.upper_size
    # The few parents of a narrow search may all lie in one infeasible trap.
    lost = (state.age == 0) | ~archive.present[0] | (narrow & ~state.feasible[0])
    if several:  # DE cannot move a variable on which all parents agree
        lost |= u < 1 / max(x.shape[1], 2)
    else:  # half of the new climbs owe nothing to the others
        lost |= ~state.own.climbs.last.present[:, None] & (u[:, :1] < 0.5)
    like = jnp.where(archive.present[0], archive.x[0], box.width)
    return jnp.where(lost, box.sample_scales(keys[5], (len(x),), like), x)


def _copies(now: Generation, key: Array, children: Children) -> Children:
    """`children` with their parents and goals. Those that are not crossed stand at the parent."""
    (problem, plan, state, schedule), keys = now, random.split(key, 4)
    members, archive, last = state.own.members, state.archive, state.own.climbs.last
    slot, size, held = iota(plan.upper_size), len(archive.x), archive.present.sum(dtype=np.int32)
    u, scale = random.uniform(keys[0], (5, len(slot))), front_scale(archive, members)
    climbing = climbers(problem, len(slot)) | (narrowly_missed(last, archive) & (u[2] < _RESTORING))
    backtracking = backtrackers(len(slot)) & (Backtracking() in plan.moves)
    # The square favours the top of the archive, which holds its ends and its most isolated points.
    source, partner = random.below(u[0] ** 2, held), random.below(u[1], held)
    if several := len(scale) > 1:
        gaps, share = (
            draw_gaps(keys[1], archive, scale, len(slot)),
            jnp.where(held < size, _FILLING, _FILLING_FULL),
        )
        filling = gaps.exists & ~climbing & (u[3] < share)
        source, partner = jnp.where(filling, gaps.rows, jnp.stack([source, partner]))
    else:
        partner = size + jnp.where(backtracking, slot, random.below(u[1], schedule.width))
    pool = join(archive, last)
    parent = take(pool, jnp.where(climbing, size + slot, source))
    other = take(pool._replace(local=None), partner)
    other = choose(other.present, other, parent._replace(local=None))
    goal = draw_goals(keys[2], parent, scale)
    goal = goal._replace(target=choose(climbing, parent.upper, goal.target))
    goal = aimed(keys[3], goal, gaps, parent, other, filling) if several else goal

    crossed = u[4] < jnp.where(schedule.ample, _CROSSED, _CROSSED_IF_NARROW)
    crossed &= ~(climbing | backtracking)
    crossed |= (
        ~schedule.moving | ~parent.present | ((state.age == 0) & (slot < len(problem.x_start)))
    )
    x = choose(crossed, children.x, parent.x)
    return Children(x, crossed, children.wanted, None, None, parent, other, goal, climbing)


@jax.named_scope("breeding")
def breed(now: Generation, key: Array) -> Children:
    """The first generation takes the user's starting points."""
    problem, plan, state, schedule = now
    x, y = _as_published(now, key) if plan.published else (_crossed(now, random.fold(key, 0)), None)
    x = problem.x_box.snap(with_given(x, problem.x_start, state.age == 0))
    children = Children(x, jnp.ones(len(x), bool), schedule.breeding, y)
    return _copies(now, random.fold(key, 1), children) if plan.moves else children
