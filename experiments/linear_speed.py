"""Linear followers solved a second on the toll grid, beside a loop over SciPy's `linprog`.

Ours is a warm `solve` that is compiled whole, the leader's search included. Only followers that it
takes to a proven optimum count, and not the members of its evolving populations.
"""

import itertools
import time
from unittest import mock

import jax
import numpy as np
from scipy.optimize import linprog

import ccbmo_jax as cc
from ccbmo_jax._followers import finish

from .cases import CASES

_LOOP = 500  # followers in a turn


def _solved_followers(problem, seeds):
    """How many each run proves optimal, from a second compilation that counts them."""
    counts, original = [], finish.finish

    def add(count):
        counts[-1] += int(count)

    def counting(problem, degree, key, points, *rest):
        after, ledger = original(problem, degree, key, points, *rest)
        jax.debug.callback(add, (points.busy & after.local.proven).sum())
        return after, ledger

    spent = []
    with mock.patch.object(finish, "finish", counting):
        jax.clear_caches()
        for seed in seeds:
            counts.append(0)
            spent.append(cc.solve(problem, seed=seed, staged=False).evaluations)
    jax.clear_caches()
    return counts, spent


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
    counts, spent = _solved_followers(problem, range(turns))
    cc.solve(problem, callback=lambda _: True, staged=False)
    for seed, count, counted in zip(itertools.count(), counts, spent):
        start = time.perf_counter()
        result = cc.solve(problem, seed=seed, staged=False)
        seconds = time.perf_counter() - start
        # The two compilations may round differently, and then differ in length.
        count *= result.evaluations.total / counted.total
        rates.append((count / seconds, _linprog_rate(problem, rng)))
    return dict(zip(("ours", "linprog"), np.median(rates, 0).tolist(), strict=True))
