"""The default search on the generated families and the small cases, against their exact answers."""

import argparse
from pathlib import Path

import numpy as np

import ccbmo_jax as cc

from . import workers
from .cases import CASES, as_blackbox
from .families import FAMILIES, judge
from .finishes import SEARCH

INSTANCES = range(2000, 2040)  # none of which was used for tuning
# One of its first instances is a regression test, so this family has as many unseen ones again.
FURTHER = {"convex QP": range(2040, 2080)}
SEEDS = {"traced": range(5), "blackbox": range(3)}


def _run(result):
    return {
        "status": result.status,
        "generations": result.generations,
        "evaluations": result.evaluations.total,
    }


def family_rows(name):
    for seed in [*INSTANCES, *FURTHER.get(name, ())]:
        instance = FAMILIES[name](seed)
        result = cc.solve(instance.problem, SEARCH, seed=seed)
        yield {"family": name, "seed": seed, **judge(instance, result), **_run(result)}


def case_rows(name, form):
    problem = CASES[name].problem()
    problem = as_blackbox(problem) if form == "blackbox" else problem
    for seed in SEEDS[form]:
        result = cc.solve(problem, SEARCH, seed=seed)
        found = {"value": result.upper.min(initial=np.inf), "label": "".join(result.optimality)}
        yield {"case": name, "form": form, "seed": seed, **found, **_run(result)}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("runs/study"))
    out = parser.parse_args().out
    workers.table(out, "families", family_rows, [(name,) for name in FAMILIES])
    continuous = [name for name, case in CASES.items() if not case.problem().y_step.any()]
    jobs = [(name, "blackbox") for name in continuous] + [(name, "traced") for name in CASES]
    workers.table(out, "cases", case_rows, jobs)


if __name__ == "__main__":
    main()
