"""Local search on a follower's stepped variables: single moves, and exchanges of two."""

import jax
import jax.numpy as jnp
from jax import Array

from ..._model.problem import Problem
from ..._search.evaluation import FAILED, Values, excess
from ..._search.ledger import Ledger
from ..._search.pairs import choose, join
from ...ops import _random as random
from ...ops._box import Box
from ...ops._pairwise import iota, take
from .iterate import Iterate, boxes
from .models import row_rounding
from .oracle import Oracle

# In a row's scale. The multipliers of an infeasible follower can swell the Lagrangian's noise until
# it would excuse any violation.
_MOST_NOISE = 1e-3


def iteration_cost(problem: Problem) -> int:
    """Most evaluations that `iterate` spends on one follower."""
    return 4 * len(problem.y_names)


def _order(problem: Problem, point: Iterate, rows: Array, rounding: Array) -> tuple[Array, Array]:
    """The violation [...] of `rows` [..., K], and their total loss [...]; infinite for a trade."""
    count = len(point.values.objectives)
    violation = excess(problem, problem.follower, rows[..., count:], rounding[count:]).sum(-1)
    loss = rows[..., :count] - point.values.objectives
    total = (loss / point.local.scale[:count]).sum(-1)
    harmful = (loss > 0).any(-1) & (point.values.violation == 0) & (count > 1)
    return violation, jnp.where(harmful, jnp.inf, total)


def _first(violation: Array, loss: Array) -> Array:
    """The index along the last axis of the least violation, and among those the least loss."""
    least = violation == violation.min(-1, keepdims=True)
    return jnp.argmin(jnp.where(least, jnp.minimum(loss, FAILED), jnp.inf), -1)


def _exchanges(
    point: Iterate, moves: Array, near: Values, step: Array, problem: Problem
) -> tuple[Iterate, Array, Array]:
    """For each of `moves` [2 D, D], the second move [2 D] that is best if their effects add up.

    That finds the exchanges which keep an equality. Also returns the rows' rounding error [K].
    """
    good, size = near.violation < FAILED, len(point.y)
    rise = jnp.where(good[:, None], near.rows - point.values.rows, 0)
    slope = jnp.abs(rise) / jnp.where(good, jnp.abs(moves).sum(1), 1)[:, None]
    slope = jnp.maximum(slope[:size], slope[size:]).T
    rounding = row_rounding(point.values.rows, slope, point.y, step)
    if point.local.own is not None:
        rounding += point.local.own.noise
    if problem.y_kinds.continuous:
        rounding += jnp.minimum(point.local.noise, _MOST_NOISE) * point.local.scale
    else:
        local = point.local._replace(
            scale=jnp.abs(rise).max(0) + 1e-20, ignored=(slope == 0).all(0)
        )
        noise = (local.multipliers * rounding / local.scale).sum()
        point = point._replace(local=local._replace(noise=noise))
    violation, loss = _order(problem, point, near.rows[:, None] + rise, rounding)
    variable = iota(2 * size) % size
    allowed = good & (variable[:, None] != variable)
    return point, _first(jnp.where(allowed, violation, jnp.inf), loss), rounding


def _advance(
    point: Iterate, y: Array, found: Values, rounding: Array, key: Array, box: Box, problem: Problem
) -> tuple[Iterate, Array]:
    """Take the best of the trials `y` [n, D] if it is better; returns whether it was."""
    count, good = len(point.values.objectives), found.violation < FAILED
    violation, loss = _order(problem, point, found.rows, rounding)
    violation = jnp.where(good, violation, jnp.inf)
    here, _ = _order(problem, point, point.values.rows, rounding)
    here = jnp.minimum(here, point.values.violation)
    best = _first(violation, loss)
    gains = (violation[best] <= here) & (loss[best] < -point.local.noise / 4)
    hopped = gains | (violation[best] < here)
    values = take(found, best)._replace(violation=violation[best])
    new_y, values = choose(
        hopped, (y[best], values), (point.y, point.values._replace(violation=here))
    )
    # Neighbours that are no worse for the follower are the leader's to try.
    level = (violation == 0) & (found.objectives <= point.values.objectives).any(-1)
    drawn = jnp.argmax(level * random.uniform(key, (count + 1, len(y))), 1)
    tangents = jnp.where(level.any(), y[drawn] - point.y, point.local.tangents)
    stride = jnp.where(hopped, 2 * point.stride, jnp.ceil(point.stride / 4))
    longest = jnp.where(box.step > 0, box.width / jnp.where(box.step > 0, box.step, 1), 1).max()
    moved = point._replace(
        y=new_y,
        values=values,
        local=point.local._replace(tangents=tangents),
        stride=jnp.minimum(stride, jnp.maximum(jnp.floor(longest / 2), 1)),
    )
    return moved, hopped | (point.stride > 1)


def iterate(
    problem: Problem, oracle: Oracle, key: Array, points: Iterate, live: Array, ledger: Ledger
) -> tuple[Iterate, Array, Ledger]:
    """One move of each `live` [B] follower, and whether [B] its neighbours may hold a better y."""
    own, x, y = boxes(problem, points), points.x[:, None], points.y[:, None]
    box, axes = Box(*(part[:, None] for part in own)), jnp.eye(y.shape[-1], dtype=y.dtype)
    steps = jnp.concatenate([axes, -axes]) * box.step
    single = box.snap(y + points.stride[:, None, None] * steps)
    new = live[:, None] & (single != y).any(-1)
    near, ledger = oracle.values(problem, x, single, new, ledger)
    scaled, second, rounding = jax.vmap(_exchanges, (0, 0, 0, 0, None))(
        points, single - y, near, own.step, problem
    )
    double = box.snap(single + take(single - y, (iota(len(y))[:, None], second)))
    new = (near.violation < FAILED) & (double != single).any(-1) & (double != y).any(-1)
    far, ledger = oracle.values(problem, x, double, new, ledger)
    trials, found = join((single, near), (double, far), axis=1)
    keys = random.bits(key, (len(y), 2))
    moved, open_ended = jax.vmap(_advance, (0, 0, 0, 0, 0, 0, None))(
        scaled, trials, found, rounding, keys, own, problem
    )
    return choose(live, moved, points), live & open_ended, ledger
