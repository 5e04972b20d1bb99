r"""A bid in a power market

A power plant bids its price b, and is paid that price for its output. The market meets the demand D
from the cheapest plants first, given the rivals' prices r and the capacities u:

```math
\max_{b,\, y} \; (b - c)\, y_0 \quad \text{where } y \text{ solves} \quad
\min_{0 \le y \le u} \; b\, y_0 + \sum_{i \ge 1} r_i y_i \quad \text{with} \quad \sum_i y_i = D
```

The best bid is 41, for a profit of 20,800.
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
    import matplotlib.pyplot as plt

    result = cc.solve(problem)
    print(result)
    prices = np.r_[result["bid"], RIVAL_PRICES]
    order = np.argsort(prices.round(2), stable=True)
    widths, colours = np.array(CAPACITIES)[order], np.where(order == 0, "tab:orange", "0.8")
    plt.bar(widths.cumsum(), prices[order], -widths, align="edge", color=colours, edgecolor="w")
    plt.axvline(DEMAND, color="k", linestyle="--", label="demand")
    plt.gca().set(title="The offers, with ours in orange", xlabel="capacity", ylabel="price")
    plt.legend()
    plt.savefig("market.png")
