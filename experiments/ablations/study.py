"""A screening design: each run leaves out a few parts at random, and a regression tells them apart.

A run's score is its IGD. On a family, where the search stops by itself, it is the evaluations,
counted ten times if the answer is wrong. A row lists only the missing parts that would have had
work, so that a part's effect is not diluted by the problems that never use it.
"""

import argparse
import itertools
import zlib
from pathlib import Path

import numpy as np

import ccbmo_jax as cc

from .. import leaders, plan, workers
from ..families import FAMILIES, judge
from .switches import PARTS, Switched, acting, switched_on

RUNS, WITHOUT = 16, 3  # on each case, and those of them that lack any one part
_FIRST_SEED, _PENALTY = 7000, 10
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


GROUPS = {
    "benchmarks": (plan.PAPER_CASES | {"TP4": None}, _benchmark),
    "small budgets": (plan.SMALL_CASES | plan.SIMULATOR_CASES, _benchmark),
    "hard problems": (plan.HARD, _benchmark),
    "ZDT and DTLZ": ([name for name in leaders.SUITE if not name.startswith("MW")], _leader),
    "MW": ([name for name in leaders.SUITE if name.startswith("MW")], _leader),
    "families": (FAMILIES, _family),
}


def design(name):
    """Which parts [RUNS, P] each run on a case has."""
    rng = np.random.default_rng(zlib.crc32(name.encode()))
    return rng.permuted(np.tile(np.arange(RUNS)[:, None], len(PARTS)), axis=0) >= WITHOUT


def _rows(*names):
    for name in names:
        group = next(group for group, (cases, _) in GROUPS.items() if name in cases)
        for seed, flags in enumerate(design(name), _FIRST_SEED):
            switched_on[:] = flags
            score, gap = GROUPS[group][1](name, seed)
            without = "; ".join(itertools.compress(PARTS, acting & ~flags))
            found = {"without": without, "score": score, "follower_gap": gap}
            yield {"group": group, "case": name, "seed": seed, **found}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("runs/study"))
    jobs = [(name, f"{name}, a tenth") for name in plan.PAPER_CASES]
    jobs += [tuple(plan.SIMULATOR_CASES), *(tuple(names) for names in leaders.by_shape())]
    jobs += [(name,) for name in (*plan.HARD, "TP4", *FAMILIES)]
    workers.table(parser.parse_args().out, "ablations", _rows, jobs)


if __name__ == "__main__":
    main()
