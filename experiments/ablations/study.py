"""A screening design: each run leaves out some parts at random, and a regression tells them apart.

The first round tries every part. The second keeps those whose effect is plain, and leaves out half
of the others in each run. That shows smaller effects, and parts that stand in for each other.

A row lists only the missing parts that would have had work, so that problems which never use a part
do not dilute it.
"""

import argparse
import itertools
import zlib
from pathlib import Path

import numpy as np

from .. import leaders, plan, workers
from ..families import FAMILIES
from . import cases
from .switches import PARTS, acting, switched_on

RUNS, WITHOUT = 16, 3  # on each case in a round; and in the first, those that lack any one part
PLAIN = (
    *("matching", "clustering", "co-evolution"),  # the paper's, which stay in any case
    *("filling", "model steps", "learned response", "indicator", "probes", "challenges"),
    *("steps within pieces", "mutation by copy", "mutation by reset"),
)
GROUPS = {
    "benchmarks": (plan.PAPER_CASES | {"TP4": None}, cases.benchmark),
    "small budgets": (plan.SMALL_CASES | plan.SIMULATOR_CASES, cases.benchmark),
    "hard problems": (plan.HARD, cases.benchmark),
    "ZDT and DTLZ": ([name for name in leaders.SUITE if not name.startswith("MW")], cases.leader),
    "MW": ([name for name in leaders.SUITE if name.startswith("MW")], cases.leader),
    "families": (FAMILIES, cases.family),
    "road designs": (["roads 0", "roads 1"], cases.roads),
    "large networks": (["network 0", "network 1"], cases.network),
    "lasso": (["lasso 0", "lasso 1"], cases.lasso),
    "tariff": (["tariff"], cases.tariff),
}


def design(name, second=False):
    """Which parts [RUNS, P] each run on a case has, in the first round or the `second`."""
    rng = np.random.default_rng([zlib.crc32(name.encode()), second])
    lacking = np.where(np.isin(list(PARTS), PLAIN), 0, RUNS // 2) if second else WITHOUT
    return rng.permuted(np.tile(np.arange(RUNS)[:, None], len(PARTS)), axis=0) >= lacking


def _rows(*names):
    for name, round_ in itertools.product(names, (1, 2)):
        group = next(group for group, (names, _) in GROUPS.items() if name in names)
        for seed, flags in enumerate(
            design(name, round_ == 2), cases.FIRST_SEED + (round_ - 1) * RUNS
        ):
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
