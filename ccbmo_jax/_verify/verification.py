"""What `verify` answers, and how it reads."""

import collections
import dataclasses

import numpy as np

from .._model.problem import Problem
from .._text import printable

PASSED, FAILED, NOT_SHOWN = "passed", "failed", "not shown"


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class Verification:
    """The answer of `verify`, a row a point.

    Attributes:
        verdict: "passed", "failed", or "not shown" where there was no real search [n].
        passed: whether the verdict is "passed" [n].
        method: what searched for a better y [n].
        better_y: the best y found [n, Dy]. It is the point's own if none beats it, and NaN if that
            is infeasible and no other was found.
        gain: what the follower gains there [n, Ml], in its own units. In a game, it is what each
            player gains alone, and `better_y` has the reply of the one with the largest gap.
        better_upper: the leader's objectives there [n, Mu], which is what it would really get.
        gap: the largest gain [n] beyond rounding, as a share of its objective's size. It is
            infinite for an infeasible y, and NaN where nothing is shown.
        evaluations: what the check spent, at both levels.
    """

    gap: np.ndarray
    passed: np.ndarray
    evaluations: int
    verdict: np.ndarray
    method: np.ndarray
    better_y: np.ndarray
    gain: np.ndarray
    better_upper: np.ndarray
    _excess: np.ndarray  # [n] over the leader's constraints at `better_y`
    _unfit: np.ndarray  # [n] only its multipliers are wrong
    _names: tuple[tuple[str, ...], tuple[str, ...]]  # of the leader's and the follower's objectives

    @property
    def ok(self) -> bool:
        """Whether there are points, and every one passes."""
        return bool(len(self.gap) and self.passed.all())

    def _worst(self) -> str:
        row = int(np.argmax(np.where(self.verdict == FAILED, self.gap, -1)))
        if np.isinf(self.gap[row]):
            return f"The y of row {row} is not feasible."
        if self._unfit[row]:
            return f"The multipliers of row {row} miss the KKT conditions by {self.gap[row]:.2%}."
        upper, lower = self._names
        gains = " and ".join(f"{v:.3g} in {n}" for n, v in zip(lower, self.gain[row], strict=True))
        values = zip(upper, self.better_upper[row], strict=True)
        real = " and ".join(f"{name} = {value:.6g}" for name, value in values)
        if self._excess[row] > 0:
            real += f", and break a constraint by {self._excess[row]:.2g}"
        then = f"; the leader would then get {real}" * (not np.isnan(self.better_upper[row]).all())
        return f"At row {row} the follower can gain {gains}{then}."

    def __repr__(self) -> str:
        if not (count := len(self.gap)):
            return "FAILED: the result has no points."
        methods = "; ".join(name for name, _ in collections.Counter(self.method).most_common())
        failed, unknown = ((self.verdict == verdict).sum() for verdict in (FAILED, NOT_SHOWN))
        if self.ok:
            return (
                f"ok: {count} of {count} followers passed, by {methods}. The largest gain found is "
                f"{self.gap.max():.2g} of its objective's size."
            )
        parts = []
        if failed:
            parts.append(
                f"FAILED: {failed} of {count} followers are not optimal. {printable(self._worst())}"
            )
        if unknown:
            parts.append(
                f"NOT SHOWN: {unknown} of {count} followers are neither failed nor passed. The "
                "search found no other feasible y, had too few calls, or met too much noise."
            )
        return " ".join([*parts, f"Method: {methods}."])


def nothing_shown(problem: Problem, y: np.ndarray) -> Verification:
    """For an allowance that cannot even test feasibility."""
    count, unknown = len(y), np.full(len(y), np.nan)
    return Verification(
        gap=unknown,
        passed=np.zeros(count, bool),
        evaluations=0,
        verdict=np.full(count, NOT_SHOWN),
        method=np.full(count, "none"),
        better_y=y,
        gain=np.outer(unknown, np.ones(len(problem.lower_names))),
        better_upper=np.outer(unknown, np.ones(len(problem.upper_names))),
        _excess=unknown,
        _unfit=np.zeros(count, bool),
        _names=(problem.upper_names, problem.lower_names),
    )


def worst_of(found: list[Verification]) -> Verification:
    """For each point, the least favourable of several tests: a failure, or else one not shown."""
    rank = [(one.verdict == FAILED) * 4 + (one.verdict == NOT_SHOWN) * 2 for one in found]
    gaps = np.nan_to_num([one.gap for one in found], posinf=1e300)
    chosen = np.lexsort((gaps, rank), axis=0)[-1], np.arange(len(found[0].gap))
    arrays = [name for name, part in vars(found[0]).items() if isinstance(part, np.ndarray)]
    rows = {name: np.stack([getattr(one, name) for one in found])[chosen] for name in arrays}
    return dataclasses.replace(found[0], **rows, evaluations=sum(one.evaluations for one in found))
