"""Run a suite of the study, one row a run. Started again after a kill, it goes on."""

import argparse
import concurrent.futures
import time
from pathlib import Path

import numpy as np
import pandas as pd
from tqdm import tqdm

from ccbmo_jax._results.storage import replacing

from . import figures, plan, tables, workers


def _path(folder, solver, case, seed):
    return folder / "runs" / f"{solver} on {case} seed {seed}.npz"


def _one_run(folder, solver, name, seed, traced):
    case = plan.CASES[name]
    benchmark, curve = case.benchmark(), [(0, np.inf)]

    def watch(so_far):
        if so_far.evaluations.total > 1.15 * curve[-1][0]:
            curve.append((so_far.evaluations.total, _score(benchmark, so_far)["igd"]))

    result = plan.RUNNERS[solver](case, benchmark.problem, seed, watch if traced else None)
    spent, score = result.evaluations, _score(benchmark, result)
    row = {
        "format_version": workers.FORMAT_VERSION,
        "solver": solver,
        "case": name,
        "seed": seed,
        "points": len(result.x),
        "upper_evaluations": spent.upper,
        "lower_evaluations": spent.lower,
        "evaluations": spent.total,
        "simulations": getattr(result, "simulations", 0),
        **score,
        "status": getattr(result, "status", ""),
    }
    with replacing(_path(folder, solver, name, seed)) as file:
        np.savez(file, front=result.upper, curve=[*curve[1:], (spent.total, score["igd"])], **row)


def _score(benchmark, result):
    return benchmark.score(result.x, result.y, result.upper)


def _job(folder, solver, name, seeds, traced):
    """One solver on one case, in a process of its own: one compilation serves all seeds."""
    for seed in seeds:
        _one_run(folder, solver, name, seed, traced)


def run(suite, folder):
    """Make the runs of `suite` that `folder` lacks; returns all its rows, fronts and curves."""
    (folder / "runs").mkdir(parents=True, exist_ok=True)
    paths = {
        job: {seed: _path(folder, *job, seed) for seed in plan.CASES[job[1]].seed_range}
        for job in plan.SUITES[suite]
    }
    everything = [path for runs in paths.values() for path in runs.values()]
    traced = suite in ("paper", "quick")
    with workers.pool() as pool, tqdm(total=len(everything), unit=" runs", disable=None) as bar:
        pending = {
            pool.submit(workers.pinned, folder, _job, folder, *job, missing, traced)
            for job, runs in paths.items()
            if (missing := [seed for seed, path in runs.items() if not path.exists()])
        }
        while pending:
            finished, pending = concurrent.futures.wait(pending, timeout=1)
            for job in finished:
                job.result()
            bar.update(sum(path.exists() for path in everything) - bar.n)
    return pd.DataFrame([{k: v[()] for k, v in np.load(path).items()} for path in everything])


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("suite", nargs="?", default="paper", choices=plan.SUITES)
    parser.add_argument("--out", type=Path, default=Path("runs/study"))
    options, start = parser.parse_args(), time.perf_counter()
    suite, out = options.suite, options.out
    runs = run(suite, out)
    rows = runs.drop(columns=["front", "curve"])
    rows.to_csv(out / f"{suite}.csv", index=False, float_format="%.6g")
    tables.write(rows, out / suite)
    if suite in ("paper", "quick"):
        figures.fronts(runs).savefig(out / f"{suite}-fronts.png")
        figures.convergence(runs).savefig(out / f"{suite}-convergence.png")
    print(
        f"Wrote {len(rows)} rows and their tables to {out} in {time.perf_counter() - start:.0f} s"
    )


if __name__ == "__main__":
    main()
