"""What the audit does with a front: which pairs stay, with which values and labels."""

import dataclasses
import enum
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np

from .._followers.protocol import UNCHECKED, Method
from .._followers.restarts.challenge import RIVALS
from .._model.current import retraced
from .._model.problem import Problem
from .._search import ledger as counting
from .._search.solver import Audit, Driven, out_of_budget, restarted
from .._search.state import State, Stop
from .cost import PROBE_COST
from .recomputation import Comparison, compare, on_device

_PASSES = 3  # a dropped pair lets earlier ones return, which are audited in their turn


class Cause(enum.Enum):
    """Why a stored value is not the function's."""

    NOISE = "noise: two calls at one point differ"
    FROZEN_NOISE = (
        "noise that is drawn while a function is traced, which JAX freezes; wrap it in cc.blackbox"
    )
    CHANGE = "a changed global or simulator; keep data in params"
    COMPILER = "the compiler; try another version of jaxlib"


class Hooks(NamedTuple):
    """What the audit asks of a solver. All but the first are traced, and take the method first."""

    method: Callable[[Problem], Method]  # the follower's
    challenged: Callable[..., Any]  # which of some members a rival beats, and the cost
    without: Callable[..., State]  # the state less some members
    examined: Callable[..., State]  # the state with its followers solved again


def _keys(archive: Any) -> list[bytes]:
    return [row.tobytes() for row in np.hstack([archive.x, archive.y])]


def _members(archive: Any) -> np.ndarray:
    return (
        archive.present & archive.settled & (archive.upper_violation + archive.lower_violation == 0)
    )


@dataclasses.dataclass
class _Audit:
    """One audit of `state`, which is on the host."""

    problem: Problem
    solver: Driven
    hooks: Hooks
    device: Any
    state: Any
    passed: set[bytes] = dataclasses.field(default_factory=set)
    cause: Cause | None = None
    altered: int = 0  # pairs whose values differed
    dropped: int = 0
    trusted: bool = True  # the followers were solved on the values that the function gives

    @property
    def left(self) -> int:
        budget = counting.from_digits(self.state.budget)
        return int((budget - counting.bounded(self.state.counts)).min())

    def charge(self, spent: np.ndarray) -> None:
        counts = counting.from_digits(self.state.counts) + spent
        self.state = self.state._replace(counts=np.stack(list(map(counting.to_digits, counts))))

    def call(self, function: Any, *arguments: Any, settings: tuple[Any, ...] = ()) -> Any:
        return on_device(function, settings, self.device, self.problem, self.state, *arguments)

    def hook(self, function: Any, *arguments: Any) -> Any:
        return self.call(function, *arguments, settings=(self.method,))

    @property
    def method(self) -> Method:
        return self.hooks.method(self.problem)

    def pending(self) -> np.ndarray:
        """The rows of the front that have not passed."""
        archive = self.state.archive
        new = np.array([key not in self.passed for key in _keys(archive)])
        return np.flatnonzero(_members(archive) & new)

    def retrace(self) -> Cause | None:
        """Take the functions as they are now; returns a cause if they have changed."""
        (now,), changed = retraced([self.problem])
        if changed and retraced([now])[1]:
            return Cause.FROZEN_NOISE
        self.problem = now
        return Cause.CHANGE if changed else None

    def diagnose(self, levels: list[Comparison]) -> Cause:
        if any(level.noisy for level in levels):
            return Cause.NOISE
        leader, follower = self.problem.leader.trace, self.problem.follower.trace
        on_host = self.problem.blackboxes or leader.callbacks or follower.callbacks
        return self.retrace() or (Cause.CHANGE if on_host else Cause.COMPILER)

    def check_values(self, rows: np.ndarray) -> np.ndarray:
        """Give `rows` the functions' values; returns those that are infeasible now."""
        archive = self.state.archive
        pairs = jax.tree.map(lambda leaf: leaf[rows], archive._replace(local=None))
        (leader, follower), spent = compare(self.problem, self.device, pairs)
        self.charge(spent)
        follower = follower._replace(infeasible=follower.infeasible & self.method.meets_constraints)
        wrong = leader.differs | follower.differs | leader.infeasible | follower.infeasible
        if wrong.any():
            self.cause = self.cause or self.diagnose([leader, follower])
            self.altered += int(wrong.sum())
            self.trusted &= not (follower.differs | follower.infeasible).any()
            upper, lower = np.array(archive.upper), np.array(archive.lower)
            upper[rows], lower[rows] = leader.objectives, follower.objectives
            self.state = self.state._replace(archive=archive._replace(upper=upper, lower=lower))
        return rows[leader.infeasible | follower.infeasible]

    def challenge(self, due: np.ndarray) -> np.ndarray:
        """Which [A] of the `due` [A] members are beaten."""
        if not due.any() or self.method.is_global:
            return np.zeros_like(due)
        beaten, spent = self.hook(self.hooks.challenged, due)
        self.charge(spent)
        return beaten

    def one_pass(self) -> bool:
        """Audit the pending rows that the budget pays for; returns whether there were any."""
        archive, rows = self.state.archive, self.pending()
        doubtful = _members(archive) & ~archive.local.proven & (archive.local.restarts <= 0)
        rows = rows[np.cumsum(2 + RIVALS * doubtful[rows]) <= self.left - PROBE_COST]
        if not len(rows):
            return False
        index, altered = np.arange(len(archive.x)), self.altered
        failed, due = np.isin(index, self.check_values(rows)), np.isin(index, rows)
        if self.cause is not Cause.CHANGE:
            failed |= self.challenge(due & doubtful & ~failed)
        self.passed.update(key for key, ok in zip(_keys(archive), due & ~failed, strict=True) if ok)
        self.dropped += int(failed.sum())
        if failed.any() or self.altered > altered:
            self.state = self.hook(self.hooks.without, failed)
        return self.cause is not Cause.CHANGE

    def mend(self) -> None:
        """Solve the followers again for functions that have changed, and forget all else."""
        self.state = self.call(restarted, settings=(self.solver,))
        self.state = self.hook(self.hooks.examined)
        self.passed, self.trusted = set(), True

    def notes(self) -> list[str]:
        notes = []
        if self.cause is not None:
            notes.append(
                "The audit found that the functions give other values than those stored, and the "
                f"result carries the new ones. The likely cause is {self.cause.value}."
            )
        if self.dropped:
            notes.append(f"The audit dropped {self.dropped} of the points, as no solutions.")
        return notes


def audited(
    problem: Problem,
    solver: Driven,
    hooks: Hooks,
    state: State,
    device: Any,
    watched: bool,
    may_reopen: bool,
) -> Audit:
    """`state` after the audit of its front.

    `watched` says that the user's code ran between generations, and may have changed a function.
    With `may_reopen`, a run that had ended by itself goes on if its front has failed.
    """
    audit = _Audit(problem, solver, hooks, device, state)
    if watched and audit.retrace() is Cause.CHANGE:
        audit.cause = Cause.CHANGE
    for _ in range(_PASSES):
        if not audit.one_pass():
            break
    if audit.cause is Cause.CHANGE:
        audit.mend()
    state = audit.state
    shown = np.array([key in audit.passed for key in _keys(state.archive)]) & audit.trusted
    state = state._replace(grades=np.where(shown, state.grades, np.int32(UNCHECKED)))
    failed = audit.dropped or audit.cause is Cause.CHANGE
    if failed and may_reopen and state.stop in (Stop.CONVERGED, Stop.STALLED):
        poor = audit.call(out_of_budget, settings=(solver,))
        state = state._replace(
            stop=np.int32(Stop.BUDGET if poor else Stop.RUNNING), calm=np.int32(0)
        )
    return Audit(audit.problem, state, audit.notes())
