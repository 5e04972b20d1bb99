"""A defender guards three of ten items, and a thief fills a knapsack from the rest.

Run this file, or `ccbmo solve examples/interdiction.py`. The least loss is 211.
"""

import numpy as np

import ccbmo_jax as cc

VALUES = np.array([52, 56, 77, 95, 13, 22, 84, 95, 32, 38])
WEIGHTS = np.array([88, 48, 34, 84, 33, 46, 67, 59, 17, 12])
GUARDS, CAPACITY = 3, 195

problem = cc.Problem(
    upper=lambda x, y: VALUES @ y,
    lower=lambda x, y: VALUES @ y,
    upper_constraints=lambda x, y: x.sum() - GUARDS,
    lower_constraints=lambda x, y: [WEIGHTS @ y - CAPACITY, x + y - 1],
    x_bounds=[(0, 1)] * 10,
    y_bounds=[(0, 1)] * 10,
    x_integer=True,
    y_integer=True,
    x_names=[f"guard {item}" for item in range(10)],
    y_names=[f"take {item}" for item in range(10)],
    upper_names=["loss"],
    lower_names=["loot"],
    lower_maximize=True,
)

if __name__ == "__main__":
    print(cc.solve(problem))
