r"""An emissions tax on competing firms

A regulator sets a tax t on emissions, and wants revenue and clean air. Five Cournot firms each pick
an output q, and the price falls with their total. Firm i has the cost c and the intensity e:

```math
\max_{q_i \ge 0} \; \Big(120 - 0.05 \sum_j q_j - c_i - t\, e_i\Big)\, q_i
```

The regulator gets their Nash equilibrium, and trades the revenue against the emissions:

```math
\max_t \; \big(t\, e^\top q,\; -e^\top q\big)
```

As the tax rises, the dirty firms give way to the clean ones, and then leave the market.
"""

import numpy as np

import ccbmo_jax as cc

FIRMS = ["lignite", "coal", "oil", "gas", "biomass"]
COSTS = np.array([18.0, 24, 41, 38, 62])  # for each unit of output
INTENSITIES = np.array([1.15, 0.9, 0.7, 0.4, 0.05])  # emissions for each unit of output
TOP_PRICE, PRICE_SLOPE = 120, 0.05


def emissions(y):
    return INTENSITIES @ y


def profits(x, y):
    price = TOP_PRICE - PRICE_SLOPE * y.sum()
    return (price - COSTS - x[0] * INTENSITIES) * y


problem = cc.Problem(
    upper=lambda x, y: [x[0] * emissions(y), emissions(y)],
    lower=profits,
    x_bounds=[(0, 200)],
    y_bounds=[(0, None)] * len(FIRMS),
    x_names=["tax"],
    y_names=FIRMS,
    upper_names=["revenue", "emissions"],
    lower_names=[f"profit of {firm}" for firm in FIRMS],
    upper_maximize=["revenue"],
    lower_maximize=True,
    players=[[firm] for firm in FIRMS],
)

if __name__ == "__main__":
    result = cc.solve(problem)
    print(result)
    cc.plot_front(result).savefig("emissions_tax.png")
