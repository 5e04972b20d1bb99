"""Run suites of benchmarks through `cc.study`. Started again after a kill, it goes on."""

import argparse
import functools
from pathlib import Path

import ccbmo_jax as cc

from . import workers
from .suites import SUITES

_LEFT_OUT = "message", "reference"


def rows(folder, suite, name):
    """Those of one problem, whose tables and figures go to a folder of their own."""
    benchmark, solvers, budget, seeds = SUITES[suite][name]
    options = {"seeds": seeds, "max_evaluations": budget, "out": folder / suite / name}
    study = cc.study({name: benchmark()}, solvers, progress=False, **options)
    return [{k: v for k, v in run.items() if k not in _LEFT_OUT} for run in study.runs]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("suites", nargs="+", choices=SUITES)
    parser.add_argument("--out", type=Path, default=Path("runs/study"))
    options = parser.parse_args()
    for suite in options.suites:
        function = functools.partial(rows, options.out, suite)
        workers.table(options.out, suite, function, [(name,) for name in SUITES[suite]])


if __name__ == "__main__":
    main()
