"""How often the default solver ends on the optimum of models that have several."""

import argparse
from pathlib import Path

import numpy as np

import ccbmo_jax as cc

from .. import workers
from .designs import design
from .smd import SIZES, smd

DESIGNS, SEEDS = range(4000, 4020), range(4000, 4003)  # none of which was used for tuning
_RIGHT = 0.005  # of the optimum, or of 1 if that is more


def _row(case, problem, best, seed):
    result = cc.solve(problem, seed=seed)
    error = (result.upper[0, 0] - best) / max(abs(best), 1) if len(result.x) else np.inf
    return {
        "case": case,
        "seed": seed,
        "error": error,
        "right": abs(error) <= _RIGHT,
        "label": "".join(result.optimality),
        "status": result.status,
        "generations": result.generations,
        "evaluations": result.evaluations.total,
    }


def _rows(family, *which):
    if family == "design":
        return [_row(family, design(seed).problem(), design(seed).best, seed) for seed in which]
    problem, best = smd(*which)
    return [_row("SMD{}, {} variables".format(*which), problem, best, seed) for seed in SEEDS]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("runs/study"))
    jobs = [("design", *DESIGNS[start::4]) for start in range(4)]
    jobs += [("SMD", number, size) for size in SIZES for number in range(1, 13)]
    workers.table(parser.parse_args().out, "local_optima", _rows, jobs)


if __name__ == "__main__":
    main()
