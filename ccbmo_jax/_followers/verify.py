"""Checking a result without a true front: could any follower still do better?"""

import dataclasses

import numpy as np

from .._model.problem import Problem
from .._result import Result
from .._solver.ccbmo import whole_number
from .resolving import ROWS, Resolver

# At an end of a front, an error too small to see in one objective buys a visible gain in another.
_ONE_SIDED = 10


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class Verification:
    """The answer of `verify`.

    Attributes:
        gap: what each point's follower could still gain [n]; infinite if its y is infeasible.
        passed: whether each point [n] is within the tolerance.
        evaluations: follower evaluations that the check spent.
    """

    gap: np.ndarray
    passed: np.ndarray
    evaluations: int

    @property
    def ok(self) -> bool:
        """Whether there are points, and every one passes."""
        return bool(len(self.gap) and self.passed.all())

    def __repr__(self) -> str:
        if not len(self.gap):
            return "FAILED: the result has no points."
        count, worst = len(self.gap), f"{self.gap.max():.2g}"
        if self.ok:
            return f"ok: the {count} followers can gain at most {worst} of an objective's range."
        return (
            f"FAILED: {(~self.passed).sum()} of {count} followers are not optimal. They can gain "
            f"up to {worst} of an objective's range, at row {self.gap.argmax()}."
        )


def checked_pairs(problem: Problem, result: Result) -> tuple[np.ndarray, np.ndarray]:
    """The result's x and y, if they can be this problem's."""
    x, y = np.asarray(result.x, float), np.asarray(result.y, float)
    expected = (len(x), len(problem.x_names)), (len(x), len(problem.y_names))
    if (x.shape, y.shape) != expected:
        raise ValueError(
            f"The result's x and y have shapes {x.shape} and {y.shape}, but this problem needs "
            f"{expected[0]} and {expected[1]}. Pass the problem that was solved."
        )
    return x, y


def _gains(resolver: Resolver) -> np.ndarray:
    """What each follower can gain [n, M] in all its objectives at once."""
    scale = np.maximum(np.ptp(resolver.ends(), axis=1), resolver.reach)
    found, feasible = resolver.minimise(resolver.objectives, scale)
    gain = (resolver.objectives - found) / scale
    # What is bought by a loss in another objective is a trade, not a gain.
    gain = np.where((feasible & (gain.min(1) >= -1e-6))[:, None], gain.clip(0), 0)
    box = resolver.problem._y
    slack = 1e-6 * np.maximum(np.abs(box.low), np.abs(box.high))
    steps = (resolver.y - box.low) / np.where(box.step > 0, box.step, 1)
    off_grid = np.abs(steps - np.rint(steps)) * box.step
    allowed = (
        np.maximum.reduce([box.low - resolver.y, resolver.y - box.high, off_grid]) <= slack
    ).all(1)
    return np.where((resolver.feasible & allowed)[:, None], gain, np.inf)


def verify(
    problem: Problem, result: Result, *, tolerance: float = 2e-3, effort: float = 1.0, seed: int = 0
) -> Verification:
    """Solve the follower of every returned point again, and report what it could still gain.

    The search looks for the y that improves all the follower's objectives most evenly. A point's
    gap is that y's largest gain, as a fraction of the objective's range over the follower's front,
    or of its change over 5% of a variable's range where that is larger. A point fails if
    every objective gains more than `tolerance`, or one gains ten times that. `effort` scales the
    search, which costs about 15,000 evaluations a point.
    """
    if not (tolerance >= 0 and 0 < effort <= 100):
        raise ValueError(
            f"tolerance is {tolerance} and effort {effort}; use at least 0, and (0, 100]."
        )
    x, y = checked_pairs(problem, result)
    seed, evaluations = whole_number("seed", seed, 0) % 2**32, 0
    gains = np.zeros((len(x), len(problem.lower_names)))
    for first in range(0, len(x), ROWS):
        rows = slice(first, first + ROWS)
        resolver = Resolver(problem, x[rows], y[rows], seed, effort)
        gains[rows] = _gains(resolver)
        evaluations += resolver.evaluations
    passed = (gains.min(1) <= tolerance) & (gains.max(1) <= _ONE_SIDED * tolerance)
    return Verification(gains.max(1), passed, evaluations)
