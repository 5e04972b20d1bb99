"""Zeng's (2020) optimistic problem with the value of a pessimistic one, for the exact methods.

The leader also names a feasible y. An adversary then picks, for each of the leader's sides, the
worst y that costs the follower no more. The leader gains by naming an optimal one.
"""

import dataclasses
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from ..._certify.certificate import exact_points, rows_of
from ..._certify.extremes import extremes, linear_levels
from ..._certify.precise import TOLERANCE, precise
from ..._exact import attempt
from ..._exact.attempt import Solutions
from ..._exact.programs import Effort
from ..._model.degrees import Degree
from ..._model.level import Level, Rows
from ..._model.problem import Problem
from ..._search.pairs import members


@dataclasses.dataclass(frozen=True)
class _Functions:
    """Of the leader's x with the y that it names, and of the adversary's answers side by side."""

    leader: Level
    follower: Level
    size: int  # of x

    def _rows(self, level: Level, point: Array, answers: Array, params: Any) -> Array:
        """Those [1 + R, K] at the named y and at each answer."""
        x, named = jnp.split(point, [self.size])
        every = named, *jnp.split(answers, len(self.leader.sides))
        return jnp.stack([Rows(level)(x, y, params) for y in every])

    def _scores(self, *point: Any) -> Array:
        rows, signs = np.array(self.leader.sides).T
        return self._rows(self.leader, *point)[1 + np.arange(len(rows)), rows] * signs

    def upper(self, x: Array, y: Array, params: Any = None) -> Array:
        return self._scores(x, y, params)[: len(self.leader.names)]

    def upper_constraints(self, x: Array, y: Array, params: Any = None) -> list[Array]:
        level, named = self.leader, self._rows(self.follower, x, y, params)[0, 1:]
        limits, balances = jnp.split(named, [self.follower.inequality_count])
        return [self._scores(x, y, params)[len(level.names) :], limits, balances, -balances]

    def lower(self, x: Array, y: Array, params: Any = None) -> Array:
        return -self._scores(x, y, params).sum()

    def lower_constraints(self, x: Array, y: Array, params: Any = None) -> list[Array]:
        rows = self._rows(self.follower, x, y, params)
        return [rows[1:, 0] - rows[0, 0], rows[1:, 1 : 1 + self.follower.inequality_count]]

    def lower_equalities(self, x: Array, y: Array, params: Any = None) -> Array:
        return self._rows(self.follower, x, y, params)[1:, 1 + self.follower.inequality_count :]


def holds(problem: Problem) -> bool:
    """Whether the follower is one linear program in x and y, whose worst cases are known."""
    level, plain = problem.follower, problem.stated is None and not problem.leader.equality_count
    linear = level.joint_degree <= Degree.LINEAR and len(level.names) == 1
    return plain and linear and linear_levels(problem) is not None


def _posed(problem: Problem) -> Problem:
    model, count = problem.model("lower"), len(problem.leader.sides)
    own = _Functions(problem.leader, problem.follower, len(problem.x_names))
    return Problem(
        own.upper,
        own.lower,
        np.vstack([model.x_bounds, model.y_bounds]),
        np.tile(model.y_bounds, (count, 1)),
        upper_constraints=own.upper_constraints,
        lower_constraints=own.lower_constraints,
        lower_equalities=own.lower_equalities,
        x_step=np.append(problem.x_step, problem.y_step),
        y_step=np.tile(problem.y_step, count),
        params=problem.params,
    )


def attempted(
    problem: Problem, archive: Any, most: int, effort: Effort
) -> tuple[Solutions, np.ndarray] | None:
    """As `attempt.attempted`. Each solution's y holds its witnesses [R, Dy]."""
    posed, size, sides = _posed(problem), len(problem.x_names), problem.leader.sides
    leader: Any = precise(problem, "upper")

    def worst(points: np.ndarray) -> Solutions:
        """The adversary's answers need not be optimal for the follower, so they are found anew."""
        y = extremes(problem, points[:, :size], sides)
        return Solutions(points[:, :size], y, leader.rows(points[:, None, :size], y).max(1))

    def are_solutions(points: np.ndarray, answers: np.ndarray) -> np.ndarray:
        claimed = leader.rows(points[:, None, :size], answers.reshape(len(points), len(sides), -1))
        claimed = claimed.max(1)
        return (worst(points).upper <= claimed + TOLERANCE * np.abs(claimed).max(0)).all(1)

    known = rows_of(archive, members(archive))
    answers = exact_points(problem, "y", known.local.witnesses.y)
    points = np.hstack([exact_points(problem, "x", known.x), answers[:, 0]])
    start = Solutions(
        points, answers.reshape(len(points), len(posed.y_names)), known.upper.astype(float)
    )
    answer = attempt.attempted(posed, posed.model("lower"), start, most, effort, are_solutions)
    if answer is None:
        return None
    if not len(answer[0].x):
        return Solutions(answer[0].x[:, :size], answers[:0], answer[0].upper), answer[1]
    x, y, rows = worst(answer[0].x)
    solved = ~np.isnan(rows).any(1)
    return Solutions(x[solved], y[solved], rows[solved, : leader.count]), answer[1]
