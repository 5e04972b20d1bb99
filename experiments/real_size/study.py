"""The default solver on models of real size, beside what a practitioner would write.

Each family runs in a process of its own on one core. Times are CPU seconds, without compiling.
"""

import argparse
import time
from pathlib import Path
from unittest import mock

import numpy as np

import ccbmo_jax as cc
from ccbmo_jax._followers.host.follower import Follower

from .. import workers
from ..known_answers import SEARCH
from .independent import rastrigin
from .knockouts import Cell
from .learning import KINDS, Tuning
from .roads import CHOSEN, Network

INSTANCES = range(3010, 3012)  # none of which was used for tuning
TOLL_WEIGHTS = (1, 0), (0.7, 0.3), (0, 1)


def timed(function, *arguments, **options):
    start = time.process_time()
    return function(*arguments, **options), time.process_time() - start


def compile_for(problem):
    """The CPU seconds by which a first run of one generation outlasts a second."""
    first, second = (timed(cc.solve, problem, SEARCH, callback=lambda _: True)[1] for _ in range(2))
    return first - second


def solved(problem, seed, compiling=None):
    """The result, and its row. Only a family's first instance has anything to compile."""
    if compiling is None:
        compiling = compile_for(problem) if seed == INSTANCES[0] else np.nan
    result, seconds = timed(cc.solve, problem, SEARCH, seed=seed)
    peak = workers.peak_gigabytes()
    labels = "/".join(sorted(set(result.optimality)))
    row = {"seconds": seconds, "compiling": compiling, "gigabytes": peak, "status": result.status}
    return result, row | {"label": labels, "points": len(result.x), "calls": result.simulations}


def _gap(network, result):
    pairs = zip(result.x[::10], result.y[::10], strict=True)
    return max(network.errors(x, y)[0] for x, y in pairs)


def road_design(seed):
    """Ours is held to the best of three runs of SciPy's."""
    network = Network(seed)
    starts = np.zeros(CHOSEN), *np.random.default_rng(seed).uniform(size=(2, CHOSEN))
    runs, seconds = zip(*(timed(network.by_scipy, start) for start in starts), strict=True)
    best = min(network.value(x)[0] for x, _ in runs)
    result, row = solved(network.problem(), seed)
    yield row | {
        "family": "road design",
        "error": network.value(result.x[0].astype(float))[0] / best - 1,
        "follower": _gap(network, result),
        "script": np.median(seconds),
    }


def road_tolls(seed):
    """The error is the most by which one of SciPy's weighted sums beats the whole front."""
    network = Network(seed, tolls=True)
    result, row = solved(network.problem(), seed)
    size, errors, seconds = np.abs(network.value(network.high / 2)), [], []
    for weights in map(np.array, TOLL_WEIGHTS):
        (x, _), spent = timed(network.by_scipy, np.full(CHOSEN, 0.2), weights)
        nearest = result.x[(result.upper * [1, -1] / size @ weights).argmin()].astype(float)
        theirs = network.value(x) / size
        errors.append(
            (network.value(nearest) / size - theirs) @ weights / (np.abs(theirs) @ weights)
        )
        seconds.append(spent)
    yield row | {
        "family": "road tolls",
        "error": max(errors),
        "follower": _gap(network, result),
        "script": np.median(seconds),
    }


def knockouts(seed, reactions):
    """The script is a bare loop over the same choices of x, in the same order."""
    cell, asked, answer = Cell(seed, reactions), [], Follower._answer  # noqa: SLF001

    def noting(self, program, leader, question):
        asked.append(question.x)
        return answer(self, program, leader, question)

    problem = cell.problem()
    compiling = compile_for(problem) if seed == INSTANCES[0] else np.nan
    with mock.patch.object(Follower, "_answer", noting):
        result, row = solved(problem, seed, compiling)
    exact = np.array([cell.fluxes(x)[[1, 0]] for x in result.x])
    follower = (np.abs(result.upper - exact) / exact.max(0)).max()
    script = len(asked) / cell.bare_loop(np.array(asked))
    yield row | {
        "family": f"knockouts, {reactions:,}",
        "follower": follower,
        "script": script,
        "calls": len(asked),
    }


def learning(seed, kind):
    """The follower's error is its loss beyond scikit-learn's. The script is the grid."""
    model = Tuning(seed, kind)
    result, row = solved(model.problem, seed)
    front, seconds = timed(model.front)
    extent, pairs = np.ptp(front, axis=0), zip(result.x[::10], result.y[::10], strict=True)
    losses, zeros = [], 0
    for x, y in pairs:
        theirs = model.trained(x)
        losses.append(model.values(x, y)[2] / model.values(x, theirs)[2] - 1)
        zeros += ((y == 0) != (np.abs(theirs) < 1e-12)).sum()
    error = cc.metrics.igd(result.upper / extent, front / extent)
    yield row | {
        "family": kind,
        "error": error,
        "follower": max(losses),
        "script": seconds,
        "wrong zeros": zeros,
    }


def independent(seed):
    """The follower's error is the largest distance of any point from the follower's set."""
    benchmark = rastrigin(seed)
    result, row = solved(benchmark.problem, seed)
    front = benchmark.front()
    error = cc.metrics.igd(result.upper, front) / np.linalg.norm(np.ptp(front, axis=0))
    gap = benchmark.follower_gap(result.x, result.y).max()
    yield row | {"family": "three Rastrigin followers", "error": error, "follower": gap}


JOBS = {
    "road design": road_design,
    "road tolls": road_tolls,
    "knockouts 100": lambda seed: knockouts(seed, 100),
    "knockouts 2000": lambda seed: knockouts(seed, 2000),
    **{kind: lambda seed, kind=kind: learning(seed, kind) for kind in KINDS},
    "independent": independent,
}


def rows(name):
    for seed in INSTANCES:
        for row in JOBS[name](seed):
            print(seed, row, flush=True)
            yield {"seed": seed} | row


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("runs/study"))
    parser.add_argument("--only", nargs="+", choices=JOBS, default=list(JOBS))
    options = parser.parse_args()
    workers.table(options.out, "real_size", rows, [(name,) for name in options.only])


if __name__ == "__main__":
    main()
