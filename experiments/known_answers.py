"""The default search on the generated families and road designs, against their exact answers."""

import argparse
from pathlib import Path

import ccbmo_jax as cc

from . import workers
from .designs import design
from .families import FAMILIES, judge

SEARCH = cc.CCBMO(exact=False)
INSTANCES, DESIGNS = range(2000, 2010), range(9000, 9010)  # none of which was used for tuning


def _run(result):
    return {
        "status": result.status,
        "generations": result.generations,
        "evaluations": result.evaluations.total,
    }


def family_rows(name):
    for seed in INSTANCES:
        instance = FAMILIES[name](seed)
        result = cc.solve(instance.problem, SEARCH, seed=seed)
        yield {"family": name, "seed": seed, **judge(instance, result), **_run(result)}


def design_rows(*seeds):
    for seed in seeds:
        result = cc.solve(design(seed).problem(), seed=seed)
        error = result.upper.min(initial=float("inf")) / design(seed).best - 1
        yield {"seed": seed, "error": error, "label": "".join(result.optimality), **_run(result)}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("runs/study"))
    out = parser.parse_args().out
    workers.table(out, "families", family_rows, [(name,) for name in FAMILIES])
    workers.table(out, "designs", design_rows, [tuple(DESIGNS[half::2]) for half in range(2)])


if __name__ == "__main__":
    main()
