"""One cost that singles out an optimal answer of the follower, as an oracle for the SQP.

Several objectives are joined by the smooth Tchebycheff function (Lin et al., 2024), which also
reaches the concave parts of a front. Ties are broken as by Molodtsov (1976): the cost is tilted a
little towards what the leader fears.
"""

import dataclasses
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ..._model.problem import Problem
from ..._search.evaluation import Values, evaluate
from ..._search.ledger import Ledger
from ..._search.placement import per_task
from ..._search.rows import at_point
from ..._stages.calls import calls_model
from ..sqp.oracle import Oracle


class Question(NamedTuple):
    """What a lane is asked. The SQP carries it as its x."""

    x: Array  # [..., Dx]
    aim: Array  # [..., M] the logarithms of the objectives' weights
    ideal: Array  # [..., M] from which the objectives are measured
    unit: Array  # [..., M]
    sharpness: Array  # [..., 1] 0 gives the weighted sum
    floor: Array  # [..., 1] a weight that each objective has besides
    tilt: Array  # [..., Ku] what each of the leader's rows takes off the cost

    @classmethod
    def of(cls, problem: Problem, packed: Array) -> "Question":
        sizes = len(problem.x_names), *[len(problem.lower_names)] * 3, 1, 1
        return cls(*jnp.split(packed, np.cumsum(sizes), -1))

    def packed(self, shape: tuple[int, ...]) -> Array:
        """As one array [*shape, n]."""
        return jnp.concatenate([jnp.broadcast_to(a, (*shape, a.shape[-1])) for a in self], -1)

    def weights(self, objectives: Array) -> Array:
        """The slopes [..., M] of the cost in the `objectives` [..., M]."""
        excess = self.sharpness * (objectives - self.ideal) / self.unit
        return (jax.nn.softmax(self.aim + excess, -1) + self.floor) / self.unit

    def cost(self, objectives: Array, leader: Array) -> Array:
        """From the follower's `objectives` [..., M] and the `leader`'s rows [..., Ku]; [..., 1]."""
        tilt, cost = (self.tilt * leader).sum(-1, keepdims=True), objectives / self.unit
        if objectives.shape[-1] == 1:
            return cost - tilt
        excess, sharp = (objectives - self.ideal) / self.unit, self.sharpness > 0
        soft = jax.nn.logsumexp(self.aim + self.sharpness * excess, -1, keepdims=True)
        plain = (jax.nn.softmax(self.aim, -1) * excess).sum(-1, keepdims=True)
        # The SQP reads a cost's rounding from its size, so it must keep that of the objectives.
        size = (jax.nn.softmax(self.aim, -1) * jnp.abs(self.ideal) / self.unit).sum(-1)
        soft /= jnp.where(sharp, self.sharpness, 1)
        return (
            jnp.where(sharp, soft, plain) + (size + (self.floor * excess).sum(-1))[..., None] - tilt
        )


def _rows(problem: Problem, packed: Array, y: Array) -> Array:
    asked, count = Question.of(problem, packed), len(problem.lower_names)
    lower, upper = (at_point(problem, at, asked.x, y) for at in (problem.follower, problem.leader))
    return jnp.append(asked.cost(lower[:count], upper), lower[count:])


@calls_model()
def _slopes(problem: Problem, packed: Array, y: Array) -> Array:
    def one(packed: Array, y: Array, problem: Problem) -> Array:
        return jax.jacrev(_rows, 2)(problem, packed, y)

    cost = 4 * problem.follower.row_count * y.shape[1]
    return per_task(one, packed, y, cost=cost, shared=(problem,))


@calls_model()
def _hessians(problem: Problem, packed: Array, y: Array, weights: Array) -> Array:
    def one(packed: Array, y: Array, weights: Array, problem: Problem) -> Array:
        return jax.hessian(lambda y: (weights * _rows(problem, packed, y)).sum())(y)

    return per_task(one, packed, y, weights, cost=4 * y.shape[1] ** 2, shared=(problem,))


@dataclasses.dataclass(frozen=True, eq=False)
class Tilted(Oracle):
    """The tilted cost of the `whole` problem's follower, and its constraints."""

    whole: Problem

    def values(
        self, problem: Problem, x: Array, y: Array, mask: Array, ledger: Ledger
    ) -> tuple[Values, Ledger]:
        asked = Question.of(self.whole, x)
        lower, ledger = evaluate(self.whole, "lower", asked.x, y, mask, ledger)
        tilted = mask & (asked.tilt != 0).any(-1)
        upper, ledger = evaluate(self.whole, "upper", asked.x, y, tilted, ledger)
        return lower._replace(objectives=asked.cost(lower.objectives, upper.rows)), ledger

    def slopes(self, problem: Problem, x: Array, y: Array) -> Array:
        return _slopes(self.whole, x, y)

    def hessians(self, problem: Problem, x: Array, y: Array, weights: Array) -> Array:
        return _hessians(self.whole, x, y, weights)
