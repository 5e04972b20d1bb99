"""`study`: run what its folder lacks, and report on all of it."""

import dataclasses
import itertools
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from tqdm import tqdm

from .._results import storage
from .._text import printable, table
from . import batches, figures, scores, tables
from . import plan as planning
from .batches import Run
from .plan import Plan


@dataclasses.dataclass(frozen=True, repr=False)
class Study:
    """What `study` returns. Printed, it is the table of the IGD.

    Attributes:
        runs: the rows of runs.csv, as a dict each. `pandas.DataFrame` takes them as they are.
        folder: where its files are.
    """

    runs: list[dict[str, Any]]
    folder: Path

    @property
    def failures(self) -> list[dict[str, Any]]:
        """The runs that an error has ended."""
        return [run for run in self.runs if run["status"] == batches.FAILED]

    def __repr__(self) -> str:
        title, caption, cells = tables.tables(self.runs)[0]
        notes = [f"{title}. {caption}", f"The files are in {self.folder}."]
        if failed := self.failures:
            which = "{solver} on {problem} with seed {seed}: {message}".format(**failed[0])
            notes.append(f"{len(failed)} of {len(self.runs)} runs failed. The first is {which}")
        return "\n".join([table(cells), "", *map(printable, notes)])


def _runs(plan: Plan, folder: Path, progress: bool | None) -> dict[str, dict[str, list[Run]]]:
    """By problem and solver. Those that `folder` lacks are solved, and stored batch by batch."""
    found = {problem: {solver: list[Run]() for solver in plan.solvers} for problem in plan.cases}
    cells = list(itertools.product(enumerate(plan.cases), enumerate(plan.solvers)))
    total, hidden = len(cells) * len(plan.seeds), None if progress is None else not progress
    storage.check_writable(folder)
    with tqdm(total=total, unit=" runs", leave=False, disable=hidden) as bar:
        for (row, problem), (column, solver) in cells:
            bar.set_description(printable(f"{solver} on {problem}"))
            for first in range(0, len(plan.seeds), plan.batch_size):
                seeds = plan.seeds[first : first + plan.batch_size]
                if not (path := folder / f"{row}-{column}-{first}.npz").exists():
                    cell = plan.cases[problem], plan.solvers[solver]
                    batches.store(path, batches.solved(*cell, seeds, plan.max_evaluations))
                found[problem][solver] += batches.stored(path)
                bar.update(len(seeds))
    return found


def _report(plan: Plan, found: dict[str, dict[str, list[Run]]], folder: Path) -> Study:
    rows, panels = [], []
    for problem, runs in found.items():
        case = plan.cases[problem]
        reference = scores.Reference.of(case, list(itertools.chain(*runs.values())))
        rows += [scores.row(problem, name, run, reference) for name in runs for run in runs[name]]
        panels.append(figures.Panel(problem, case.problem.upper_names, reference, runs))
    made = tables.tables(rows)
    for name, content in {
        "runs.csv": tables.as_csv(rows),
        "tables.md": tables.as_markdown(made).encode(),
        "tables.tex": tables.as_latex(made).encode(),
    }.items():
        with storage.replacing(folder / name) as file:
            file.write(content)
    for draw in (figures.fronts, figures.convergence):
        with storage.replacing(folder / f"{draw.__name__}.png") as file:
            draw(panels).savefig(file, format="png")
    return Study(rows, folder)


def study(
    problems: Sequence[Any] | Mapping[str, Any],
    solvers: Sequence[Any] | Mapping[str, Any],
    *,
    seeds: int | Iterable[int] = 21,
    max_evaluations: int | None,
    out: storage.PathLike,
    progress: bool | None = None,
) -> Study:
    """Run each solver on each problem with each seed, and write the tables and figures to `out`.

    Runs are solved in batches, and each batch is stored as it ends. The same call goes on after a
    kill. A run that fails is recorded, and counts as the worst possible.

    Args:
        problems: benchmarks' names, or `Benchmark` or `Problem` objects. A dict names them.
        solvers: "default", "paper", "mobea-dpl" or solvers. A dict names them. The others are
            tested against the first.
        seeds: their number, or the seeds themselves.
        max_evaluations: the budget of each run. With None, each solver stops by its own rules.
        out: a new folder, or that of an earlier start of the same study.
        progress: show a progress bar; None shows it on a terminal only.
    """
    plan = planning.settled(planning.read(problems, solvers, seeds, max_evaluations), Path(out))
    return _report(plan, _runs(plan, Path(out) / "batches", progress), Path(out))
