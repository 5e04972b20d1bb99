"""What a study runs, and the check that a folder holds no other study."""

import dataclasses
import hashlib
import json
import numbers
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from .. import problems as benchmarks
from .._model.problem import Problem
from .._model.variables import whole_number
from .._results import storage
from .._run.checkpoints import problem_identity
from .._search.solver import Driven, check_problem, driven
from .._solvers.presets import SOLVERS
from ..ops._pairwise import on_cpu
from ..problems import Benchmark

_BATCH_SIZES = 1024, 32  # runs that are solved and stored together: on an accelerator, and a CPU


class Case(NamedTuple):
    """A problem, with its solution if that is known."""

    problem: Problem
    known: Benchmark | None


@dataclasses.dataclass(frozen=True)
class Plan:
    """Each solver runs on each case with each seed."""

    cases: dict[str, Case]
    solvers: dict[str, Driven]
    seeds: list[int]
    max_evaluations: int | None
    batch_size: int


def _case(given: Any) -> Case:
    given = benchmarks.benchmark(given) if isinstance(given, str) else given
    if isinstance(given, Benchmark):
        return Case(given.problem, given)
    check_problem(given)
    return Case(given, None)


def _solver(given: Any) -> Driven:
    if not isinstance(given, str):
        return driven(given)
    if given.lower() not in SOLVERS:
        raise ValueError(f"There is no solver {given!r}. Choose from {', '.join(SOLVERS)}.")
    return SOLVERS[given.lower()]()


def _named(kind: str, given: Any, read: Callable[[Any], Any]) -> dict[str, Any]:
    """The members of a dict, or of a list in which an object is named by its place."""
    if not isinstance(given, Mapping):
        listed = list(given) if isinstance(given, list | tuple) else [given]
        names = [one if isinstance(one, str) else f"{kind} {i}" for i, one in enumerate(listed, 1)]
        if len(set(names)) < len(names):
            raise ValueError(f"{kind}s has the names {names}; give each {kind} once.")
        given = dict(zip(names, listed, strict=True))
    if not (given and all(isinstance(name, str) and name.strip() for name in given)):
        raise ValueError(f"{kind}s has the names {list(given)}; give at least one, each a string.")
    return {name: read(one) for name, one in given.items()}


def read(problems: Any, solvers: Any, seeds: int | Iterable[int], max_evaluations: Any) -> Plan:
    """From the arguments of `study`."""
    listed: Any = range(seeds) if isinstance(seeds, int | numbers.Integral) else seeds
    listed = [whole_number("seed", seed, 0) for seed in listed]
    if not listed or len(set(listed)) < len(listed):
        raise ValueError(f"seeds is {seeds}; give their number, or a list of different ones.")
    return Plan(
        _named("problem", problems, _case),
        _named("solver", solvers, _solver),
        listed,
        None if max_evaluations is None else whole_number("max_evaluations", max_evaluations, 1),
        _BATCH_SIZES[on_cpu()],
    )


def _described(plan: Plan) -> dict[str, Any]:
    def digest(case: Case) -> str:
        text = json.dumps([problem_identity([case.problem]), case.known is None], sort_keys=True)
        return hashlib.sha256(text.encode()).hexdigest()

    return {
        "problems": [[name, digest(case)] for name, case in plan.cases.items()],
        "solvers": [[name, solver.describe()] for name, solver in plan.solvers.items()],
        "seeds": plan.seeds,
        "max_evaluations": plan.max_evaluations,
    }


def _change(part: str, old: Any, new: Any) -> str:
    if part not in ("problems", "solvers"):
        return f"{part} was {old}"
    if list(dict(old)) != list(dict(new)):
        return f"its {part} were {list(dict(old))}"
    changed = [name for name, facts in old if facts != dict(new)[name]]
    return f"the {part} {changed} have changed" + ", or JAX's version has" * (part == "problems")


def settled(plan: Plan, folder: Path) -> Plan:
    """`plan`, with the batches of its earlier start in `folder`. A new one is stored there."""
    path, new = folder / "plan.npz", json.loads(json.dumps(_described(plan)))
    storage.check_writable(folder)
    if not path.exists():
        if any(not entry.name.startswith(".") for entry in folder.iterdir()):
            raise FileExistsError(f"{folder} holds other files, and no study. Choose a new folder.")
        storage.write(path, "study", new | {"batch_size": plan.batch_size}, {})
    with storage.reading(path, "study") as (old, _):
        changes = [_change(part, old[part], new[part]) for part in new if old[part] != new[part]]
        if changes:
            raise ValueError(
                f"{folder} holds another study: {'; '.join(changes)}. Ask for the same to go on, "
                "or choose a new folder."
            )
        return dataclasses.replace(plan, batch_size=old["batch_size"])
