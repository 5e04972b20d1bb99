"""`verify` on exact followers rounded to float32, and on feasible ones that lose 1% or more."""

import argparse
import types
from pathlib import Path

import numpy as np

import ccbmo_jax as cc

from . import workers
from .families import FAMILIES

INSTANCES, PAIRS = range(3100, 3110), 6  # of a family, none used for tuning; pairs of each kind


def as_result(x, y):
    """All that `verify` reads of a result: `x` [n, Dx] and `y` [n, Dy], in float32."""
    return types.SimpleNamespace(x=np.asarray(x, np.float32), y=np.asarray(y, np.float32))


def pairs(instance, rng, count):
    """`count` leaders, each with its exact answer and a planted one: x, y, y and the loss."""
    problem, found = instance.problem, []
    for _ in range(100 * count):
        x = rng.uniform(*problem.x_bounds.T)
        x = np.where(problem.x_step > 0, np.rint(x), x)
        if answers := instance.answers(x, rng):
            found.append((x, *answers))
        if len(found) == count:
            break
    return list(map(np.array, zip(*found, strict=True)))


def rows(name, instances=INSTANCES):
    for seed in instances:
        instance = FAMILIES[name](seed)
        x, exact, planted, losses = pairs(instance, np.random.default_rng(seed), PAIRS)
        for kind, y in (("exact", exact), ("planted", planted)):
            check = cc.verify(instance.problem, as_result(x, y), seed=seed)
            for verdict, method, gap, loss in zip(
                check.verdict, check.method, check.gap, losses, strict=True
            ):
                found = {"verdict": verdict, "method": method, "gap": gap}
                yield {
                    "family": name,
                    "seed": seed,
                    "kind": kind,
                    "loss": loss * (kind == "planted"),
                    **found,
                }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("runs/study"))
    workers.table(parser.parse_args().out, "planted", rows, [(name,) for name in FAMILIES])


if __name__ == "__main__":
    main()
