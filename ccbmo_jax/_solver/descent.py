"""Gradient refinement of both levels through optax. A step is kept only if it improves a point."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._model.problem import Problem
from .._search.evaluation import FAILED, Values, at_point, evaluate
from .._search.ledger import GRADIENT_COST, Ledger
from .._search.pairs import Local, choose, join
from ..ops import _random as random
from ..ops._box import Box
from ..ops._pairwise import iota, take
from .aims import Aim
from .proposals import Walk
from .response import predict

if TYPE_CHECKING:
    from .ccbmo import CCBMO

_STEPS = 4
_MANY_VARIABLES = 8
_LENGTHS = np.array([1, 0.2], np.float32)
# Most evaluations for one point, at both levels.
COST = 2 * (_STEPS * (GRADIENT_COST + len(_LENGTHS)))


class _Task(NamedTuple):
    """A descent on points [B, D] that stand for pairs."""

    kind: Literal["upper", "lower"]
    box: Box
    free: Array  # [B, D] the variables that may move
    pair: Callable[[Array], tuple[Array, Array]]  # points [n, B, D] to x and y
    merit: Callable[[Array], Array]  # objectives [..., B, M] to [..., B]


def chosen_optimizer(solver: CCBMO) -> Any:
    """The user's optax optimizer, or L-BFGS."""
    import optax  # slow to import, and only this mode needs it

    default = optax.lbfgs(memory_size=_STEPS, linesearch=None)
    return optax.with_extra_args_support(default if solver.optimizer is None else solver.optimizer)


def _slopes(problem: Problem, task: _Task, points: Array) -> Array:
    """The gradient [B, D] of each point's merit, or of its violation where it has one."""
    level = problem._leader if task.kind == "upper" else problem._follower

    def total(points: Array) -> Array:
        x, y = (part[0] for part in task.pair(points[None]))
        f, g = jax.vmap(lambda x, y: at_point(problem, level, x, y))(x, y)
        violation = jnp.maximum(g, 0).sum(-1)
        relative = violation / lax.stop_gradient(jnp.where(violation > 0, violation, 1))
        return jnp.where(violation > 0, relative, task.merit(f)).sum()

    slopes = jax.grad(total)(points) * task.box.width
    return jnp.where(task.free & jnp.isfinite(slopes), slopes, 0)


def _descend(
    problem: Problem,
    solver: CCBMO,
    task: _Task,
    points: Array,
    values: Values,
    live: Array,
    ledger: Ledger,
) -> tuple[Array, Values, Ledger]:
    optimizer = chosen_optimizer(solver)
    box, rows = task.box, iota(len(points))
    live &= values.violation < FAILED

    def propose(slope: Array, state: Any, u: Array, value: Array) -> tuple[Array, Any]:
        # An optimizer's own line search would evaluate uncounted, so it is shown a model.
        def model(v: Array) -> Array:
            return value + ((v - u) * (slope + 10 * jnp.abs(slope).max() * (v - u))).sum()

        return optimizer.update(slope, state, u, value=value, grad=slope, value_fn=model)

    def step(_: int, carry: tuple) -> tuple:
        points, values, state, trust, ledger = carry
        merit, u = task.merit(values.objectives), (points - box.low) / box.unit
        update, state = jax.vmap(propose)(_slopes(problem, task, points), state, u, merit)
        update = jnp.where(task.free & jnp.isfinite(update), update, 0) * trust[:, None]
        trials = box.snap(points + _LENGTHS[:, None, None] * update * box.width)
        x, y = task.pair(trials)
        ledger = ledger.charge(gradient=GRADIENT_COST * live)
        found, ledger = evaluate(problem, task.kind, x, problem._y_box.snap(y), live, ledger)
        closer = found.violation < values.violation
        change = jnp.where(closer, -jnp.inf, task.merit(found.objectives) - merit)
        change = jnp.where(found.violation <= values.violation, change, jnp.inf)
        kept = live & (change.min(0) < 0)
        best = take((trials, found), (jnp.argmin(change, 0), rows))
        points, values = choose(kept, best, (points, values))
        return points, values, state, jnp.where(kept, jnp.minimum(4 * trust, 1), trust / 25), ledger

    state = jax.vmap(optimizer.init)((points - box.low) / box.unit)
    start = points, values, state, jnp.ones(len(points), points.dtype), ledger
    points, values, _, _, ledger = lax.fori_loop(0, _STEPS, step, start)
    return points, values, ledger


def descend_leader(
    problem: Problem,
    solver: CCBMO,
    key: Array,
    walk: Walk,
    aim: Aim,
    local: Local,
    live: Array,
    ledger: Ledger,
) -> tuple[Walk, Ledger]:
    """Move some of the `live` [B] walks towards their aim, with y following x as predicted.

    The leader also gets the variables that the follower ignores.
    """
    size = walk.x.shape[1]
    box = Box(*join(problem._x_box, problem._y_box))

    def pair(points: Array) -> tuple[Array, Array]:
        x, y = jnp.split(points, [size], -1)
        return x, y + predict(problem, local.response, (x - walk.x).swapaxes(0, 1)).swapaxes(0, 1)

    # One variable on a kink or a constraint blocks the step for all, so each x sits out at times.
    # Among few of them, a walk finds the way down for less than gradients cost.
    chosen = random.uniform(key, walk.x.shape) < (0.6 if size >= _MANY_VARIABLES else 0)
    free = jnp.concatenate([chosen, local.ignored], 1) & (box.step == 0)
    live &= free.any(1) & (iota(len(live)) % (2 if size >= _MANY_VARIABLES else 5) == 0)
    values = Values(
        walk.upper, jnp.zeros((len(live), problem._leader.constraint_count)), walk.violation
    )
    task, points = _Task("upper", box, free, pair, aim.score), join(walk.x, walk.y, axis=1)
    points, values, ledger = _descend(problem, solver, task, points, values, live, ledger)
    x, y = (part[0] for part in pair(points[None]))
    slid = walk.slid | (points[:, size:] != walk.y).any(1)
    moved = walk._replace(
        x=x,
        y=problem._y_box.snap(y),
        upper=values.objectives,
        violation=values.violation,
        slid=slid,
    )
    return choose(live, moved, walk), ledger


def descend_follower(
    problem: Problem,
    solver: CCBMO,
    walk: Walk,
    values: Values,
    local: Local,
    live: Array,
    ledger: Ledger,
) -> tuple[Array, Values, Ledger]:
    """Lower all the follower's objectives together at each `live` [B] walk's end."""
    box = problem._y_box
    scale = jnp.where(local.scale > 0, local.scale, jnp.abs(values.objectives) + 1e-20)

    def merit(objectives: Array) -> Array:
        # Unlike a weighted sum, the variance holds the trade-off, also where the front is concave.
        gain = (objectives - values.objectives) / scale
        return gain.mean(-1) + 3 * gain.var(-1)

    def pair(y: Array) -> tuple[Array, Array]:
        return jnp.broadcast_to(walk.x, (len(y), *walk.x.shape)), y

    task = _Task("lower", box, jnp.broadcast_to(box.step == 0, walk.y.shape), pair, merit)
    return _descend(problem, solver, task, walk.y, values, live, ledger)
