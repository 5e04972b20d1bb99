"""The default solver on pessimistic models and on games."""

import argparse
from pathlib import Path

import numpy as np

import ccbmo_jax as cc

from .. import workers
from .cases import CASES
from .games import SIZES, Game
from .worst_cases import FAMILIES

INSTANCES, SEEDS = range(6000, 6040), range(6000, 6005)  # none of which was used for tuning
GAMES = range(6060, 6100)


def _row(family, seed, result, front, follower_error):
    """The leader's error is relative to the optimum, or is the IGD relative to the extent."""
    extent = np.linalg.norm(np.ptp(front, axis=0))
    size = extent if extent > 1e-3 * np.linalg.norm(front[0]) else np.linalg.norm(front[0])
    return {
        "family": family,
        "seed": seed,
        "error": cc.metrics.igd(result.upper, front) / size if len(result.x) else np.inf,
        "follower_error": follower_error,
        "label": min(result.optimality, key=["unchecked", "local", "proven"].index, default=""),
        "status": result.status,
        "evaluations": result.evaluations.total,
        "seconds": result.run_seconds,
    }


def case_row(name, seed):
    problem = CASES[name].problem()
    result = cc.solve(problem, seed=seed)
    gap = cc.verify(problem, result, effort=0.1).gap.max(initial=0)
    return _row(name, seed, result, CASES[name].front, gap)


def worst_case_row(family, seed):
    instance = FAMILIES[family](seed)
    # A family's instances share one program, which runs twice as fast as the stages.
    result = cc.solve(instance.problem, seed=seed, staged=False)
    true = instance.worst(result.x.astype(float), fine=True)
    return _row(family, seed, result, instance.front(), np.abs(result.upper / true - 1).max())


def game_row(family, seed):
    game = Game(seed)
    result = cc.solve(game.problem, seed=seed)
    regret = game.regret(result.x[0].astype(float), result.y[0].astype(float))
    return _row(family, seed, result, np.array([[game.best()]]), regret)


def _rows(family, *seeds):
    row = case_row if family in CASES else worst_case_row if family in FAMILIES else game_row
    return [row(family, seed) for seed in seeds]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("runs/study"))
    out = parser.parse_args().out
    jobs = [(name, *SEEDS) for name in CASES]
    jobs += [(f"games of {SIZES[k % 3]} players", *GAMES[k::6]) for k in range(6)]
    jobs += [(name, *INSTANCES[k::4]) for name in FAMILIES for k in range(4)]
    workers.table(out, "uncooperative", _rows, jobs)


if __name__ == "__main__":
    main()
