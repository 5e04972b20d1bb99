"""Refusing a size that cannot fit, before anything is compiled."""

import contextlib
from pathlib import Path
from typing import Any

import psutil

from ._model.problem import Problem, float_type
from ._model.structure import Degree
from ._solver.ccbmo import CCBMO

_GIB = 2**30


def estimate(problem: Problem, solver: CCBMO) -> int:
    """Bytes of arrays that one run needs at its peak, beside what the user's functions use."""
    dx, dy = len(problem.x_names), len(problem.y_names)
    rows = len(problem.upper_names) + len(problem.lower_names) + problem._follower.constraint_count
    pair = dx + dy + rows + 4
    numbers = 10 * pair * (solver.upper_size * solver.lower_size + solver.archive_size)
    numbers += 50 * len(problem.lower_names) * solver.upper_size * solver.lower_size
    if solver._refines:
        # Without derivatives, every pair keeps its follower's Hessian.
        local = dy * (dx + rows + dy * (solver._method(problem).degree == Degree.ROUGH))
        tableau = 6 * (dy + rows) * (dy + 2)
        walk = 8 * min(dx + dy, 32) * pair
        numbers += 6 * local * solver.archive_size
        numbers += 2 * solver.upper_size * (12 * local + tableau + walk)
    return numbers * float_type().itemsize + _GIB // 8  # the tiles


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


def check_fits(problem: Problem, solver: CCBMO, runs: int, at_once: int, device: Any) -> None:
    """Refuse `runs` on `device`, of which `at_once` advance together and the rest only wait."""
    one = estimate(problem, solver)
    needed, free = one * at_once + (one - _GIB // 8) * (runs - at_once) // 3, available(device)
    if needed > free:
        seeds = ", or run fewer seeds at once" if runs > 1 else ""
        raise MemoryError(
            f"upper_size={solver.upper_size:,} with lower_size={solver.lower_size:,} needs about "
            f"{needed / _GIB:,.1f} GB, and {free / _GIB:,.1f} GB are free. Lower upper_size, "
            f"lower_size or archive_size{seeds}."
        )
