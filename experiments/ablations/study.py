"""A screening design: each run leaves out some parts at random, and a regression tells them apart.

The first round tries every part. The second keeps those whose effect is plain, and leaves out half
of the others in each run. That shows smaller effects, and parts that stand in for each other.

A run's score is its IGD, or its value if it has one objective. On a family, where the search stops
by itself, it is the evaluations, counted ten times if the answer is wrong. A row lists only the
missing parts that would have had work, so that problems which never use a part do not dilute it.
"""

import argparse
import functools
import itertools
import runpy
import zlib
from pathlib import Path

import numpy as np

import ccbmo_jax as cc

from .. import gallery, leaders, plan, workers
from ..families import FAMILIES, judge
from ..local_optima.designs import design as road_design
from ..local_optima.study import outcome
from ..real_size.learning import Tuning
from ..real_size.roads import Network
from .switches import PARTS, Switched, acting, switched_on

RUNS, WITHOUT = 16, 3  # on each case in a round; and in the first, those that lack any one part
PLAIN = (
    *("matching", "clustering", "co-evolution"),  # the paper's, which stay in any case
    *("filling", "model steps", "learned response", "indicator", "probes", "challenges"),
    *("steps within pieces", "mutation by copy", "mutation by reset"),
)
_FIRST_SEED, _PENALTY = 7000, 10
_ROADS_BUDGET, _NETWORK_BUDGET, _LASSO_BUDGET, _TARIFF_BUDGET = 60_000, 1_000_000, 30_000, 300_000
_TARIFF_CORNER = 0, 3  # of its hypervolume: no profit, at the highest peak
SOLVER = Switched(exact=False)


def _benchmark(name, seed):
    case = plan.CASES[name]._replace(staged=True)
    benchmark = case.benchmark()
    runner = plan.as_one_simulator if name in plan.SIMULATOR_CASES else plan.within_budget
    result = runner(SOLVER)(case, benchmark.problem, seed, None)
    score = benchmark.score(result.x, result.y, result.upper)
    return score["igd"], score["follower_gap"]


def _leader(name, seed):
    front, gap = leaders.our_front(name, seed, SOLVER)
    return cc.metrics.igd(front, leaders.true_front(name)) if len(front) else np.inf, gap


def _family(name, seed):
    instance = FAMILIES[name](seed)
    result = cc.solve(instance.problem, SOLVER, seed=seed, staged=True)
    found = judge(instance, result)
    right = found["leader_right"] and found["follower_right"]
    return result.evaluations.total * (1 if right else _PENALTY), found["loss"]


def _instance(name):
    return _FIRST_SEED + int(name.split()[-1])


def _within(problem, seed, budget):
    return cc.solve(problem, SOLVER, seed=seed, max_evaluations=budget, staged=True)


def _roads(name, seed):
    roads = road_design(_instance(name))
    error = outcome(_within(roads.problem(), seed, _ROADS_BUDGET), roads.best)["error"]
    return max(error, 0), np.nan


def _network(name, seed):
    network = Network(_instance(name))
    result = _within(network.problem(), seed, _NETWORK_BUDGET)
    return min((network.value(x.astype(float))[0] for x in result.x), default=np.inf), np.nan


def _lasso(name, seed):
    problem = Tuning(_instance(name), "lasso").weighted()
    return _within(problem, seed, _LASSO_BUDGET).upper.min(initial=np.inf), np.nan


@functools.cache
def _tariff_problem():
    return runpy.run_path(str(gallery.EXAMPLES / "electricity_tariff.py"))["problem"]


def _tariff(name, seed):
    profit, peak = _within(_tariff_problem(), seed, _TARIFF_BUDGET).upper.T
    return -cc.metrics.hypervolume(np.column_stack([-profit, peak]), _TARIFF_CORNER), np.nan


GROUPS = {
    "benchmarks": (plan.PAPER_CASES | {"TP4": None}, _benchmark),
    "small budgets": (plan.SMALL_CASES | plan.SIMULATOR_CASES, _benchmark),
    "hard problems": (plan.HARD, _benchmark),
    "ZDT and DTLZ": ([name for name in leaders.SUITE if not name.startswith("MW")], _leader),
    "MW": ([name for name in leaders.SUITE if name.startswith("MW")], _leader),
    "families": (FAMILIES, _family),
    "road designs": (["roads 0", "roads 1"], _roads),
    "large networks": (["network 0", "network 1"], _network),
    "lasso": (["lasso 0", "lasso 1"], _lasso),
    "tariff": (["tariff"], _tariff),
}


def design(name, second=False):
    """Which parts [RUNS, P] each run on a case has, in the first round or the `second`."""
    rng = np.random.default_rng([zlib.crc32(name.encode()), second])
    lacking = np.where(np.isin(list(PARTS), PLAIN), 0, RUNS // 2) if second else WITHOUT
    return rng.permuted(np.tile(np.arange(RUNS)[:, None], len(PARTS)), axis=0) >= lacking


def _rows(*names):
    for name, round_ in itertools.product(names, (1, 2)):
        group = next(group for group, (cases, _) in GROUPS.items() if name in cases)
        for seed, flags in enumerate(design(name, round_ == 2), _FIRST_SEED + (round_ - 1) * RUNS):
            switched_on[:] = flags
            score, gap = GROUPS[group][1](name, seed)
            without = "; ".join(itertools.compress(PARTS, acting & ~flags))
            found = {"without": without, "score": score, "follower_gap": gap}
            yield {"group": group, "case": name, "round": round_, "seed": seed, **found}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("runs/study"))
    # A job's cases and rounds share a compilation.
    jobs = [tuple(GROUPS[group][0]) for group in ("road designs", "lasso", "tariff")]
    jobs += [(name,) for name in GROUPS["large networks"][0]]
    jobs += [(name, f"{name}, a tenth") for name in plan.PAPER_CASES]
    jobs += [tuple(plan.SIMULATOR_CASES), *(tuple(names) for names in leaders.by_shape())]
    jobs += [(name,) for name in (*plan.HARD, "TP4", *FAMILIES)]
    workers.table(parser.parse_args().out, "ablations", _rows, jobs)


if __name__ == "__main__":
    main()
