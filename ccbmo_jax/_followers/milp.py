"""Exact answers for a linear follower with stepped variables, from HiGHS on the host."""

import collections
import functools
import hashlib
import threading
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._model.degrees import Degree
from .._model.level import Level
from .._model.problem import Problem
from .._search.evaluation import Values, evaluate, excess
from .._search.ledger import GRADIENT_COST, Ledger
from .._search.pairs import choose
from .._search.rows import at_point
from .._stages.calls import calls_host, calls_model
from ..ops._box import Box
from ..ops._dominance import dominates
from .iterate import Iterate
from .models import row_rounding

_REMEMBERED = 100_000  # answers; a solve takes milliseconds, and leaders often repeat an x
_MOST_NODES = 100_000  # of one branch and bound, so that a run ends and is repeatable
_answers: collections.OrderedDict[bytes, np.ndarray] = collections.OrderedDict()
_lock = threading.Lock()


class _Rows(NamedTuple):
    """A level's rows as `value` [K] + `slope` [K, D] (y - anchor)."""

    value: Any
    slope: Any


def _limits(level: Level, rows: _Rows, tolerance: float) -> list[tuple[np.ndarray, ...]]:
    """The level's constraints as (matrix, low, high)."""
    count, slack = len(level.names), tolerance * level.is_equality
    low = np.where(level.is_equality, -rows.value[count:] - slack, -np.inf)
    return [(rows.slope[count:], low, -rows.value[count:] + slack)]


def _power_of_two(size: np.ndarray) -> np.ndarray:
    """Scaling by these keeps whole coefficients exact, which HiGHS exploits."""
    return np.ldexp(1.0, np.frexp(size)[1])


def _blend(slopes: np.ndarray) -> np.ndarray:
    """One cost [D] in which each of the objectives' `slopes` [M, D] has about equal weight."""
    return (slopes / _power_of_two(np.abs(slopes).max(1, keepdims=True))).sum(0)


def _highs(cost: np.ndarray, limits: list, box: Box, anchor: np.ndarray) -> np.ndarray | None:
    """The y - anchor [D] of least `cost` [D], if HiGHS finds and proves one."""
    from scipy.optimize import milp  # slow to import

    unit, stepped = np.where(box.step > 0, box.step, 1), box.step > 0
    matrix, low, high = (np.concatenate(part) for part in zip(*limits, strict=True))
    size = _power_of_two(np.abs(matrix * unit).max(1, initial=0))
    bounds = [(bound - anchor) / unit for bound in (box.low, box.high)]
    found = milp(
        # HiGHS stops within an absolute gap of 1e-6, which this puts below rounding.
        1024 * cost * unit / _power_of_two(np.abs(cost * unit).max()),
        constraints=(matrix * unit / size[:, None], low / size, high / size) if len(low) else None,
        integrality=stepped,
        bounds=tuple(np.where(stepped, np.rint(bound), bound) for bound in bounds),
        options={"mip_rel_gap": 0, "node_limit": _MOST_NODES},
    )
    return np.where(stepped, np.rint(found.x), found.x) * unit if found.status == 0 else None


def _answer(
    problem: Problem,
    box: Box,
    anchor: np.ndarray,
    follower: _Rows,
    leader: _Rows | None,
    cap: np.ndarray,
) -> np.ndarray:
    """A Pareto-optimal y [D] within `cap` [M], the leader's best if it is linear too; or NaN."""
    lower, upper, tolerance = problem.follower, problem.leader, problem.equality_tolerance
    count = len(cap)
    slope = follower.slope[:count]
    limits = _limits(lower, follower, 0 if problem.y_kinds.continuous else tolerance)
    if count > 1:  # Benson's test: the most that can be gained at no loss
        limits.append((slope, np.full(count, -np.inf), cap - follower.value[:count]))
    cost = _blend(slope)
    move = _highs(cost, limits, box, anchor)
    if move is None:
        return np.full(len(anchor), np.nan)
    # The leader's rows may be functions of the follower's objectives, as in a zero-sum game.
    if leader is not None and np.linalg.matrix_rank(
        np.vstack([slope, leader.slope])
    ) > np.linalg.matrix_rank(slope):
        wish = _blend(leader.slope[: len(upper.names)])
        limits += [
            (slope, np.full(count, -np.inf), slope @ move),
            *_limits(upper, leader, tolerance),
        ]
        preferred = _highs(wish, limits, box, anchor)
        move = move if preferred is None else preferred
    return anchor + move


def _shape(problem: Problem, wanted: Array, box: Box, *_: Any) -> jax.ShapeDtypeStruct:
    return jax.ShapeDtypeStruct((len(wanted), len(box.low)), box.low.dtype)


@calls_host(_shape)
def _on_host(problem: Problem, wanted: Any, box: Box, anchor: Any, each: Any) -> np.ndarray:
    y = np.full((len(wanted), len(anchor)), np.nan, anchor.dtype)
    box, anchor, each = jax.tree.map(lambda leaf: np.asarray(leaf, float), (box, anchor, each))
    lower, upper, tolerance = problem.follower, problem.leader, problem.equality_tolerance
    form = repr((lower.is_equality, len(lower.names), upper.is_equality, tolerance)).encode()
    for row in np.flatnonzero(np.asarray(wanted)):
        follower, leader, cap = jax.tree.map(lambda leaf, row=row: leaf[row], each)
        numbers = np.hstack(list(map(np.ravel, jax.tree.leaves((box, anchor, follower, leader)))))
        key = hashlib.sha256(form + np.append(numbers, cap).data)
        with _lock:
            known = _answers.get(key.digest())
        if known is None and np.isfinite(numbers).all():
            known = _answer(problem, box, anchor, follower, leader, cap)
            with _lock:
                _answers[key.digest()] = known
                if len(_answers) > _REMEMBERED:
                    _answers.popitem(last=False)
        y[row] = np.nan if known is None else known
    return y


@calls_model()
def _read(problem: Problem, x: Array, anchor: Array) -> list[_Rows]:
    """Each linear level at `x` [B, Dx] and the `anchor`, so that one x gives one program."""

    def rows(level: Level, x: Array) -> _Rows:
        point = problem, level, x, anchor
        return _Rows(at_point(*point), jax.jacrev(at_point, 3)(*point))

    return [jax.vmap(functools.partial(rows, level))(x) for level in _levels(problem)]


def _levels(problem: Problem) -> list[Level]:
    return [problem.follower] + [problem.leader] * (problem.leader.degree <= Degree.LINEAR)


def solve_milp(
    problem: Problem, points: Iterate, upper: Values, wanted: Array, ledger: Ledger
) -> tuple[Array, Values, Values, Array, Ledger]:
    """As `enumerate_grid`, for a grid of any size. This leaves the device."""
    box, level, x, count = problem.y_box, problem.follower, points.x, len(problem.lower_names)
    levels = _levels(problem)
    gradients = GRADIENT_COST * sum(one.row_count for one in levels)
    wanted = ledger.affords(wanted, gradients + 4)
    ledger = ledger.charge(
        lower=wanted, upper=wanted & (len(levels) > 1), gradient=gradients * wanted
    )
    follower, *leader = _read(problem, x, box.anchor)
    steepness, feasible = jnp.abs(follower.slope), points.values.violation == 0
    blur = row_rounding(points.values.rows, steepness, points.y)[:, :count]
    cap = jnp.where(feasible[:, None] & (count > 1), points.values.objectives + blur / 2, jnp.inf)
    y = _on_host(problem, wanted, box, box.anchor, (follower, leader[0] if leader else None, cap))
    solved, y = wanted & ~jnp.isnan(y[:, 0]), box.snap(y)
    lower, ledger = evaluate(problem, "lower", x, y, solved, ledger)
    rounding = row_rounding(lower.rows, steepness, y)[:, count:]
    solved &= (lower.violation < jnp.inf) & ~excess(
        problem, level, lower.constraints, rounding
    ).any(1)
    found, ledger = evaluate(problem, "upper", x, y, solved, ledger)
    tied = feasible & (points.values.objectives <= lower.objectives + blur).all(1)
    better = ~tied | dominates(found.objectives, upper.objectives, found.violation, upper.violation)
    new = y, lower._replace(violation=jnp.zeros_like(lower.violation)), found
    y, lower, upper = choose(solved & better, new, (points.y, points.values, upper))
    return y, lower, upper, solved, ledger
