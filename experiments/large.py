"""Followers with thousands of variables, and leaders with hundreds."""

import argparse
import json
import time
from pathlib import Path

import jax.numpy as jnp
import numpy as np
from scipy.optimize import minimize

import ccbmo_jax as cc

from .finishes import counted
from .speed import machine, uncached

WEIGHTS, SAMPLES, GENERATIONS, TURNS = (2000, 20_000), 200, 3, 5
LEADERS, TARGET, SEEDS = 200, 0.01, range(5000, 5003)


class Ridge:
    """A leader picks the penalty, for a low validation error and small weights."""

    def __init__(self, size, samples=SAMPLES, seed=0):
        rng = np.random.default_rng(seed)
        features = rng.normal(size=(2, samples, size)).astype("f4") / np.float32(size**0.5)
        truth = rng.normal(size=size).astype("f4")
        targets = features @ truth + 0.1 * rng.normal(size=(2, samples)).astype("f4")
        self.features, self.targets = features[0], targets[0]

        def error(data, weights):
            return ((data[0] @ weights - data[1]) ** 2).sum()

        self.problem = cc.Problem(
            lambda x, y, data: [error(data[1], y) / samples, y @ y],
            lambda x, y, data: error(data[0], y) + 10 ** x[0] * y @ y,
            [(-2, 2)],
            [(-10, 10)] * size,
            params=list(zip(features, targets, strict=True)),
        )

    def errors(self, x, y):
        """Of each of `y` [n, Dy] from the closed form, beside that one's length."""
        left, values, right = np.linalg.svd(self.features.astype(float), full_matrices=False)
        exact = values / (values**2 + 10 ** np.asarray(x, float)) * (self.targets @ left) @ right
        return np.linalg.norm(y - exact, axis=1) / np.linalg.norm(exact, axis=1)

    def by_scipy(self, x):
        """L-BFGS-B from 0, with a gradient written in NumPy and no bounds to slow it."""
        features, penalty = self.features.astype(float), 10 ** float(x[0])

        def loss(y):
            residual = features @ y - self.targets
            return residual @ residual + penalty * y @ y, 2 * (residual @ features + penalty * y)

        return minimize(loss, np.zeros(features.shape[1]), jac=True, method="L-BFGS-B").x


def many_leaders(count=LEADERS, followers=20, seed=0):
    """Every x moves every y, by a curved response; the front is a quarter circle."""
    rng = np.random.default_rng(seed)
    best = rng.uniform(-0.5, 0.5, count - 1)
    mixing = rng.normal(size=(followers, count - 1)) / (count - 1) ** 0.5
    weights = 10 ** rng.uniform(-1, 0, count - 1) / 10
    wanted = np.arcsinh(mixing @ best)

    def upper(x, y):
        excess = (weights * (x[1:] - best) ** 2).sum() + ((y - wanted) ** 2).sum()
        return 1 + excess - jnp.stack([jnp.cos(x[0]), jnp.sin(x[0])])

    def lower(x, y):
        return (jnp.cosh(y) - y * (mixing @ x[1:])).sum()

    bounds = [(0, np.pi / 2)] + [(-1, 1)] * (count - 1), [(-5, 5)] * followers
    angle = np.linspace(0, np.pi / 2, 1000)
    return cc.problems.Benchmark(
        cc.Problem(upper, lower, *bounds),
        lambda: 1 - np.column_stack([np.cos(angle), np.sin(angle)]),
        lambda x, y: np.linalg.norm(y - np.arcsinh(x[:, 1:] @ mixing.T), axis=1),
    )


def _long_enough(so_far):
    return so_far.generations == GENERATIONS


def ridge_run(size):
    """A warm run of a few generations, in turns with SciPy on a quarter of its front."""
    ridge, seconds = Ridge(size, seed=SEEDS[0]), []
    cc.solve(ridge.problem, callback=lambda _: True)
    for _ in range(TURNS):
        start = time.perf_counter()
        result = cc.solve(ridge.problem, seed=SEEDS[0], callback=_long_enough)
        x, middle = result.x[::4], time.perf_counter()
        theirs = np.array(list(map(ridge.by_scipy, x)))
        seconds.append([middle - start, (time.perf_counter() - middle) / len(x)])
    ours, each = np.median(seconds, 0)
    return {
        "weights": size,
        "seconds": ours,
        "scipy seconds each": each,
        "points": len(result.x),
        "evaluations": result.evaluations.total,
        "error": ridge.errors(result.x, result.y).max(),
        "scipy error": ridge.errors(x, theirs).max(),
    }


def _with_finished(run):
    problem = Ridge(run["weights"], seed=SEEDS[0]).problem
    (share,) = counted(problem, SEEDS[:1], lambda points: ~points.busy, callback=_long_enough)
    return run | {"finished": round(share * run["evaluations"])}


def to_target(gradients, seed):
    """The run that takes a leader with many variables to an IGD of `TARGET`."""
    benchmark = many_leaders(seed=SEEDS[0])

    def score(result):
        return benchmark.score(result.x, result.y, result.upper)

    solver = cc.CCBMO(gradients=gradients)
    result = cc.solve(
        benchmark.problem, solver, seed=seed, callback=lambda so_far: score(so_far)["igd"] <= TARGET
    )
    spent = {"evaluations": result.evaluations.total, "seconds": result.run_seconds}
    return {"gradients": gradients, "seed": seed} | spent | score(result)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("runs/study"))
    parser.add_argument("--one", type=int, metavar="WEIGHTS")
    options = parser.parse_args()
    if options.one:
        print(json.dumps(ridge_run(options.one)))
        return
    found = {"format_version": 1, "machine": machine(), "ridge": []}
    for size in WEIGHTS:
        _, gigabytes, output = uncached("-m", "experiments.large", "--one", size)
        found["ridge"].append(json.loads(output) | {"gigabytes": gigabytes})
    found["ridge"] = list(map(_with_finished, found["ridge"]))
    found["leaders"] = [to_target(gradients, seed) for gradients in (True, False) for seed in SEEDS]
    options.out.mkdir(parents=True, exist_ok=True)
    (options.out / "large.json").write_text(text := json.dumps(found, indent=1) + "\n")
    print(text)


if __name__ == "__main__":
    main()
