"""From a solver state to a `Result`: the front, the history, and why the run stopped."""

import dataclasses
from typing import TYPE_CHECKING, Any, NamedTuple

import jax
import moocore
import numpy as np
from jax import Array

from ._model.blackbox import name_of
from ._model.problem import Problem
from ._result import LABELS, Evaluations, Infeasibility, Result
from ._search import ledger
from ._search.evaluation import FAILED
from ._search.pairs import Pairs
from ._solver.ccbmo import CCBMO
from ._solver.state import State, Stop
from .ops._crowding import extent

if TYPE_CHECKING:
    from ._engine import Layout

_ENDINGS = {
    Stop.RUNNING: ("running", "The run has not finished."),
    Stop.CONVERGED: ("converged", "The front's hypervolume has stopped moving."),
    Stop.STALLED: ("stalled", "The H-metric stopped changing before it reached its tolerance."),
    Stop.BUDGET: ("budget", "The budget is spent; a larger one may improve the front."),
    Stop.CAP: ("cap", "The solver's own cap was reached while the front was still moving."),
    Stop.RULE: ("stopped", "The stopping rule ended the run."),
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


def describe(solver: CCBMO) -> dict[str, Any]:
    """The solver's settings as JSON values."""
    settings: dict[str, Any] = {"published": not solver._refines}
    for field in dataclasses.fields(solver):
        value = getattr(solver, field.name)
        if not field.name.startswith("_"):
            settings[field.name] = value if isinstance(value, int | None) else name_of(value)
    for level, cap in zip(("upper", "lower"), solver._caps or (), strict=False):
        settings[f"max_{level}_evaluations"] = None if cap == ledger.UNLIMITED else cap
    return settings


def _history(problem: Problem, records: Record) -> dict[str, np.ndarray]:
    counts = ledger.from_digits(records.counts)
    signs = np.where(records.points[:, None] > 0, problem._leader.signs, np.nan)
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


def _noise_note(problem: Problem, state: State) -> list[str]:
    noise = None if state.refinement is None else state.refinement.noise
    if noise is None or not noise.harmful:
        return []
    level, row = problem._follower, int(np.argmax(noise.deviation > 0))
    name = level.names[row] if row < len(level.names) else "constraint"
    return [
        f"The follower's {name} is noisy or rounded, by about {noise.deviation[row]:.1g}, so its "
        "answers are fitted on a wide stencil and are optimal only to within that noise."
    ]


def make_result(
    problem: Problem,
    solver: CCBMO,
    run: Run,
    layout: "Layout",
    ending: tuple[str, str] | None = None,
) -> Result:
    """The result of `run`. `ending` is the status and message if it was cut short."""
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
    upper = archive.upper * problem._leader.signs
    rows = rows[np.argsort(upper[rows, 0], kind="stable")]
    spent = Evaluations(*ledger.from_digits(run.state.counts).tolist())
    # A front that is returned without its audit claims nothing.
    claims = run.audited == run.state.generation or ending is None
    optimality = np.array(LABELS)[run.state.grades[rows] * claims]
    message = " ".join([message, *run.notes, *_noise_note(problem, run.state)])
    if unchecked := (optimality == LABELS[0]).sum():
        message += f" {unchecked} of {len(rows)} followers are unchecked; cc.verify tests them."
    if spent.failed:
        message += f" {spent.failed:,} evaluations gave NaN or infinity and count as infeasible."
    parts = ("x", "y", "upper", "lower")
    return Result(
        x=archive.x[rows],
        y=archive.y[rows],
        upper=upper[rows],
        lower=archive.lower[rows] * problem._follower.signs,
        optimality=optimality,
        evaluations=spent,
        status=status,
        message=message,
        history=_history(problem, run.records),
        least_violating=closest,
        names={part: list(getattr(problem, f"{part}_names")) for part in parts},
        maximize={
            "upper": list(problem._leader.maximize),
            "lower": list(problem._follower.maximize),
        },
        seed=run.seed,
        settings=describe(solver),
        device=layout.name,
        _replica=not layout.writes,
        compile_seconds=run.compile_seconds,
        run_seconds=run.run_seconds,
    )


def extended(records: Record, more: Record) -> Record:
    """`records` followed by `more`."""
    return jax.tree.map(lambda *parts: np.concatenate(parts), records, more)
