"""The exact methods on unseen instances, beside a hand-written solution of each in the same run."""

import argparse
import time
from pathlib import Path

import moocore
import numpy as np

import ccbmo_jax as cc

from .. import workers
from ..real_size.knockouts import CANDIDATES, GROWTH, MOST_REMOVED, PRODUCT, Cell
from .bidding import Bidding
from .integers import General, Interdiction
from .limits import SECONDS
from .tariffs import Tariff

INSTANCES, CELLS = range(6000, 6020), range(8000, 8020)  # none of which was used for tuning
FAMILIES = {
    "tariffs, 120 variables": lambda seed: Tariff(seed, batteries=False),
    "tariffs with batteries, 240 variables": lambda seed: Tariff(seed, batteries=True),
    "bidding on 30 buses": Bidding,
    "general integers": lambda seed: General(seed, 10 * (1 + seed % 6), coupled=False),
    "general integers, leader rows on y": lambda seed: General(
        seed, 10 * (1 + seed % 6), coupled=True
    ),
    "knapsack interdiction": lambda seed: Interdiction(seed, 20 + 5 * (seed % 3), assignment=False),
    "assignment interdiction": lambda seed: Interdiction(seed, 25, assignment=True),
}


def rows(name, instances=INSTANCES):
    for seed in instances:
        instance, start = FAMILIES[name](seed), time.process_time()
        (value, bound), middle = instance.optimum(), time.process_time()
        result = cc.solve(instance.problem(), max_seconds=SECONDS)
        sign, slack = -1 if instance.maximize else 1, 1e-5 * max(abs(value), 1)
        found = result.upper[0, 0] if len(result.x) else sign * np.inf
        yield {
            "family": name,
            "seed": seed,
            # The script may stop at a gap of its own, so the optimum lies between its two values.
            "right": sign * bound - slack <= sign * found <= sign * value + slack or found == value,
            "sound": sign * result.leader_bound[0] <= sign * value + slack,
            "gap": result.leader_gap,
            "seconds": time.process_time() - middle,
            "script_seconds": middle - start,
        }


def _enumerated(cell):
    """The front [n, 2] of all knockouts. Only a reaction that carries flux can change anything."""
    found, waiting = [], [(frozenset(), frozenset())]
    while waiting:
        removed, kept = waiting.pop()
        flux = cell.fluxes(np.isin(range(CANDIDATES), list(removed)))
        found.append(flux[[PRODUCT, GROWTH]])
        used = np.flatnonzero(flux[cell.candidates] > 1e-9) if len(removed) < MOST_REMOVED else []
        options = [one for one in used if one not in kept]
        waiting += [(removed | {one}, kept | set(options[:at])) for at, one in enumerate(options)]
    found = np.unique(np.round(found, 5), axis=0)
    return found[moocore.is_nondominated(-found)]


def knockout_rows(name, instances=CELLS):
    for seed in instances:
        cell, start = Cell(seed), time.process_time()
        front, middle = _enumerated(cell), time.process_time()
        result = cc.solve(cell.problem(), max_seconds=SECONDS)
        apart = np.abs(result.upper[:, None] - front).max(2)
        yield {
            "family": name,
            "seed": seed,
            "right": len(result.x) and max(apart.min(0).max(), apart.min(1).max()) < 1e-3,
            "sound": (result.leader_bound >= front - 1e-4).all(),
            "gap": result.leader_gap,
            "seconds": time.process_time() - middle,
            "script_seconds": middle - start,
        }


def all_rows(name):
    return (rows if name in FAMILIES else knockout_rows)(name)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("runs/study"))
    workers.table(
        parser.parse_args().out, "exact", all_rows, [(name,) for name in (*FAMILIES, "knockouts")]
    )


if __name__ == "__main__":
    main()
