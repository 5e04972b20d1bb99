"""The leader's descent on a follower that is solved at each trial."""

import dataclasses
from typing import Any

import jax.numpy as jnp
from jax import Array, lax

from ...._followers import adjoint
from ...._followers.protocol import Method
from ...._followers.solving import on_time
from ...._model.degrees import Degree
from ...._model.problem import Problem
from ...._search.ledger import GRADIENT_COST, Ledger
from ...._search.pairs import Pairs
from ....ops import _random as random
from ....ops._pairwise import iota, take
from .descent import Descent, Leader, with_default
from .goals import Goal
from .protocol import Move, Setting, Trial
from .responses import Solved

_SOLVED_STEPS = 24  # most trials of a descent that solves its follower at each
_SHORTEST, _LEAST_GAIN = 1e-4, 1e-5  # a step in ranges, and a gain in the objectives, that end it
_EVERY = 3  # generations
_FIRST_STEP = 0.2  # in ranges


@dataclasses.dataclass(frozen=True)
class SolvedDescent(Move):
    """With a costly follower, this takes the fewest solves. One child descends, now and then."""

    optimizer: Any = None
    together: bool = False  # the children descend side by side instead, in every generation
    is_seldom = True

    def accepts(self, problem: Problem, follower: Method) -> bool:
        curved = Degree.LINEAR < follower.degree <= Degree.SMOOTH and not follower.predictable
        smooth = problem.leader.differentiable and not problem.y_kinds.stepped
        return curved and smooth and len(problem.x_names) > 1 and problem.x_kinds.continuous

    def cost(self, problem: Problem, follower: Method) -> int:
        """Nothing: it takes a step only when the budget has room for one."""
        return 0

    def claims(self, key: Array, setting: Setting) -> Array:
        ready = setting.base.settled & (setting.base.lower_violation == 0)
        ready &= iota(len(ready)) < setting.guides.members
        if self.together:  # a child in a gap has its secant, unless that is at an end
            return ready & ((setting.goal.bridge == 0) | (setting.goal.stride == 1))
        ready &= setting.age % _EVERY == 1
        rank = jnp.where(ready, random.uniform(key, ready.shape), -1)
        return ready & (iota(len(ready)) == jnp.argmax(rank))

    def apply(
        self, key: Array, setting: Setting, moving: Array, ledger: Ledger
    ) -> tuple[Pairs, Ledger]:
        problem, follower, slots = setting.problem, setting.follower, iota(len(moving))
        row, back = (slots, slots) if self.together else (jnp.argmax(moving)[None], 0 * slots)
        base, goal = take(setting.base, row), setting.goal
        goal = Goal(take(goal.target, row), goal.scale, take(goal.stride, row))
        free = (problem.x_box.step == 0) & take(moving, row)[:, None]
        response = Solved(problem, follower, key, setting.timed)
        leader = Leader(problem, with_default(self.optimizer), goal, free, response)
        first = leader.start(Trial.at(base), base.local, _FIRST_STEP, ledger.keeping(setting.kept))
        if count := problem.leader.constraint_count:
            first = first._replace(
                limits=(jnp.zeros((len(row), count)), jnp.zeros((len(row), count, base.x.shape[1])))
            )
        cost = adjoint.COST + follower.cost(problem, 1) + (GRADIENT_COST + 1) * (count + 2)

        def goes_on(carry: tuple[Array, Descent]) -> Array:
            number, now = carry
            paid = now.ledger.left >= cost * now.going.sum(dtype=jnp.int32)
            going = now.going.any() & (number < _SOLVED_STEPS) & paid
            return going & on_time(problem, going) if setting.timed else going

        def step(carry: tuple[Array, Descent]) -> tuple[Array, Descent]:
            number, old = carry
            new = leader.tried(leader.turned(old))
            gain = jnp.abs(new.here.upper - old.here.upper) / jnp.abs(old.here.upper)
            slight = new.arrived & (gain < _LEAST_GAIN).all(1) & (old.here.violation == 0)
            short = new.length * jnp.abs(new.direction).max(1) < _SHORTEST
            return number + 1, new._replace(going=new.going & ~slight & ~short)

        _, end = lax.while_loop(goes_on, step, (jnp.int32(0), first))
        x, y, local = take((end.here.x, end.here.y, end.state), back)
        spent = ledger._replace(spent=end.ledger.spent)
        return setting.base._replace(x=x, y=y, local=local), spent
