"""The default solver beside the script, each in a new process on one core, with compiling."""

import argparse
import functools
import time
from pathlib import Path

import jax
import pandas as pd

import ccbmo_jax as cc

from .. import workers
from . import script, tasks

SEED = 2  # the solver was developed with other seeds
TASKS = {
    "data cleaning": tasks.cleaning,
    "data cleaning, 10,000 samples": functools.partial(tasks.cleaning, 10_000),
    "distillation": tasks.distillation,
    "fairness": tasks.fairness,
}
NETWORK, NETWORK_BUDGET = "data cleaning, a network", 500_000


def _timed(name, who, solve):
    task = (TASKS | {NETWORK: tasks.network})[name](seed=SEED)
    jax.config.update("jax_enable_compilation_cache", False)
    start = time.process_time()
    x, y, labels = solve(task)
    costs = {"seconds": time.process_time() - start, "gigabytes": workers.peak_gigabytes()}
    sizes = {"task": name, "who": who, "x": len(task.start), "y": task.weights}
    return [sizes | costs | task.score(x, y) | {"label": "/".join(sorted(set(labels)))}]


def _by_script(name):
    def solve(task):
        return *jax.block_until_ready(script.compiled(task)(task.params)), []

    return _timed(name, "script", solve)


def _by_solver(targets, name, who):
    def solve(task):
        def passed(so_far):
            return cc.metrics.hypervolume(so_far.upper, task.reference) >= targets[name]

        options = {
            "ours, until it has passed": {"callback": passed},
            "ours, to its end": {},
            "ours, within a budget": {"max_evaluations": NETWORK_BUDGET},
        }
        result = cc.solve(task.problem(), seed=SEED, **options[who])
        return result.x, result.y, result.optimality

    return _timed(name, who, solve)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("runs/study"))
    out = parser.parse_args().out
    workers.table(out, "scripts", _by_script, [(name,) for name in TASKS])
    targets = pd.read_csv(out / "scripts.csv", index_col="task").hypervolume.to_dict()
    jobs = [("data cleaning", "ours, to its end"), (NETWORK, "ours, within a budget")]
    jobs += [(name, "ours, until it has passed") for name in TASKS]
    workers.table(out, "learning", functools.partial(_by_solver, targets), jobs)


if __name__ == "__main__":
    main()
