"""The leader's gradient descent: optax's directions, and a backtracking line search.

A smooth follower follows x by its implicit derivative, and any other by its learned response.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from ..._followers import sensitivity
from ..._followers.sensitivity import Sensitivity
from ..._model.degrees import Degree
from ..._model.problem import Problem
from ..._search.evaluation import evaluate, excess
from ..._search.ledger import GRADIENT_COST, Ledger
from ..._search.pairs import Pairs, choose, join
from ..._search.rows import at_point
from ..._stages.calls import calls_model
from ...ops import _random as random
from ...ops._linear import matvec, vecmat
from ...ops._pairwise import iota
from .goals import Goal
from .walks import Walk

_MANY = 8  # x. Among fewer, a walk finds the way down for less than gradients cost
_STEPS = 16, 6  # of a descent: with many x, and with few
_TURNS = 2, 5  # one slot in this many descends, likewise
_BLOCK = 0.6  # share of the x that descend, where one of them may block the step for all
_MEMORY = 8  # of L-BFGS
_BACKTRACK = 5  # the factor of a step's length, after a gain and after none
_MODEL_BEND = 10  # in slopes, of the model that a line search sees: its minimum is 5% away


def with_default(optimizer: Any) -> Any:
    """The user's optax `optimizer`, or L-BFGS."""
    import optax  # slow to import, and only this mode needs it

    default = optax.lbfgs(memory_size=_MEMORY, linesearch=None)
    return optax.with_extra_args_support(default if optimizer is None else optimizer)


def one_update(optimizer: Any, u: Array) -> Any:
    """One update at `u` [D], whose trace tells one optimizer from another."""
    optimizer = with_default(optimizer)
    return optimizer.update(u, optimizer.init(u), u, value=u[0], grad=u, value_fn=lambda v: v.sum())


def _few(problem: Problem) -> bool:
    return len(problem.x_names) < _MANY


def _implicit(problem: Problem, degree: Degree) -> bool:
    return degree <= Degree.SMOOTH and problem.y_kinds.continuous and not _few(problem)


def cost(problem: Problem, degree: Degree) -> int:
    """Most evaluations of one descent."""
    steps, each = _STEPS[_few(problem)], GRADIENT_COST + 1
    if not _implicit(problem, degree):
        return steps * each
    return sensitivity.setup_cost(problem) + steps * (each + 3 * sensitivity.solve_cost(problem))


@calls_model()
def _share(problem: Problem) -> Array:
    """Of the x that descend []. One on a kink or a constraint blocks all, so some sit out."""
    rough = max(problem.leader.joint_degree, problem.follower.degree) == Degree.ROUGH
    return jnp.array(_BLOCK if rough or problem.leader.constraint_count else 1, float)


def free_variables(problem: Problem, key: Array, base: Pairs) -> Array:
    """Those [B, Dx + Dy] that descend from `base` [B]; none for a slot that walks."""
    few, keys = _few(problem), random.split(key, 2)
    chosen = random.uniform(keys[0], base.x.shape) < (0 if few else _share(problem))
    turn = (iota(len(base.x)) + random.integers(keys[1], (), _TURNS[few])) % _TURNS[few] == 0
    free = join(chosen, base.local.ignored, axis=1) & (problem.joint_box.step == 0)
    return free & (turn & base.settled & (base.lower_violation == 0))[:, None]


@calls_model()
def _slopes(problem: Problem, x: Array, y: Array, goal: Goal) -> tuple[Array, Array]:
    """In `x` [B, Dx] and `y` [B, Dy]: each score's, or its violation's where it has one."""

    def total(x: Array, y: Array) -> Array:
        rows = jax.vmap(lambda x, y: at_point(problem, problem.leader, x, y))(x, y)
        f, g = jnp.split(rows, [len(problem.upper_names)], 1)
        violation = goal.violation(excess(problem, problem.leader, g).sum(-1))
        relative = violation / lax.stop_gradient(jnp.where(violation > 0, violation, 1))
        return jnp.where(violation > 0, relative, goal.smooth_score(f)).sum()

    return jax.grad(total, (0, 1))(x, y)


class _Descent(NamedTuple):
    here: Walk
    multipliers: Array  # [B, C] of the follower's constraints there
    memory: Any  # the optimizer's
    direction: Array  # [B, Dx + Dy] in ranges
    length: Array  # [B] of the next trial, in directions
    arrived: Array  # [B] `here` is new, and has no direction yet
    ledger: Ledger


class _Leader(NamedTuple):
    """What stays the same during the descents [B]."""

    problem: Problem
    optimizer: Any
    goal: Goal
    free: Array  # [B, Dx + Dy]
    response: Array  # [B, Dy, Dx]
    implicit: Sensitivity | None

    def turned(self, now: _Descent) -> _Descent:
        """With a new direction for each descent that has arrived."""
        box, x, y = self.problem.joint_box, now.here.x, now.here.y
        (in_x, in_y), spent = _slopes(self.problem, x, y, self.goal), 0
        pull = jnp.where(now.arrived[:, None] & jnp.isfinite(in_y), in_y, 0)
        if self.implicit is None:
            through = vecmat(pull, self.response)
        else:
            z = join(y, now.multipliers, axis=1)
            through, spent = sensitivity.pulled_back(self.problem, self.implicit, x, z, pull)
        points, slopes = join((x, in_x + through), (y, in_y), axis=1)
        free = self.free & jnp.where(slopes > 0, points > box.low, points < box.high)
        slopes = jnp.where(free & jnp.isfinite(slopes), slopes, 0) * box.width

        def propose(slope: Array, memory: Any, u: Array, value: Array) -> tuple[Array, Any]:
            # An optimizer's own line search would evaluate uncounted, so it is shown a model.
            def model(v: Array) -> Array:
                bend = _MODEL_BEND * jnp.abs(slope).max()
                return value + ((v - u) * (slope + bend * (v - u))).sum()

            return self.optimizer.update(slope, memory, u, value=value, grad=slope, value_fn=model)

        score = self.goal.smooth_score(now.here.upper)
        update, memory = jax.vmap(propose)(slopes, now.memory, (points - box.low) / box.unit, score)
        update = jnp.where(free & jnp.isfinite(update), update, 0)
        # Negative curvature can turn a quasi-Newton direction uphill.
        update *= jnp.where((update * slopes).sum(1, keepdims=True) > 0, -1, 1)
        # Bounds may be far too wide.
        update /= jnp.abs(update * box.width / self.reach(now.here)).max(1, keepdims=True).clip(1)
        direction, memory = choose(now.arrived, (update, memory), (now.direction, now.memory))
        ledger = now.ledger.charge(gradient=(GRADIENT_COST + spent) * now.arrived)
        return now._replace(direction=direction, memory=memory, ledger=ledger)

    def reach(self, here: Walk) -> Array:
        """The longest step [B, Dx + Dy]."""
        return join(self.problem.x_box.reach(here.x), self.problem.slide_box.reach(here.y), axis=1)

    def tried(self, now: _Descent) -> _Descent:
        """After one trial along each direction, which is kept if it is better."""
        problem, goal, here, ledger = self.problem, self.goal, now.here, now.ledger
        box, points, size = problem.joint_box, join(here.x, here.y, axis=1), here.x.shape[1]
        trial = box.snap(points + now.length[:, None] * now.direction * box.width)
        (x, y), live = jnp.split(trial, [size], 1), (trial != points).any(1)
        slid, z = here.slid | (y != here.y).any(1), join(y, now.multipliers, axis=1)
        if self.implicit is None:
            y, multipliers = problem.y_box.snap(y + matvec(self.response, x - here.x)), z[:, :0]
        else:
            z, sound, spent = sensitivity.followed(
                problem, self.implicit, x, z, live, problem.y_box
            )
            y, multipliers = jnp.split(z, [y.shape[1]], 1)
            ledger, live = ledger.charge(gradient=spent * live), live & sound
        found, ledger = evaluate(problem, "upper", x, y, live, ledger)
        violation, held = goal.violation(found.violation), goal.violation(here.violation)
        gains = goal.smooth_score(found.objectives) < goal.smooth_score(here.upper)
        kept = live & ((violation < held) | ((violation == held) & gains))
        there = here._replace(
            x=x, y=y, upper=found.objectives, violation=found.violation, slid=slid
        )
        here, multipliers = choose(kept, (there, multipliers), (here, now.multipliers))
        length = jnp.where(kept, jnp.minimum(_BACKTRACK * now.length, 1), now.length / _BACKTRACK)
        return _Descent(here, multipliers, now.memory, now.direction, length, kept, ledger)


def descend(
    problem: Problem,
    degree: Degree,
    optimizer: Any,
    base: Pairs,
    start: Walk,
    goal: Goal,
    free: Array,
    ledger: Ledger,
) -> tuple[Walk, Ledger]:
    """Move the `free` [B, Dx + Dy] variables towards `goal`. Those walks `start` at `base`."""
    box, live, implicit, multipliers = problem.joint_box, free.any(1), None, base.y[:, :0]
    if _implicit(problem, degree):
        implicit = sensitivity.linearise(problem, base.x, base.y, base.local)
        multipliers = implicit.z[:, base.y.shape[1] :]
        ledger = ledger.charge(gradient=sensitivity.setup_cost(problem) * live)
    leader = _Leader(problem, optimizer, goal, free, base.local.response, implicit)
    u = (join(start.x, start.y, axis=1) - box.low) / box.unit
    memory, length = jax.vmap(optimizer.init)(u), jnp.ones_like(u[:, 0])
    first = _Descent(start, multipliers, memory, 0 * u, length, live, ledger)
    steps = _STEPS[_few(problem)]
    end = lax.fori_loop(0, steps, lambda _, now: leader.tried(leader.turned(now)), first)
    return end.here, end.ledger
