"""Linear followers solved a second on the toll grid, beside a loop over SciPy's `linprog`.

Ours is a warm `solve` that is compiled whole, the leader's search included. Only followers that it
takes to a proven optimum count, and not the members of its evolving populations.
"""

import time

import jax
import numpy as np
from scipy.optimize import linprog

import ccbmo_jax as cc

from .cases import CASES
from .finishes import SEARCH, counted

_LOOP = 500  # followers in a turn


def _linprog_rate(problem, rng):
    y = np.zeros(len(problem.y_names))
    x = rng.uniform(*problem.x_bounds.T, (_LOOP, len(problem.x_names)))
    costs = np.asarray(jax.vmap(jax.grad(problem.lower, 1), (0, None))(x, y))
    rows = np.asarray(jax.jacobian(problem.lower_equalities, 1)(x[0], y))
    supply = -np.asarray(problem.lower_equalities(x[0], y))
    start = time.perf_counter()
    solved = sum(linprog(c, A_eq=rows, b_eq=supply, bounds=(0, 1)).success for c in costs)
    return solved / (time.perf_counter() - start)


def measure(turns):
    """The medians of ours and of the loop's followers a second, over `turns` each."""
    problem, rng, rates = CASES["toll grid"].problem(), np.random.default_rng(0), []
    shares = counted(problem, range(turns), lambda points: points.local.proven)
    cc.solve(problem, SEARCH, callback=lambda _: True, staged=False)
    for seed, share in enumerate(shares):
        start = time.perf_counter()
        result = cc.solve(problem, SEARCH, seed=seed, staged=False)
        seconds = time.perf_counter() - start
        rates.append((share * result.evaluations.total / seconds, _linprog_rate(problem, rng)))
    return dict(zip(("ours", "linprog"), np.median(rates, 0).tolist(), strict=True))
