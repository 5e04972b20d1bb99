"""Local search in a follower's continuous variables, by SciPy's SLSQP or L-BFGS-B."""

import contextlib
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .._search.ledger import GRADIENT_COST
from . import lagrangian
from .contest import Contest

_ITERATIONS = 30  # and two more for each variable
_ACCURACY = 1e-9  # of the goal, in units
_DIFFERENCE = 1e-4  # in radii: wide enough for a simulator that computes in float32
_DEPENDENT = 1e-7  # a pivot below this share of the first marks a redundant equality
_STEEPEST = 100  # in units, the most that a move of one length may cost
_FAILED = 1e6  # what every row reads where a function fails, so that the line search backs off


class _Spent(Exception):
    """The search has used up its evaluations."""


class _Program:
    """One follower's contest as a smooth program in z = (scaled move, worst objective's rise)."""

    def __init__(self, contest: Contest, one: int, start: np.ndarray, most: float) -> None:
        self.contest, self.followers, self.one, self.start = contest, contest.followers, one, start
        self.free, count = self.followers.continuous, self.followers.count
        self.length = self.followers.radius(start)[self.free]
        kept = np.nan_to_num(contest.residual[one, count:])
        self.origin = np.concatenate([contest.target[one], kept])
        self.scale = np.concatenate([contest.unit[one], np.ones(len(kept))])
        self.end = min(self.followers.spent[one] + most, self.followers.allowance)
        self.low, self.high = (side[one, self.free] for side in (contest.low, contest.high))
        self._at = b""
        self._slope: np.ndarray | None = None
        self.seen: list[tuple[np.ndarray, np.ndarray]] = []

    def _pay(self, count: int) -> None:
        if self.followers.spent[self.one] + count > self.end:
            raise _Spent
        self.followers.spent[self.one] += count

    def _visit(self, z: np.ndarray) -> None:
        if (at := z[:-1].tobytes()) == self._at:
            return
        self._pay(1)
        y, x, calls = self.start.copy(), self.followers.x[self.one], self.followers.calls
        y[self.free] = np.clip(y[self.free] + z[:-1] * self.length, self.low, self.high)
        if self.followers.level.differentiable:
            rows, self._exact = calls.tangent(x, y)
        else:
            rows = calls.rows(x[None], y[None])[0]
        self.seen.append((y, rows if np.isfinite(rows).all() else np.nan * rows))
        self._at, self._slope = at, None

    def values(self, z: np.ndarray) -> np.ndarray:
        """The rows [K], objectives as rises."""
        self._visit(z)
        rows = self.seen[-1][1]
        if np.isnan(rows[0]):
            return np.full(len(rows), _FAILED)
        return (rows - self.origin) / self.scale

    def _differences(self) -> np.ndarray:
        """Central ones [K, d], and one-sided at a bound or beside a failure."""
        (y, rows), size = self.seen[-1], len(self.length)
        self._pay(2 * size)
        ends = np.clip(
            y[self.free] + np.outer([1, -1], _DIFFERENCE * self.length), self.low, self.high
        )
        near = np.tile(y, (2, size, 1))
        near[:, np.arange(size), np.flatnonzero(self.free)] = ends
        x = np.tile(self.followers.x[self.one], (2 * size, 1))
        found = self.followers.calls.rows(x, near.reshape(2 * size, -1)).reshape(2, size, -1)
        ends = np.where(np.isnan(found[..., 0]), y[self.free], ends)
        found = np.where(np.isnan(found), rows, found)
        return (found[0] - found[1]).T / np.maximum(ends[0] - ends[1], 1e-300)

    def shorten(self) -> None:
        """Scale each variable so that no penalty drowns the other slopes at the start."""
        slopes = self.slopes(np.zeros(len(self.length) + 1))[: self.followers.count, :-1]
        factors = 1 / np.maximum(np.abs(slopes).max(0) / _STEEPEST, 1)
        assert self._slope is not None
        self.length, self._slope[:, :-1] = self.length * factors, self._slope[:, :-1] * factors

    def slopes(self, z: np.ndarray) -> np.ndarray:
        """Of `values`, [K, d + 1]."""
        self._visit(z)
        if self._slope is None:
            if self.followers.level.differentiable:
                self._pay(GRADIENT_COST * len(self.origin))
                slope = self._exact[:, self.free]
            else:
                slope = self._differences()
            self._slope = np.zeros((len(slope), len(z)))
            self._slope[:, :-1] = np.where(np.isfinite(slope), slope, 0) * self.length
        return self._slope / self.scale[:, None]


def _independent(slopes: np.ndarray) -> np.ndarray:
    """The indices of independent rows of `slopes` [k, d]; SLSQP stops at a redundant equality."""
    from scipy.linalg import qr

    if not len(slopes):
        return np.zeros(0, int)
    _, triangle, order = qr(slopes.T, mode="economic", pivoting=True)
    pivots = np.abs(np.diag(triangle))
    return np.sort(order[: len(pivots)][pivots > _DEPENDENT * pivots[0]])


class _Posed(NamedTuple):
    """A `_Program` as a cost, then inequalities, then equalities."""

    values: Callable[[np.ndarray], np.ndarray]
    slopes: Callable[[np.ndarray], np.ndarray]
    equality: np.ndarray  # [C]
    start: np.ndarray  # [d + 1]


def _posed(program: _Program, capped: bool) -> _Posed:
    contest, one, followers = program.contest, program.one, program.followers
    count, z = followers.count, np.zeros(len(program.length) + 1)
    equality = np.pad(followers.level.is_equality, (count, 0))
    # Constraints are scaled by their slopes, and limited to what the answer itself has taken.
    norms = np.linalg.norm(program.slopes(z)[count:], axis=1)
    program.scale[count:] = np.where(norms > 0, norms, 1e7 * contest.margin[one, count:])
    limit = (contest.limit[one] - program.origin) / program.scale
    goals = np.flatnonzero(contest.counted)
    limited = (np.arange(len(limit)) >= count) | (capped and count > 1)
    rules = np.flatnonzero(limited & ~equality & np.isfinite(limit))
    held = np.flatnonzero(equality)[_independent(program.slopes(z)[equality])]
    last, z[-1] = 1.0 * (np.arange(len(z)) == len(z) - 1), program.values(z)[goals].max()
    # L-BFGS-B does better on a lone goal itself than on a bound for it.
    lone = followers.large and len(goals) == 1

    def stacked(rows: np.ndarray, worst: Any, ceiling: Any) -> np.ndarray:
        cost = (rows[goals[0]] if lone else worst) + contest.slight * rows[:count].sum(0)
        behind = rows[goals[lone:]] - worst
        return np.concatenate([[cost], behind, rows[rules] - ceiling, rows[held]])

    return _Posed(
        lambda z: stacked(program.values(z), z[-1], limit[rules]),
        lambda z: stacked(program.slopes(z), last, 0),
        np.repeat([False, True], [len(goals) - lone + len(rules), len(held)]),
        z,
    )


def _minimise(program: _Program, capped: bool) -> None:
    from scipy.optimize import Bounds, minimize  # slow to import

    program.shorten()
    values, slopes, equality, z = _posed(program, capped)
    start = program.start[program.free]
    low, high = ((side - start) / program.length for side in (program.low, program.high))
    bounds = Bounds(np.append(low, -np.inf), np.append(high, np.inf))
    if program.followers.large:
        return lagrangian.minimise(lambda z: (values(z), slopes(z)), z, bounds, equality)
    end = 1 + (~equality).sum()
    constraints = [
        {"type": "ineq", "fun": lambda z: -values(z)[1:end], "jac": lambda z: -slopes(z)[1:end]},
        {"type": "eq", "fun": lambda z: values(z)[end:], "jac": lambda z: slopes(z)[end:]},
    ]
    minimize(
        lambda z: values(z)[0],
        z,
        jac=lambda z: slopes(z)[0],
        method="SLSQP",
        bounds=bounds,
        constraints=constraints[: 1 + equality.any()],
        options={"maxiter": _ITERATIONS + 2 * len(z), "ftol": _ACCURACY},
    )


def descend(contest: Contest, one: int, start: np.ndarray, most: float) -> None:
    """Search from `start` [Dy] for follower `one`, with at most `most` evaluations."""
    program, who = _Program(contest, one, start, most), np.array([one])
    own = np.array_equal(start, contest.start[one])
    with warnings.catch_warnings(), contextlib.suppress(_Spent):
        warnings.filterwarnings("ignore", "Values in x were outside bounds")
        # Elsewhere, no y may be as good as the answer, and caps would leave none feasible.
        _minimise(program, capped=own)
    if program.seen:
        y, rows = (np.array(part)[None] for part in zip(*program.seen, strict=True))
        violation, _ = contest.enter(who, y, rows)
        # Coming back to the answer from elsewhere is a search too.
        contest.searched[one] |= not own and bool((violation == 0).any())
