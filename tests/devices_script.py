"""Run by `test_devices.py`: solves on several devices and saves into the current folder."""

import sys

import jax

if len(sys.argv) > 1:
    jax.distributed.initialize(
        f"127.0.0.1:{sys.argv[1]}",
        2,
        int(sys.argv[2]),
        cluster_detection_method="deactivate",
        coordinator_bind_address=f"127.0.0.1:{sys.argv[1]}",
    )

from helpers import SMALL

import ccbmo_jax as cc

problem, solver = cc.problems.get("TP1"), SMALL if len(sys.argv) > 1 else cc.CCBMO()
budget = 5000 if solver is SMALL else 290_885
cc.solve(problem, solver, max_evaluations=budget, devices=jax.devices(), checkpoint="run.npz").save(
    "split.npz"
)
for result in cc.solve_many(problem, SMALL, seeds=range(5), max_evaluations=5000):
    result.save(f"seed-{result.seed}.npz")
