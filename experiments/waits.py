"""One wait of a user, in a process of its own. It runs under the last release too."""

import json
import sys

import numpy as np

import ccbmo_jax as cc


def tp1(edit=0):
    return cc.Problem(
        upper=lambda x, y: [y[0] - x[0], y[1]],
        lower=lambda x, y: y,
        upper_constraints=lambda x, y: -1 - y[0] - y[1],
        lower_constraints=lambda x, y: y[0] ** 2 + (1 + edit / 10) * y[1] ** 2 - x[0] ** 2,
        x_bounds=[(0, 1)],
        y_bounds=[(-1, 1)] * 2,
    )


def nested():
    """A leader who sells a total of x at the shadow price that `follower_solution` gives."""
    follower = {
        "lower": lambda x, y: (y**2 - 10 * y).sum(),
        "lower_constraints": lambda x, y: y.sum() - x[0],
        "x_bounds": [(0.5, 9)],
        "y_bounds": [(0, 20)] * 2,
    }
    inner = cc.Problem(lambda x, y: x, **follower)
    return cc.Problem(
        lambda x, y: -x * cc.follower_solution(inner, x).constraint_multipliers, **follower
    )


def to_igd():
    """The warm time of the default solver's run to IGD 0.005 on DS1: the median of 21 seeds."""
    benchmark = cc.problems.benchmark("DS1")
    front = benchmark.front()

    def reached(so_far):
        return cc.metrics.igd(so_far.upper, front) <= 0.005

    runs = [cc.solve(benchmark.problem, seed=seed, callback=reached) for seed in range(22)]
    return np.median([run.run_seconds if reached(run) else np.inf for run in runs[1:]])


def wide(preset):
    """Evaluations a second at 4,096 x 32 on DS1, in the second and third generation."""
    sizes, marks = {"upper_size": 4096, "lower_size": 32}, []
    uncapped = {"max_upper_evaluations": None, "max_lower_evaluations": None}
    solver = cc.CCBMO.paper(**sizes, **uncapped) if preset == "published" else cc.CCBMO(**sizes)

    def enough(so_far):
        marks.append((so_far.run_seconds, so_far.evaluations.total))
        return len(marks) == 3

    cc.solve(cc.problems.get("DS1"), solver, callback=enough)
    seconds, spent = np.subtract(marks[-1], marks[0])
    return spent / seconds


if __name__ == "__main__":
    print(json.dumps(globals()[sys.argv[1]](*sys.argv[2:])))
