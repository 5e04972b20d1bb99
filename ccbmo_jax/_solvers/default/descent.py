"""The leader's gradient descent through optax. A step is kept only if it improves a point."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..._followers.iterate import Local
from ..._model.problem import Problem
from ..._search.evaluation import FAILED, evaluate, excess
from ..._search.ledger import GRADIENT_COST, Ledger
from ..._search.pairs import choose, join
from ..._search.rows import at_point
from ..._stages.calls import calls_model
from ...ops import _random as random
from ...ops._box import Box
from ...ops._pairwise import iota, take
from .goals import Goal
from .response import predict
from .walks import Walk

_STEPS = 4
_MANY_VARIABLES = 8
_LENGTHS = np.array([1, 0.2], np.float32)
COST = _STEPS * (GRADIENT_COST + len(_LENGTHS))  # most evaluations for one point
_DESCENDING = 0.6  # share of the x that take part in a step, where there are many
_TURNS = 2, 5  # one walk in this many descends: with many x, and with few
_GROW, _SHRINK = 4, 25  # of the step's length, after a gain and after none
_MODEL_BEND = (
    10  # of the model that a line search sees, in slopes: its minimum is 5% of a range away
)


def with_default(optimizer: Any) -> Any:
    """The user's optax `optimizer`, or L-BFGS."""
    import optax  # slow to import, and only this mode needs it

    default = optax.lbfgs(memory_size=_STEPS, linesearch=None)
    return optax.with_extra_args_support(default if optimizer is None else optimizer)


def one_update(optimizer: Any, u: Array) -> Any:
    """One update at `u` [D], whose trace tells one optimizer from another."""
    optimizer = with_default(optimizer)
    return optimizer.update(u, optimizer.init(u), u, value=u[0], grad=u, value_fn=lambda v: v.sum())


def _free(key: Array, box: Box, size: int, ignored: Array) -> Array:
    """The variables [B, Dx + Dy] that descend, given those [B, Dy] that the follower ignores."""
    # One variable on a kink or a constraint blocks the step for all, so each x sits out at times.
    # Among few of them, a walk finds the way down for less than gradients cost.
    many = size >= _MANY_VARIABLES
    chosen = random.uniform(key, (len(ignored), size)) < (_DESCENDING if many else 0)
    turn = iota(len(ignored)) % _TURNS[not many] == 0
    return jnp.concatenate([chosen, ignored], 1) & (box.step == 0) & turn[:, None]


def _pair(points: Array, origin: Array, response: Array) -> tuple[Array, Array]:
    """The x and y of `points` [k, B, Dx + Dy], with y following x from `origin` [B, Dx]."""
    x, y = jnp.split(points, [origin.shape[1]], -1)
    return x, y + predict(response, (x - origin).swapaxes(0, 1)).swapaxes(0, 1)


@calls_model()
def _slopes(problem: Problem, points: Array, origin: Array, response: Array, goal: Goal) -> Array:
    """Of each of `points` [B, Dx + Dy]: its score's, or its violation's where it has one."""

    def total(points: Array) -> Array:
        x, y = (part[0] for part in _pair(points[None], origin, response))
        rows = jax.vmap(lambda x, y: at_point(problem, problem.leader, x, y))(x, y)
        f, g = jnp.split(rows, [len(problem.upper_names)], 1)
        violation = excess(problem, problem.leader, g).sum(-1)
        relative = violation / lax.stop_gradient(jnp.where(violation > 0, violation, 1))
        return jnp.where(violation > 0, relative, goal.score(f)).sum()

    return jax.grad(total)(points)


def descend(
    problem: Problem,
    optimizer: Any,
    key: Array,
    walk: Walk,
    goal: Goal,
    local: Local,
    live: Array,
    ledger: Ledger,
) -> tuple[Walk, Ledger]:
    """Move some of the `live` [B] walks towards their goal, with y following x as predicted."""
    size, box = walk.x.shape[1], problem.joint_box
    free = _free(key, box, size, local.ignored)
    live &= free.any(1) & (walk.violation < FAILED)

    def propose(slope: Array, state: Any, u: Array, value: Array) -> tuple[Array, Any]:
        # An optimizer's own line search would evaluate uncounted, so it is shown a model.
        def model(v: Array) -> Array:
            return value + ((v - u) * (slope + _MODEL_BEND * jnp.abs(slope).max() * (v - u))).sum()

        return optimizer.update(slope, state, u, value=value, grad=slope, value_fn=model)

    def step(_: int, carry: tuple) -> tuple:
        points, here, state, trust, ledger = carry
        score = goal.score(here.upper)
        slopes = _slopes(problem, points, walk.x, local.response, goal) * box.width
        slopes = jnp.where(free & jnp.isfinite(slopes), slopes, 0)
        update, state = jax.vmap(propose)(slopes, state, (points - box.low) / box.unit, score)
        update = jnp.where(free & jnp.isfinite(update), update, 0) * trust[:, None]
        trials = box.snap(points + _LENGTHS[:, None, None] * update * box.width)
        x, y = _pair(trials, walk.x, local.response)
        y, ledger = problem.y_box.snap(y), ledger.charge(gradient=GRADIENT_COST * live)
        found, ledger = evaluate(problem, "upper", x, y, live, ledger)
        closer = found.violation < here.violation
        change = jnp.where(closer, -jnp.inf, goal.score(found.objectives) - score)
        change = jnp.where(found.violation <= here.violation, change, jnp.inf)
        kept, best = live & (change.min(0) < 0), (jnp.argmin(change, 0), iota(len(live)))
        trial, x, y, found = take((trials, x, y, found), best)
        slid = here.slid | (trial[:, size:] != walk.y).any(1)
        there = here._replace(
            x=x, y=y, upper=found.objectives, violation=found.violation, slid=slid
        )
        points, here = choose(kept, (trial, there), (points, here))
        return (
            points,
            here,
            state,
            jnp.where(kept, jnp.minimum(_GROW * trust, 1), trust / _SHRINK),
            ledger,
        )

    points = join(walk.x, walk.y, axis=1)
    state = jax.vmap(optimizer.init)((points - box.low) / box.unit)
    start = points, walk, state, jnp.ones(len(points), points.dtype), ledger
    _, walk, _, _, ledger = lax.fori_loop(0, _STEPS, step, start)
    return walk, ledger
