"""Checkpoints: whole runs on disk, with what is needed to refuse a resume that does not match."""

import functools
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax
import numpy as np

from . import _storage as storage
from ._model.blackbox import BlackBox
from ._model.functions import as_written
from ._model.problem import Problem, float_type
from ._model.traces import digest, trace_digest
from ._report import Run, describe
from ._solver.ccbmo import CCBMO
from ._solver.descent import with_default
from ._solver.inherited import inherit

# What only the default solver's own search reads. A checkpoint is whole without it.
_PRIVATE = "state.refinement.", "state.archive.local."


def _function(problem: Problem, function: Any) -> str | None:
    if function is None:
        return None
    if isinstance(function, BlackBox):  # its code may be mended after a crash
        return f"a blackbox with {function.outputs} outputs"
    point = problem._x_box.low, problem._y_box.low, problem.params
    return trace_digest(functools.partial(as_written, function), *point)


def _one_update(solver: CCBMO, u: Any) -> Any:
    optimizer = with_default(solver.optimizer)
    return optimizer.update(u, optimizer.init(u), u, value=u[0], grad=u, value_fn=lambda v: v.sum())


def identity(problems: list[Problem], solver: CCBMO, seeds: list[int]) -> dict[str, Any]:
    """All that must be the same for a run to go on, as JSON values."""
    problem = problems[0]
    facts = describe(solver) | {"seeds": seeds, "precision": float_type().name}
    for name in ("x_bounds", "y_bounds", "x_step", "y_step", "_x_start", "_y_start"):
        tables = [np.asarray(getattr(one, name)).tolist() for one in problems]
        facts[name.lstrip("_")] = tables[0] if tables.count(tables[0]) == len(tables) else tables
    for name in ("x_names", "y_names", "upper_names", "lower_names"):
        facts[name] = list(getattr(problem, name))
    facts |= {
        "upper_maximize": list(problem._leader.maximize),
        "lower_maximize": list(problem._follower.maximize),
        "equality_tolerance": problem._tolerance,
        "params": digest("", [one.params for one in problems]),
    }
    code = {
        level + kind: _function(problem, getattr(problem, level + kind))
        for level in ("upper", "lower")
        for kind in ("", "_constraints", "_equalities")
    }
    if solver.optimizer is not None:
        code["optimizer"] = trace_digest(functools.partial(_one_update, solver), problem._x_box.low)
    return {"facts": facts, "code": code, "jax": jax.__version__}


def _differences(stored: dict[str, Any], now: dict[str, Any]) -> list[str]:
    old, new = stored["facts"], now["facts"]
    found = [
        f"{name} differs" if name == "params" else f"{name} was {old[name]} and is {new[name]}"
        for name in new
        if name in old and old[name] != new[name]
    ]
    if stored["jax"] != now["jax"]:
        warnings.warn(
            f"The checkpoint was written with JAX {stored['jax']}, so its functions cannot be "
            "compared with this problem's, and the run may round differently from here on.",
            stacklevel=2,
        )
        return found
    changed = [name for name, code in now["code"].items() if stored["code"].get(name) != code]
    return found + [f"the function {name} differs" for name in changed]


def _leaves(run: Run) -> dict[str, Any]:
    named = jax.tree_util.tree_leaves_with_path({"state": run.state, "records": run.records})
    return {jax.tree_util.keystr(path, simple=True, separator="."): leaf for path, leaf in named}


def save(path: Path, who: dict[str, Any], runs: list[Run]) -> None:
    """Write `runs` with their `identity`."""
    seconds = [[run.compile_seconds, run.run_seconds] for run in runs]
    arrays = {
        f"{index}.{name}": leaf
        for index, run in enumerate(runs)
        for name, leaf in _leaves(run).items()
    }
    audits = [[run.audited, run.notes] for run in runs]
    header = {"identity": who, "seconds": seconds, "audits": audits}
    storage.write(path, "checkpoint", header, arrays)


def _from_format_1(header: dict[str, Any], arrays: dict[str, Any], who: dict[str, Any]) -> None:
    """Add what format 1 lacks."""
    facts = header["identity"]["facts"]
    # Its default was `gradients=False`, and today's default may go on from there.
    if facts["gradients"] is False and who["facts"]["gradients"] is None:
        facts["gradients"] = None
    header["audits"] = []
    for index in range(len(header["seconds"])):
        # A front that ended under format 1 stays as it was stored: unchecked, and not audited.
        header["audits"].append([int(arrays[f"{index}.state.generation"]), []])
        present = arrays[f"{index}.state.archive.present"]
        arrays[f"{index}.state.grades"] = np.zeros(len(present), np.int32)


def _filled(blank: Run, stored: Callable[[str], Any], names: list[str]) -> dict[str, Any]:
    """The state and records of `blank`, with the `stored` leaves of these `names`."""
    leaves = _leaves(blank) | {name: stored(name) for name in names}
    structure = jax.tree.structure({"state": blank.state, "records": blank.records})
    return jax.tree.unflatten(structure, list(leaves.values()))


def _run(blank: Run, index: int, header: dict[str, Any], arrays: dict[str, Any]) -> Run:
    def stored(name: str) -> Any:
        return arrays[f"{index}.{name}"]

    leaves = _leaves(blank)
    private = [name for name in leaves if name.startswith(_PRIVATE)]
    fits = all(
        f"{index}.{name}" in arrays and stored(name).shape == leaves[name].shape for name in private
    )
    parts = _filled(blank, stored, [name for name in leaves if fits or name not in private])
    state = parts["state"] if fits else inherit(parts["state"])
    return Run(
        blank.seed, state, parts["records"], *header["seconds"][index], *header["audits"][index]
    )


def restore(path: Path, who: dict[str, Any], blank: list[Run]) -> list[Run]:
    """The stored runs, in the structure of the `blank` ones.

    Private state of another version's form is started afresh, around the stored archive.
    """
    with storage.reading(path, "checkpoint") as (header, arrays):
        if header["format_version"] == 1:
            _from_format_1(header, arrays, who)
        if differences := _differences(header["identity"], who):
            raise ValueError(
                f"Cannot resume {path}: {'; '.join(differences)}. Use the same problem, solver "
                "and seed, or start a new run in another place."
            )
        return [_run(run, index, header, arrays) for index, run in enumerate(blank)]
