"""Duels: the whole solver against one that lacks a single part, on a case that the part is for.

The screening design spreads its runs over many problems, and ranks them. It so misses a part that
matters on few problems, or in few runs.
"""

import argparse
from pathlib import Path

import numpy as np

from .. import workers
from . import cases
from .switches import PARTS, acting, switched_on

SEEDS = range(8100, 8130)
# A rare failure or a small effect needs more runs than that.
OWN_SEEDS = dict.fromkeys(("indifferent, 150 seeds", "TP1, a tenth, 150 seeds"), range(8200, 8350))
DUELS = {
    "road designs": (cases.roads_to_the_end, "races"),
    "deceptive road designs": (cases.deceptive_roads, "races"),
    "ravine": (cases.ravine, "mutation by length", "climbs", "population"),
    "TP1, budget 500": (cases.benchmark, "dropping slow followers", "restoration"),
    "TP1, a tenth": (cases.benchmark, "dropping slow followers", "restoration"),
    "TP1, a tenth, 150 seeds": (cases.benchmark, "restoration"),
    "50 leader variables": (cases.benchmark, "predicted starts"),
    "DS2 k=10, a tenth": (cases.benchmark, "mutation by length"),
    "DS1, a tenth": (cases.benchmark, "predicted starts"),
    "DS4, a tenth": (cases.benchmark, "moves along the set"),
    "indifferent": (cases.benchmark, "moves along the set", "mutation of children", "climbs"),
    "indifferent, 150 seeds": (cases.benchmark, "climbs"),
    "scaled": (cases.benchmark, "climbs"),
    "rugged, a tenth": (cases.benchmark, "reserve", "challenges"),
    "DS1 tau=-1, a tenth": (cases.benchmark, "reserve", "challenges"),
    "MW5": (cases.leader, "restoration", "population"),
    "MW7": (cases.leader, "restoration", "population"),
    "TP1": (cases.benchmark, "steps within pieces"),
    "tariff": (cases.tariff, "ends of the set", "climbs"),
    "tolls": (cases.family, "steps within pieces", "population", "races"),
    "non-convex": (cases.family, "climbs"),
    "valley": (cases.benchmark, "mutation by length", "population"),
    "convex QP": (cases.family, "steps within pieces"),
    "DS5": (cases.benchmark, "moves along the set"),
    "integer leader": (cases.whole_steps, "moves along the set"),
    "concave front": (cases.concave, "reserve"),
    "indifferent, a tenth": (cases.benchmark, "mutation of children", "climbs"),
}


def _rows(name):
    run, *parts = DUELS[name]
    for seed in OWN_SEEDS.get(name, SEEDS):
        for part in ("", *parts):
            switched_on[:] = np.array(list(PARTS)) != part
            score, gap = run(name, seed)
            if not (acting | switched_on).all():
                raise ValueError(f"{name} has no work for {part}. Choose another case for it.")
            yield {"case": name, "without": part, "seed": seed, "score": score, "follower_gap": gap}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("runs/study"))
    workers.table(parser.parse_args().out, "duels", _rows, [(name,) for name in DUELS])


if __name__ == "__main__":
    main()
