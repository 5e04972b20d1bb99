"""The files in a run's folder."""

from __future__ import annotations

import json
import math
from pathlib import Path
from typing import TYPE_CHECKING, Any

from .._results import storage
from .._results.plots import plot_front
from .._results.result import Result, facts
from .._results.tables import as_csv, label_counts
from ..problems import Benchmark

if TYPE_CHECKING:
    from matplotlib.figure import Figure

CHECKPOINT = "checkpoint.npz"
_FILES = ("result.npz", "front.csv", "summary.json", "front.png", "convergence.png", "follower.png")


def claim(folder: Path, resume: bool, overwrite: bool) -> list[Path]:
    """Check that a run may write in `folder`; returns the earlier run's files that it replaces."""
    storage.check_writable(folder)
    places = [folder, *folder.glob("seed-*")]
    old = [
        place / name
        for place in places
        for name in (CHECKPOINT, *_FILES)
        if (place / name).exists()
    ]
    if old and not overwrite and not (resume and (folder / CHECKPOINT).exists()):
        mend = f"It has no {CHECKPOINT} to resume from; pass" if resume else "Pass --resume or"
        raise FileExistsError(
            f"{folder} holds an earlier run ({old[0].name}). {mend} --overwrite, "
            "or choose another --out."
        )
    return old if overwrite else []


def save_figure(figure: Figure, path: Path) -> None:
    """Write a PNG."""
    with storage.replacing(path) as file:
        figure.savefig(file, format="png")


def _strict(value: Any) -> Any:
    """JSON has no infinity or NaN, so they become null."""
    if isinstance(value, dict):
        return {key: _strict(one) for key, one in value.items()}
    return None if isinstance(value, float) and not math.isfinite(value) else value


def write(folder: Path, result: Result, extra: dict[str, Any], benchmark: Benchmark | None) -> None:
    """Write a result in all its forms, the one that cannot be made again first."""
    result.save(folder / "result.npz", overwrite=True)
    summary = facts(result) | extra
    summary.update(points=len(result.x), generations=result.generations)
    summary["leader_bound"] = list(map(_strict, result.leader_bound.tolist()))
    summary["optimality"] = label_counts(result)
    summary["evaluations"]["total"] = result.evaluations.total
    text = json.dumps(_strict(storage.stamped("summary", summary)), indent=2, default=repr)
    for name, content in (("front.csv", as_csv(result)), ("summary.json", f"{text}\n".encode())):
        with storage.replacing(folder / name) as file:
            file.write(content)
    save_figure(plot_front(result, benchmark.front() if benchmark else None), folder / "front.png")


def stored_benchmark(folder: Path) -> tuple[str, dict[str, Any]] | None:
    """The name and parameters of the benchmark that was solved in `folder`, if its summary says."""
    try:
        source = json.loads((folder / "summary.json").read_bytes())["problem"]
        return (source["name"], source["parameters"]) if source["benchmark"] else None
    except (OSError, ValueError, KeyError, TypeError):
        return None
