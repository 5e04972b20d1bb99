"""Waits beside the last release, and follower evaluations a second on DS1 beside the peers.

Contenders take turns, and each one's figure is its median over the turns, so that a machine whose
speed drifts treats them alike.
"""

import argparse
import itertools
import json
import os
import platform
import subprocess
import sys
import tempfile
import time
from importlib import metadata
from pathlib import Path

import jax
import numpy as np

import ccbmo_jax as cc

from . import peers

ROOT, WAITS = Path(__file__).parents[1], Path(__file__).with_name("waits.py")
BASELINE = "0ca6d70"  # the last release
SOLVE = "-m", "ccbmo_jax", "solve"
BUDGET = 315_530
SOLVERS = {"published": cc.CCBMO.paper(), "default": cc.CCBMO()}


def machine():
    return f"{os.cpu_count()} {platform.machine()} CPU cores, JAX {jax.__version__}, float32"


def child(*arguments, **env):
    """Seconds, peak gigabytes and output of a new Python process."""
    start = time.perf_counter()
    process = subprocess.Popen(
        [sys.executable, *map(str, arguments)], stdout=subprocess.PIPE, env=os.environ | env
    )
    output = process.stdout.read().decode()
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise RuntimeError(f"{arguments} ended with status {status}")
    unit = 1 if sys.platform == "darwin" else 1024
    return time.perf_counter() - start, usage.ru_maxrss * unit / 2**30, output


def _fresh(*arguments, source=ROOT, cache=None):
    """`child`, with the package in `source`, and an empty cache unless one is given."""
    with tempfile.TemporaryDirectory() as empty:
        env = {"PYTHONPATH": str(source), "JAX_COMPILATION_CACHE_DIR": cache or empty}
        return child("-P", *arguments, **env)


def _waits_of(source):
    """Seconds, gigabytes and rates of the package in `source`."""
    found = {}
    with tempfile.TemporaryDirectory() as cache:
        for name in ("first", "again"):
            found[name] = _fresh(*SOLVE, "DS1", source=source, cache=cache)[0]
    with tempfile.TemporaryDirectory() as cache:
        for edit in "01":
            model = f"{WAITS}:tp1", f"--param=edit={edit}"
            found["edited"] = _fresh(*SOLVE, *model, source=source, cache=cache)[0]
    found["nested"] = _fresh(*SOLVE, f"{WAITS}:nested", source=source)[0]
    found["to igd"] = json.loads(_fresh(WAITS, "to_igd", source=source)[2])
    for preset in SOLVERS:
        _, found[f"{preset} memory"], rate = _fresh(WAITS, "wide", preset, source=source)
        found[f"{preset} rate"] = json.loads(rate)
    return found


def waits():
    """What a user waits for, here and under the last release, which comes from git's history."""
    with tempfile.TemporaryDirectory() as old:
        archive = subprocess.check_output(["git", "archive", BASELINE, "ccbmo_jax"], cwd=ROOT)
        subprocess.run(["tar", "-x", "-C", old], input=archive, check=True)
        return {"release": BASELINE, "now": _waits_of(ROOT), "baseline": _waits_of(old)}


def limit(problem, tasks=peers.TASKS, size=peers.SIZE, count=1000):
    """The follower's objectives alone, on `count` batches of the solver's size."""
    lower = jax.vmap(jax.vmap(problem.lower, (None, 0)))
    y = problem.y_box.sample(jax.random.key(0), (count, tasks, size))
    x = jax.device_put(np.resize(peers.LEADERS, (tasks, peers.K)))
    batches = jax.jit(lambda x, y: jax.lax.map(lambda batch: lower(x, batch), y))
    return lambda: batches(x, y).block_until_ready().size // 2


def _contenders(problem):
    """Functions that return counts of follower evaluations and of all evaluations."""
    seeds = itertools.count()

    def counted(results):
        return sum(r.evaluations.lower for r in results), sum(r.evaluations.total for r in results)

    contenders = {}
    for name, solver in SOLVERS.items():
        contenders[f"{name}, one seed"] = lambda solver=solver: counted(
            [cc.solve(problem, solver, seed=next(seeds), max_evaluations=BUDGET)]
        )
        contenders[f"{name}, 21 seeds"] = lambda solver=solver: counted(
            cc.solve_many(problem, solver, seeds=range(21), max_evaluations=BUDGET)
        )
    contenders["default, one seed, staged=False"] = lambda: counted(
        [cc.solve(problem, seed=next(seeds), max_evaluations=BUDGET, staged=False)]
    )
    for name, build in (peers.PEERS | {"evaluation alone": lambda: limit(problem)}).items():
        try:
            contenders[name] = lambda search=build(): (search(),) * 2  # noqa: B008
        except ImportError:
            print(f"{name} is not installed, so it is left out")
    return contenders


def _rate(run):
    start, counts = time.perf_counter(), np.zeros(2)
    while time.perf_counter() - start < 0.7:
        counts += run()
    return counts / (time.perf_counter() - start)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("runs/study"))
    parser.add_argument("--turns", type=int, default=3)
    options = parser.parse_args()
    found = {"format_version": 2, "machine": machine(), "waits": waits()}
    benchmark = cc.problems.benchmark("DS1")
    contenders = _contenders(benchmark.problem)
    for run in contenders.values():
        run()
    turns = [[_rate(run) for run in contenders.values()] for _ in range(options.turns)]
    found["rates"] = dict(zip(contenders, np.median(turns, 0).tolist(), strict=True))
    found["versions"] = {name: metadata.version(name) for name in peers.PEERS if name in contenders}
    options.out.mkdir(parents=True, exist_ok=True)
    (options.out / "speed.json").write_text(text := json.dumps(found, indent=1) + "\n")
    print(text)


if __name__ == "__main__":
    main()
