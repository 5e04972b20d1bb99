"""From a solver state to a `Result`: the front, the history, and why the run stopped."""

import dataclasses
from typing import Any, NamedTuple

import jax
import moocore
import numpy as np
from jax import Array

from .._model.problem import Problem
from .._results.result import Evaluations, Infeasibility, Result
from .._results.tables import LABELS
from .._search import ledger
from .._search.evaluation import FAILED
from .._search.pairs import Pairs
from .._search.solver import Audit, Driven
from .._search.state import State, Stop
from ..ops._crowding import extent

_ENDINGS = {
    Stop.RUNNING: ("running", "The run has not finished."),
    Stop.CONVERGED: ("converged", "The front's hypervolume has stopped moving."),
    Stop.STALLED: ("stalled", "The H-metric stopped changing before it reached its tolerance."),
    Stop.BUDGET: ("budget", "The budget is spent; a larger one may improve the front."),
    Stop.CAP: ("cap", "The solver's own cap was reached while the front was still moving."),
    Stop.RULE: ("stopped", "The stopping rule ended the run."),
    Stop.OWN_TEST: ("converged", "The solver's own test of convergence holds."),
}
STOPPED = "stopped", "The callback ended the run."
INTERRUPTED = "interrupted", "The run was interrupted; this is the best front so far."
BROKEN = "failed", "An error ended the run; this is the best front so far."


class Record(NamedTuple):
    """One generation's figures, or those of several along a first axis."""

    counts: Any  # [4, 2]
    points: Any  # []
    best: Any  # [Mu] minimised
    worst: Any  # [Mu]
    h_metric: Any  # []


def record(state: State) -> Record:
    """Take the figures of the generation that made `state`."""
    feasible: Array = state.feasible
    low, high = extent(state.archive.upper, feasible)
    return Record(state.counts, feasible.sum(dtype=np.int32), low, high, state.watch.reading[0])


def no_records(state: State) -> Record:
    """Those of a run that has not begun."""
    upper, whole = state.archive.upper, np.zeros(0, np.int32)
    return Record(
        np.zeros((0, *state.counts.shape), np.int32), whole, upper[:0], upper[:0], upper[:0, 0]
    )


@dataclasses.dataclass
class Run:
    """One seed's run, on the host."""

    seed: int
    state: State
    records: Record
    compile_seconds: float = 0.0
    run_seconds: float = 0.0
    audited: int = 0  # the generation whose front was last audited
    notes: list[str] = dataclasses.field(default_factory=list)  # for the result's message


def after_audit(run: Run, audit: Audit) -> Run:
    """`run` with its audited state. The audit's evaluations count in its last generation."""
    counts = np.concatenate([run.records.counts[:-1], audit.state.counts[None]])
    return dataclasses.replace(
        run,
        state=audit.state,
        records=run.records._replace(counts=counts),
        audited=int(audit.state.generation),
        notes=list(dict.fromkeys(run.notes + audit.notes)),
    )


def _history(problem: Problem, records: Record) -> dict[str, np.ndarray]:
    counts = ledger.from_digits(records.counts)
    signs = np.where(records.points[:, None] > 0, problem.leader.signs, np.nan)
    return {
        "generation": np.arange(1, len(counts) + 1),
        "evaluations": counts[:, :3].sum(1),
        **{f"{kind}_evaluations": counts[:, i] for i, kind in enumerate(ledger.KINDS)},
        "points": records.points.copy(),
        "best": records.best * signs,
        "worst": records.worst * signs,
        "h_metric": records.h_metric.copy(),
    }


def _nothing_feasible(archive: Pairs) -> tuple[Infeasibility, str]:
    level = "lower" if archive.lower_violation[0] > 0 else "upper"
    violation = float(getattr(archive, f"{level}_violation")[0])
    if violation > 0.9 * FAILED:
        violation = np.inf
        cause = f"the {level} level's functions gave NaN or infinity"
    elif level == "lower":
        cause = f"no y met the lower level's constraints (least violation {violation:.3g})"
    else:
        cause = f"none met the upper level's constraints (least violation {violation:.3g})"
    closest = Infeasibility(level, violation, archive.x[0].tolist(), archive.y[0].tolist())
    return closest, (
        f"No feasible point was found: {cause}. Check them at result.least_violating, widen the "
        "bounds, or give a feasible x_start and y_start."
    )


def make_result(
    problem: Problem,
    solver: Driven,
    run: Run,
    device: str,
    writes: bool,
    ending: tuple[str, str] | None = None,
) -> Result:
    """The result of `run` on `device`. `ending` is the status and message if it was cut short."""
    archive: Any = run.state.archive
    closest = None
    status, message = (
        ending if ending and not run.state.done else _ENDINGS[Stop(int(run.state.stop))]
    )
    rows = np.flatnonzero(
        archive.present & (archive.upper_violation + archive.lower_violation == 0)
    )
    if not len(rows) and archive.present.any():
        closest, cause = _nothing_feasible(archive)
        status, message = (
            ("infeasible", cause) if run.state.done else (status, f"{message} {cause}")
        )
    elif not (len(rows) and archive.settled[rows].all()):
        if len(rows) and archive.upper.shape[1] > 1:
            rows = rows[moocore.is_nondominated(archive.upper[rows])]
        elif len(rows):
            rows = rows[[archive.upper[rows].argmin()]]
        status = "unfinished" if run.state.done else status
        message += " No follower was solved to optimality, so there is no solution yet."
    upper = archive.upper * problem.leader.signs
    rows = rows[np.argsort(upper[rows, 0], kind="stable")]
    spent = Evaluations(*ledger.from_digits(run.state.counts).tolist())
    # A front that is returned without its audit claims nothing.
    claims = run.audited == run.state.generation or ending is None
    optimality = np.array(LABELS)[run.state.grades[rows] * claims]
    message = " ".join([message, *run.notes, *solver.remarks(problem, run.state)])
    if unchecked := (optimality == LABELS[0]).sum():
        message += f" {unchecked} of {len(rows)} followers are unchecked; cc.verify tests them."
    if spent.failed:
        message += f" {spent.failed:,} evaluations gave NaN or infinity and count as infeasible."
    parts = ("x", "y", "upper", "lower")
    return Result(
        x=archive.x[rows],
        y=archive.y[rows],
        upper=upper[rows],
        lower=archive.lower[rows] * problem.follower.signs,
        optimality=optimality,
        evaluations=spent,
        status=status,
        message=message,
        history=_history(problem, run.records),
        least_violating=closest,
        names={part: list(getattr(problem, f"{part}_names")) for part in parts},
        maximize={
            "upper": list(problem.leader.maximize),
            "lower": list(problem.follower.maximize),
        },
        seed=run.seed,
        settings=solver.describe(),
        device=device,
        is_replica=not writes,
        compile_seconds=run.compile_seconds,
        run_seconds=run.run_seconds,
    )


def extended(records: Record, more: Record) -> Record:
    """`records` followed by `more`."""
    return jax.tree.map(lambda *parts: np.concatenate(parts), records, more)
