"""Run a suite of the study, one row a run. Started again after a kill, it goes on."""

import argparse
import concurrent.futures
import contextlib
import multiprocessing
import os
import threading
import time
from pathlib import Path

import numpy as np
import pandas as pd
from tqdm import tqdm

from ccbmo_jax._storage import replacing

from . import figures, plan, tables

FORMAT_VERSION = 1
_worker = {}  # in a worker process: the queue of free cores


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
        "format_version": FORMAT_VERSION,
        "solver": solver,
        "case": name,
        "seed": seed,
        "points": len(result.x),
        "upper_evaluations": spent.upper,
        "lower_evaluations": spent.lower,
        "evaluations": spent.total,
        **score,
        "status": getattr(result, "status", ""),
    }
    with replacing(_path(folder, solver, name, seed)) as file:
        np.savez(file, front=result.upper, curve=[*curve[1:], (spent.total, score["igd"])], **row)


def _score(benchmark, result):
    return benchmark.score(result.x, result.y, result.upper)


def _job(folder, solver, name, seeds, traced):
    """One solver on one case, in a process of its own: one compilation serves all seeds."""
    import jax

    cores = _worker["cores"]
    core = cores.get()
    try:
        # Left to roam, the threads of several workers get in each other's way.
        with contextlib.suppress(AttributeError):
            os.sched_setaffinity(0, {core})
        if "JAX_COMPILATION_CACHE_DIR" not in os.environ:
            jax.config.update("jax_compilation_cache_dir", str(folder / "compiled"))
        for seed in seeds:
            _one_run(folder, solver, name, seed, traced)
    finally:
        cores.put(core)


def _start_worker(cores):
    def exit_with_parent():
        multiprocessing.parent_process().join()
        os._exit(1)

    threading.Thread(target=exit_with_parent, daemon=True).start()
    _worker["cores"] = cores


def run(suite, folder):
    """Make the runs of `suite` that `folder` lacks; returns all its rows, fronts and curves."""
    (folder / "runs").mkdir(parents=True, exist_ok=True)
    paths = {
        job: [_path(folder, *job, seed) for seed in range(plan.CASES[job[1]].seeds)]
        for job in plan.SUITES[suite]
    }
    everything = [path for runs in paths.values() for path in runs]
    usable = os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else range(os.cpu_count())
    context = multiprocessing.get_context("spawn")
    cores, traced = context.SimpleQueue(), suite in ("paper", "quick")
    for core in usable:
        cores.put(core)
    pool = concurrent.futures.ProcessPoolExecutor(
        len(usable), context, _start_worker, (cores,), max_tasks_per_child=1
    )
    with tqdm(total=len(everything), unit=" runs", disable=None) as bar:
        pending = {
            pool.submit(_job, folder, *job, missing, traced)
            for job, runs in paths.items()
            if (missing := [seed for seed, path in enumerate(runs) if not path.exists()])
        }
        try:
            while pending:
                finished, pending = concurrent.futures.wait(pending, timeout=1)
                for job in finished:
                    job.result()
                bar.update(sum(path.exists() for path in everything) - bar.n)
        finally:
            pool.shutdown(cancel_futures=True)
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
