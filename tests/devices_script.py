"""Run by `test_devices.py`: solves on several devices, inside a mesh of the user's own."""

import jax
from helpers import SMALL

import ccbmo_jax as cc

problem = cc.problems.get("TP1")
with jax.set_mesh(jax.make_mesh((2,), ("mine",))):
    cc.solve(problem, max_evaluations=29_088, devices=jax.devices()).save("split.npz")
    cc.solve(problem, SMALL, max_evaluations=5000).save("alone.npz")
    for result in cc.solve_many(problem, SMALL, seeds=range(5), max_evaluations=5000, staged=False):
        result.save(f"seed-{result.seed}.npz")
