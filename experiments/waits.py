"""One wait of a user, in a process of its own. It runs under the last release too."""

import json
import sys
import time

import jax
import jax.numpy as jnp
import numpy as np

import ccbmo_jax as cc

HEAVY_SECONDS = 2


def tp1(edit=0, extra=lambda y: 0):
    return cc.Problem(
        upper=lambda x, y: [y[0] - x[0], y[1]],
        lower=lambda x, y: y + extra(y),
        upper_constraints=lambda x, y: -1 - y[0] - y[1],
        lower_constraints=lambda x, y: y[0] ** 2 + (1 + edit / 10) * y[1] ** 2 - x[0] ** 2,
        x_bounds=[(0, 1)],
        y_bounds=[(-1, 1)] * 2,
    )


def _seconds(function):
    start = time.perf_counter()
    function()
    return time.perf_counter() - start


def edits():
    """A first solve of TP1, and the median of three with an edited formula."""
    first, *edited = (_seconds(lambda n=n: cc.solve(tp1(n))) for n in range(4))
    return {"first": first, "edited": np.median(edited)}


def _layers(count):
    weights = np.random.default_rng(0).normal(size=(count, 8, 8)).astype("f4") / 3

    def network(y):
        hidden = jnp.tile(y, 4)
        for layer in weights:
            hidden = jnp.tanh(layer @ hidden)
        return 0.01 * hidden[:2]

    return network


def _own_compilation(count):
    lower, x, y = tp1(extra=_layers(count)).lower, np.zeros((400, 1)), np.zeros((400, 2))
    return _seconds(lambda: jax.jit(jax.vmap(lambda x, y: lower(x, y))).lower(x, y).compile())


def heavy():
    """What a long model adds to a solve, whose solver is compiled, beyond a model of one layer."""
    count = 50
    while (own := _own_compilation(count)) < 0.9 * HEAVY_SECONDS:
        count = int(count * min(HEAVY_SECONDS / own, 3))

    def solve(count):
        return _seconds(lambda: cc.solve(tp1(extra=_layers(count)), callback=lambda _: True))

    # A long model goes without derivatives, which are other stages of the solver.
    _, _, light, long = solve(2), solve(count // 2), solve(1), solve(count)
    return {"layers": count, "own": own, "added": long - light}


def to_igd(mode="default"):
    """The warm time of the default solver's run to IGD 0.005 on DS1: the median of 21 seeds."""
    benchmark, options = cc.problems.benchmark("DS1"), {"staged": False} if mode == "whole" else {}
    front = benchmark.front()

    def reached(so_far):
        return cc.metrics.igd(so_far.upper, front) <= 0.005

    runs = [cc.solve(benchmark.problem, seed=s, callback=reached, **options) for s in range(22)]
    return np.median([run.run_seconds if reached(run) else np.inf for run in runs[1:]])


def width():
    """By benchmark, the generations to IGD 0.005 with 20 and 640 leaders: medians of 3 seeds."""

    def generations(benchmark, size, seed):
        def reached(so_far):
            return len(so_far.x) > 0 and cc.metrics.igd(so_far.upper, front) <= 0.005

        front, solver = benchmark.front(), cc.CCBMO(upper_size=size)
        run = cc.solve(benchmark.problem, solver, seed=seed, callback=reached)
        return run.generations if reached(run) else np.inf

    return {
        name: [
            np.median([generations(cc.problems.benchmark(name), size, seed) for seed in range(3)])
            for size in (20, 640)
        ]
        for name in ("DS1", "DS2", "DS3")
    }


def workers():
    """Simulations a second at 20 ms each, for a budget that uses the whole populations."""

    def simulate(x, y):
        time.sleep(0.02)
        return [y[0] - x[0], y[1], -1 - y[0] - y[1], *y, y[0] ** 2 + y[1] ** 2 - x[0] ** 2]

    def rate(count, **options):
        box = cc.blackbox(simulate, outputs=6, workers=count)
        limits = {"upper_constraints": box[2], "lower_constraints": box[5]}
        problem = cc.Problem(box[:2], box[3:5], [(0, 1)], [(-1, 1)] * 2, **limits)
        cc.solve(problem, max_evaluations=500)  # starts the workers
        result = cc.solve(problem, **options)
        return result.simulations / result.run_seconds, result.upper.tolist()

    found = {}
    for name, options in {
        "no budget": {"callback": lambda so_far: so_far.generations == 1},
        "budget 2,000": {"max_evaluations": 2000},
    }.items():
        (one, front), (eight, same) = rate(1, **options), rate(8, **options)
        found[name] = {"one": one, "eight": eight, "same": front == same}
    return found


if __name__ == "__main__":
    print(json.dumps(globals()[sys.argv[1]](*sys.argv[2:])))
