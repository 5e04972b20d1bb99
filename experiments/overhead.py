"""What `cc.study` costs beside its bare `solve_many`, in time and in memory."""

import argparse
import tempfile
import time
from pathlib import Path

import ccbmo_jax as cc

from . import workers
from .suites import COUNTS

JOBS = [("default", 21, COUNTS["DS1"]), ("paper", 21, COUNTS["DS1"]), ("paper", 1024, 40_000)]


def _seconds(function, *arguments, **options):
    start = time.perf_counter()
    function(*arguments, **options)
    return time.perf_counter() - start


def rows(name, seeds, budget):
    """Both are warm, on DS1. The peak is read before the bare call holds all of its results."""
    solver = cc.CCBMO.paper() if name == "paper" else cc.CCBMO()
    problem, options = cc.problems.get("DS1"), {"max_evaluations": budget}
    with tempfile.TemporaryDirectory() as first, tempfile.TemporaryDirectory() as second:
        cc.study(["DS1"], [solver], seeds=21, out=first, **options)
        study = _seconds(cc.study, ["DS1"], [solver], seeds=seeds, out=second, **options)
    peak = workers.peak_gigabytes()
    bare = _seconds(cc.solve_many, problem, solver, seeds=range(seeds), **options)
    sizes = {"solver": name, "seeds": seeds, "budget": budget}
    return [sizes | {"study": study, "bare": bare, "gigabytes": peak}]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("runs/study"))
    workers.table(parser.parse_args().out, "overhead", rows, JOBS)


if __name__ == "__main__":
    main()
