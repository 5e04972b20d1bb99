"""A power plant bids its price, and the market buys from the cheapest plants first.

Run this file, or `ccbmo solve examples/market.py`. The best bid is 41, for a profit of 20,800.
"""

import numpy as np

import ccbmo_jax as cc

OWN_COST, DEMAND = 15, 2600
RIVAL_PRICES = np.array([18, 25, 33, 41, 58, 90])
CAPACITIES = [900, 700, 600, 500, 400, 500, 1500]  # ours, then the rivals'

problem = cc.Problem(
    upper=lambda x, y: (x[0] - OWN_COST) * y[0],
    lower=lambda x, y: x[0] * y[0] + RIVAL_PRICES @ y[1:],
    lower_equalities=lambda x, y: y.sum() - DEMAND,
    x_bounds=[(0, 150)],
    y_bounds=[(0, capacity) for capacity in CAPACITIES],
    x_names=["bid"],
    y_names=["our output", *(f"output at {price}" for price in RIVAL_PRICES)],
    upper_names=["profit"],
    lower_names=["payment"],
    upper_maximize=True,
)

if __name__ == "__main__":
    print(cc.solve(problem))
