"""Refusing a size that cannot fit, before anything is compiled."""

import contextlib
from pathlib import Path
from typing import Any

import psutil

from .._model.problem import Problem
from .._search.solver import Driven

_GIB = 2**30
_TILES = _GIB // 8  # bytes of a running generation's temporaries


def available(device: Any) -> int:
    """Bytes that are free on `device`."""
    if (stats := device.memory_stats()) and "bytes_limit" in stats:
        return stats["bytes_limit"] - stats.get("bytes_in_use", 0)
    free = psutil.virtual_memory().available
    # A container's limit is not in the machine's figure.
    for limit in ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"):
        with contextlib.suppress(OSError, ValueError):
            free = min(free, int(Path(limit).read_text()))
    return free


def check_fits(problem: Problem, solver: Driven, runs: int, at_once: int, device: Any) -> None:
    """Refuse `runs` on `device`, of which `at_once` advance together and the rest only wait."""
    one, free = solver.memory(problem), available(device)
    needed = (one + _TILES) * at_once + one * (runs - at_once) // 3
    if needed > free:
        seeds = ", or run fewer seeds at once" if runs > 1 else ""
        sizes = " with ".join(f"{name}={size:,}" for name, size in solver.sizes.items())
        raise MemoryError(
            f"{sizes or 'This solver'} needs about {needed / _GIB:,.1f} GB, and "
            f"{free / _GIB:,.1f} GB are free. Lower {', '.join(solver.sizes) or 'its sizes'} or "
            f"archive_size{seeds}."
        )
