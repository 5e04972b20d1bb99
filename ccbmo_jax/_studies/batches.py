"""Solving and storing one batch of a study's runs."""

import types
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np

from .._results import storage
from .._results.result import Result
from .._run.driver import Watching
from .._run.request import Request, Saving, carry_out
from .._run.solve import batch_layout
from .._search.solver import Driven
from .._verify import verify
from ..problems._benchmark import reported_gap
from .plan import Case

FAILED = "failed"  # the status of a run that an error has ended
_VERIFIED, _SAMPLED = 5, 32  # points whose gap is measured: by `verify`, and of an earlier front


class Stage(NamedTuple):
    """A run's front at some time."""

    evaluations: int
    follower_gap: float  # NaN if it was not measured
    upper: np.ndarray  # [n, Mu] in the user's signs


class Run(NamedTuple):
    """What a study keeps of one."""

    facts: dict[str, Any]  # as JSON values
    stages: list[Stage]  # the last is its answer
    x: np.ndarray  # [n, Dx] of that
    y: np.ndarray  # [n, Dy]


def _spread(result: Result, count: int) -> np.ndarray:
    """Up to `count` rows, evenly along the front."""
    return np.linspace(0, len(result.x) - 1, min(count, len(result.x))).astype(int)


def _known_gap(case: Case, result: Result, rows: Any) -> float:
    return reported_gap(case.known, result.x[rows], result.y[rows]) if case.known else np.nan


def _verified(case: Case, result: Result) -> tuple[float, bool]:
    """The largest gap that `verify` finds in a sample, and whether it fails no point."""
    if not len(rows := _spread(result, _VERIFIED)):
        return np.inf, False
    parts = {name: getattr(result, name) for name in ("x", "y", "multipliers", "witnesses")}
    sample: Any = types.SimpleNamespace(**jax.tree.map(lambda part: part[rows], parts))
    found = verify(case.problem, sample, progress=False)
    return float(np.fmax.reduce(found.gap)), bool((found.verdict != "failed").all())


def _kept(case: Case, result: Result, earlier: list[Stage]) -> Run:
    known = _known_gap(case, result, slice(None)), True
    gap, sound = known if case.known else _verified(case, result)
    spent = result.evaluations
    facts = {
        "seed": result.seed,
        "status": result.status,
        "upper_evaluations": spent.upper,
        "lower_evaluations": spent.lower,
        "gradient_evaluations": spent.gradient,
        "batch_compile_seconds": result.compile_seconds,
        "batch_run_seconds": result.run_seconds,
        "message": result.message,
        "is_sound": sound,
    }
    stages = [stage for stage in earlier if stage.evaluations < spent.total]
    return Run(facts, [*stages, Stage(spent.total, gap, result.upper)], result.x, result.y)


def _solved(case: Case, solver: Driven, seeds: list[int], budget: int | None) -> list[Run]:
    earlier: list[list[Stage]] = [[] for _ in seeds]

    def record(results: list[Result]) -> None:
        for stages, result in zip(earlier, results, strict=True):
            gap = _known_gap(case, result, _spread(result, _SAMPLED))
            stages.append(Stage(result.evaluations.total, gap, result.upper))

    request = Request(
        problems=(problems := [case.problem] * len(seeds)),
        solver=solver,
        seeds=seeds,
        layout=batch_layout(None, problems),
        devices_given=False,
        limits=(budget, None, None),
        saving=Saving(None, 0, False),
        watching=Watching(None, False, None, record),
        staged=None,
    )
    return [_kept(case, *run) for run in zip(carry_out(request), earlier, strict=True)]


def solved(case: Case, solver: Driven, seeds: list[int], budget: int | None) -> list[Run]:
    """A run for each seed. A batch that fails is halved, until the runs at fault stand alone."""
    try:
        return _solved(case, solver, seeds, budget)
    except Exception as error:
        message = f"{type(error).__name__}: {error}"
    if len(seeds) > 1:
        halves = seeds[: len(seeds) // 2], seeds[len(seeds) // 2 :]
        return [run for half in halves for run in solved(case, solver, half, budget)]
    names = case.problem.upper_names, case.problem.x_names, case.problem.y_names
    upper, x, y = (np.zeros((0, len(part))) for part in names)
    facts = {"seed": seeds[0], "status": FAILED, "message": message, "is_sound": False}
    return [Run(facts, [Stage(0, np.inf, upper)], x, y)]


def store(path: Path, runs: list[Run]) -> None:
    """Write `runs` as one file."""
    arrays: dict[str, Any] = {}
    for number, run in enumerate(runs):
        spent, gaps, fronts = zip(*run.stages, strict=True)
        parts = {"x": run.x, "y": run.y, "upper": np.concatenate(fronts)}
        parts["stages"] = np.column_stack([spent, gaps, list(map(len, fronts))])
        arrays |= {f"{number}.{name}": part for name, part in parts.items()}
    storage.write(path, "batch", {"runs": [run.facts for run in runs]}, arrays)


def stored(path: Path) -> list[Run]:
    """The runs in a file of `store`."""
    runs = []
    with storage.reading(path, "batch") as (header, arrays):
        for number, facts in enumerate(header["runs"]):
            x, y, upper, table = (arrays[f"{number}.{n}"] for n in ("x", "y", "upper", "stages"))
            fronts = np.split(upper, np.cumsum(table[:-1, 2]).astype(int))
            rows = zip(table.tolist(), fronts, strict=True)
            stages = [Stage(int(spent), gap, front) for (spent, gap, _), front in rows]
            runs.append(Run(facts, stages, x, y))
    return runs
