r"""Tolls on a road network

An operator sets tolls t on four roads, and drivers take their cheapest routes. A road a costs c
plus its toll. Trip k has d drivers, and sends a share y of them along each road:

```math
\max_{t,\, y} \; \sum_{k, a} d_k\, t_a\, y_{ka} \quad \text{where } y \text{ solves} \quad
\min_{y \ge 0} \; \sum_{k, a} d_k (c_a + t_a)\, y_{ka} \quad \text{with flow conserved}
```

The junctions are numbered 0 to 8 on a grid, and the roads lead right and down. The most revenue
is 325.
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
    import matplotlib.pyplot as plt

    result = cc.solve(problem)
    print(result)
    tolls = dict(zip(TOLLED, result.x[0], strict=True))
    for (road, cost), cars in zip(COSTS.items(), traffic(result.y[0]), strict=True):
        down, right = np.divmod(road, 3)
        plt.plot(right, -down, "o-", color="C1" if road in tolls else "0.6", lw=1 + cars / 2)
        label = f"{cost} + {tolls[road]:.3g}" if road in tolls else cost
        plt.text(right.mean(), -down.mean(), label, ha="center", backgroundcolor="w")
    plt.title("Each road's cost plus its toll. Its width shows the traffic.")
    plt.axis("off")
    plt.savefig("toll_network.png")
