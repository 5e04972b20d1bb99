"""A road operator sets tolls, and drivers take their cheapest routes.

Run this file, or `ccbmo solve examples/toll_network.py`. The most revenue is 325.

    0 -2- 1 -8- 2
    7     1*    6
    3 -1*-4 -2*-5      Roads lead right and down. A star marks a toll.
    8     9     2*
    6 -9- 7 -7- 8
"""

import numpy as np

import ccbmo_jax as cc

COSTS = {(0, 1): 2, (1, 2): 8, (3, 4): 1, (4, 5): 2, (6, 7): 9, (7, 8): 7}
COSTS |= {(0, 3): 7, (1, 4): 1, (2, 5): 6, (3, 6): 8, (4, 7): 9, (5, 8): 2}
TOLLED = [(1, 4), (4, 5), (5, 8), (3, 4)]
DEMAND = {(0, 8): 10, (3, 8): 5}

charged = np.array([[road == tolled for tolled in TOLLED] for road in COSTS], float)
leaves = np.array([[(a == node) - (b == node) for node in range(9)] for a, b in COSTS], float)
supply = np.array([np.eye(9)[start] - np.eye(9)[end] for start, end in DEMAND])


def shares(y):
    """The share of each trip on each road."""
    return y.reshape(len(DEMAND), len(COSTS))


def traffic(y):
    return np.array(list(DEMAND.values())) @ shares(y)


problem = cc.Problem(
    upper=lambda x, y: traffic(y) @ (charged @ x),
    lower=lambda x, y: traffic(y) @ (np.array(list(COSTS.values())) + charged @ x),
    lower_equalities=lambda x, y: (shares(y) @ leaves - supply).ravel(),
    x_bounds=[(0, 30)] * len(TOLLED),
    y_bounds=[(0, 1)] * (len(DEMAND) * len(COSTS)),
    x_names=[f"toll {a}-{b}" for a, b in TOLLED],
    y_names=[f"trip from {start} on {a}-{b}" for start, _ in DEMAND for a, b in COSTS],
    upper_names=["revenue"],
    lower_names=["travel cost"],
    upper_maximize=True,
)

if __name__ == "__main__":
    print(cc.solve(problem))
