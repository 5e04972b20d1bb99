r"""A bid that is paid the price at its own bus

A plant in the south bids b into a market on a direct-current network. Cheap wind in the north
cannot all reach the south, because a line is full. The market picks the outputs g and the flows:

```math
\min \; b\, g_0 + \sum_{i \ge 1} r_i g_i \quad \text{with a balance at each bus, and line limits}
```

The price λ at a bus is the multiplier of its balance. The plant, whose own cost is c, wants:

```math
\max_b \; (\lambda_{\text{south}} - c)\, g_0
```
"""

import jax.numpy as jnp
import numpy as np

import ccbmo_jax as cc

BUSES = ["north", "west", "south"]
DEMAND = np.array([0, 100, 300])  # MW
# The lines run north to west, west to south, and north to south.
INCIDENCE = np.array([[1, -1, 0], [0, 1, -1], [1, 0, -1]])
SUSCEPTANCE, LIMITS = 1000, np.array([300, 300, 150])
# Our plant is in the south. The rivals are wind, coal and gas, from north to south.
SITES = np.eye(3)[:, [2, 0, 1, 2]]
OWN_COST, RIVAL_PRICES, CAPACITIES = 30, np.array([10, 25, 70]), np.array([150, 400, 200, 300])


def flows(y):
    return SUSCEPTANCE * INCIDENCE @ y["angle"]


def profit(x, y, multipliers):
    return (multipliers.equalities[2] - OWN_COST) * y["output"][0]


problem = cc.Problem(
    upper=profit,
    lower=lambda x, y: jnp.append(x["bid"], RIVAL_PRICES) @ y["output"],
    lower_constraints=lambda x, y: [flows(y) - LIMITS, -flows(y) - LIMITS],
    lower_equalities=lambda x, y: DEMAND + flows(y) @ INCIDENCE - SITES @ y["output"],
    x_bounds={"bid": (0, 100)},
    y_bounds={"output": (0, CAPACITIES), "angle": ([0, -np.inf, -np.inf], [0, np.inf, np.inf])},
    upper_names=["profit"],
    lower_names=["payment"],
    upper_maximize=True,
    multipliers=True,
)

if __name__ == "__main__":
    import matplotlib.pyplot as plt

    result = cc.solve(problem)
    print(result)
    _, (left, right) = plt.subplots(1, 2, figsize=(7, 3.5), layout="constrained")
    left.bar(BUSES, result.multipliers.equalities[0])
    left.set_title("Price at each bus")
    right.bar(["ours", "wind", "coal", "gas"], result["output"][0])
    right.set_title("Output in MW")
    plt.savefig("nodal_bidding.png")
