"""Where the SQP gets a follower's values and derivatives."""

import jax
from jax import Array

from ..._model.problem import Problem
from ..._search.evaluation import Values, evaluate
from ..._search.ledger import Ledger
from ..._search.placement import per_task
from ..._search.rows import at_point
from ..._stages.calls import calls_model


@calls_model()
def row_slopes(problem: Problem, x: Array, y: Array, *, count: int) -> Array:
    """Those [B, count, D] of the follower's first rows, at `x` [B, Dx] and `y` [B, D]."""

    def one(x: Array, y: Array, problem: Problem) -> Array:
        return jax.jacrev(lambda y: at_point(problem, problem.follower, x, y)[:count])(y)

    return per_task(one, x, y, cost=4 * count * y.shape[1], shared=(problem,))


@calls_model()
def _hessians(problem: Problem, x: Array, y: Array, weights: Array) -> Array:
    def one(x: Array, y: Array, weights: Array, problem: Problem) -> Array:
        return jax.hessian(lambda y: (weights * at_point(problem, problem.follower, x, y)).sum())(y)

    return per_task(one, x, y, weights, cost=4 * y.shape[1] ** 2, shared=(problem,))


class Oracle:
    """The problem's own functions."""

    def values(
        self, problem: Problem, x: Array, y: Array, mask: Array, ledger: Ledger
    ) -> tuple[Values, Ledger]:
        """At `x` [B, ..., Dx] and `y` [B, ..., D], as `evaluate` gives them."""
        return evaluate(problem, "lower", x, y, mask, ledger)

    def slopes(self, problem: Problem, x: Array, y: Array) -> Array:
        """Those [B, K, D] of the rows in y, at `x` [B, Dx] and `y` [B, D]."""
        return row_slopes(problem, x, y, count=problem.follower.row_count)

    def hessians(self, problem: Problem, x: Array, y: Array, weights: Array) -> Array:
        """Those [B, D, D] of the rows in y, summed with `weights` [B, K]."""
        return _hessians(problem, x, y, weights)
