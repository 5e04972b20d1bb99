"""`cc.MOBEADPL` beside its authors' stored runs, with their sizes and with no budget."""

import argparse
from pathlib import Path

import ccbmo_jax as cc

from . import workers

SEEDS = {"TP1": 21, "TP2": 21, "DS1": 21, "DS2": 5, "DS3": 5, "DS4": 21, "DS5": 21}


def as_they_ran_it(name):
    """DS1 to DS3 have K = 10, and DS3's first variable is not on its grid."""
    benchmark = cc.problems.benchmark(name, **{"k": 10} if name in ("DS1", "DS2", "DS3") else {})
    p = benchmark.problem
    limits = {"upper_constraints": p.upper_constraints, "lower_constraints": p.lower_constraints}
    return benchmark, cc.Problem(p.upper, p.lower, p.x_bounds, p.y_bounds, **limits)


def rows(name, seeds=None):
    benchmark, problem = as_they_ran_it(name)
    for seed in seeds or range(SEEDS[name]):
        result = cc.solve(problem, cc.MOBEADPL(), seed=seed)
        score, spent = benchmark.score(result.x, result.y, result.upper), result.evaluations
        counts = {"upper_evaluations": spent.upper, "lower_evaluations": spent.lower}
        run = {"generations": result.generations, "points": len(result.x)}
        yield {"case": name, "seed": seed, **score, **counts, **run}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("runs/study"))
    workers.table(parser.parse_args().out, "mobea_dpl", rows, [(name,) for name in SEEDS])


if __name__ == "__main__":
    main()
