"""The leader's search on pymoo's ZDT, DTLZ and MW suites, beside NSGA-II and NSGA-III.

A suite's problem is the leader's. The follower copies x1, and the leader reads its first variable
from that copy. Every solver gets the same number of leader evaluations.
"""

import argparse
import collections
import functools
import itertools
from pathlib import Path

import moocore
import numpy as np
from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.algorithms.moo.nsga3 import NSGA3
from pymoo.optimize import minimize
from pymoo.problems import get_problem
from pymoo.util.ref_dirs import get_reference_directions

import ccbmo_jax as cc

from . import workers

EVALUATIONS, MEMBERS = 100_000, 400
SEEDS, PEER_SEEDS = 5, 3
_DTLZ = {"n_var": 10, "n_obj": 3}
SUITE = {
    **{f"ZDT{i}": (f"zdt{i}", {}) for i in (1, 2, 3, 4, 6)},
    **{f"DTLZ{i}": (f"dtlz{i}", _DTLZ) for i in range(1, 8)},
    **{f"DTLZ{i}, 5 objectives": (f"dtlz{i}", _DTLZ | {"n_obj": 5}) for i in (1, 2)},
    **{f"MW{i}": (f"mw{i}", {}) for i in range(1, 15)},
}


def single_level(name):
    key, sizes = SUITE[name]
    return get_problem(key, **sizes)


@functools.cache
def _directions(objectives):
    return get_reference_directions("energy", objectives, MEMBERS, seed=1)


def peer_front(solver, name, seed):
    """The feasible front [n, M] of "NSGA-II" or "NSGA-III"."""
    problem = single_level(name)
    algorithm = NSGA2(MEMBERS) if solver == "NSGA-II" else NSGA3(_directions(problem.n_obj))
    members = minimize(problem, algorithm, ("n_eval", EVALUATIONS), seed=seed).pop
    front = members.get("F")[members.get("CV")[:, 0] <= 0]
    return front[moocore.is_nondominated(front)] if len(front) else front


@functools.cache
def true_front(name):
    """pymoo's own front where it has a formula; otherwise the best of a dense grid."""
    problem, key = single_level(name), SUITE[name][0]
    if key.startswith("zdt"):
        return problem.pareto_front(1000)
    if key in ("dtlz1", "dtlz2", "dtlz3", "dtlz4"):
        partitions = 60 if problem.n_obj == 3 else 14
        directions = get_reference_directions("das-dennis", problem.n_obj, n_partitions=partitions)
        return problem.pareto_front(directions)
    # The rest are functions of a place on the front and of a distance from it, at least 1 for MW.
    places = problem.n_obj - 1
    axes = [np.linspace(0, problem.xu[0], 3001 if places == 1 else 151)] * places
    steps = 1 if key.startswith("dtlz") else 800 if places == 1 else 20
    distances = 1 + 1.5 * np.linspace(0, 1, steps) ** 2
    grid = np.stack(np.meshgrid(*axes, distances), -1).reshape(-1, places + 1)
    x = np.pad(grid[:, :-1], ((0, 0), (0, problem.n_var - places)))
    x[:, places:] = 0.5 * (key == "dtlz5")
    if key.startswith("mw"):
        problem.g1 = problem.g2 = problem.g3 = lambda _: grid[:, -1]
    objectives, constraints = _values(problem, x)
    objectives = objectives[(constraints <= 0).all(1)]
    front = objectives[moocore.is_nondominated(objectives)]
    cells = np.floor(front / np.ptp(front, axis=0) * (1000 if places == 1 else 60))
    return front[np.unique(cells, axis=0, return_index=True)[1]]


def _values(problem, x):
    with np.errstate(all="ignore"):
        found = problem.evaluate(x, return_as_dictionary=True, return_values_of=["F", "G"])
    return found["F"], np.reshape(found["G"], (len(x), problem.n_ieq_constr))


_MOST_CONSTRAINTS = 4
_problems = functools.cache(single_level)


def _objectives(x, y, index):
    return _values(_problems(list(SUITE)[index]), np.column_stack([y, x[:, 1:]]))[0]


def _constraints(x, y, index):
    found = _values(_problems(list(SUITE)[index]), np.column_stack([y, x[:, 1:]]))[1]
    return np.pad(found, ((0, 0), (0, _MOST_CONSTRAINTS - found.shape[1])), constant_values=-1)


def _copy(x, y, index):
    return (y - x[0]) ** 2


# One blackbox for a shape, with the problem's number as data, so that problems share a compilation.
_boxes = functools.cache(functools.partial(cc.blackbox, vectorized=True))


def our_front(name, seed, solver=None):
    """The default solver's last front within the leader's evaluations, and its follower gap."""
    single = single_level(name)
    bounds = np.column_stack([single.xl, single.xu])
    problem = cc.Problem(
        _boxes(_objectives, single.n_obj),
        _copy,
        bounds,
        bounds[:1],
        upper_constraints=_boxes(_constraints, _MOST_CONSTRAINTS) if single.n_ieq_constr else None,
        params=list(SUITE).index(name),
    )
    within = []

    def watch(result):
        within[:] = [result] if result.evaluations.upper <= EVALUATIONS else within
        return result.evaluations.upper > EVALUATIONS

    cc.solve(problem, solver, seed=seed, callback=watch)
    (result,) = within
    return result.upper, np.abs(result.y - result.x[:, :1]).max(initial=0)


def _rows(solver, *names):
    ours = solver == "default"
    for name, seed in itertools.product(names, range(SEEDS if ours else PEER_SEEDS)):
        front, gap = our_front(name, seed) if ours else (peer_front(solver, name, seed), 0)
        igd = cc.metrics.igd(front, true_front(name)) if len(front) else np.inf
        yield {"solver": solver, "case": name, "seed": seed, "igd": igd, "follower_gap": gap}


def by_shape():
    """The suite's names, in lists that share a compilation."""
    shapes = collections.defaultdict(list)
    for name in SUITE:
        problem = single_level(name)
        shapes[problem.n_var, problem.n_obj, problem.n_ieq_constr > 0].append(name)
    return list(shapes.values())


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("runs/study"))
    jobs = [("default", *names) for names in by_shape()]
    jobs += itertools.product(("NSGA-II", "NSGA-III"), SUITE)
    workers.table(parser.parse_args().out, "leaders", _rows, jobs)


if __name__ == "__main__":
    main()
