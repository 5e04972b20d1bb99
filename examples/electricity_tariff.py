r"""Hourly prices for a household with two aims

A retailer sets 24 hourly prices p, and trades profit against peak load. A household moves its load
L away from its habit h, and trades its bill against discomfort. Its total use stays the same:

```math
\max_{p,\, L} \; \big((p - w)^\top L,\; -\max_t L_t\big) \quad \text{where } L
\text{ is Pareto-optimal for} \quad \min_L \; \big(p^\top L,\; \|L - h\|^2\big)
```

A regulator caps the mean price. The habit and the wholesale prices w are made up.
"""

import numpy as np

import ccbmo_jax as cc

HOURS = np.arange(24)
MORNING, EVENING = np.exp(-((HOURS - 8) ** 2) / 4), np.exp(-((HOURS - 19) ** 2) / 6)
HABIT = 0.4 + 0.8 * MORNING + 1.6 * EVENING  # kW
WHOLESALE = 0.06 + 0.03 * MORNING + 0.08 * EVENING  # a kWh


def retailer(price, load):
    return [((price - WHOLESALE) * load).sum(), load.max()]


def household(price, load):
    return [(price * load).sum(), ((load - HABIT) ** 2).sum()]


problem = cc.Problem(
    upper=retailer,
    lower=household,
    upper_constraints=lambda price, load: price.mean() - 0.2,  # a regulator's cap
    lower_equalities=lambda price, load: load.sum() - HABIT.sum(),  # use moves, but stays
    equality_tolerance=1e-3,
    x_bounds=[(0.05, 0.4)] * 24,
    y_bounds=[(0.2, 3)] * 24,
    x_names=[f"price {hour}h" for hour in HOURS],
    y_names=[f"load {hour}h" for hour in HOURS],
    upper_names=["profit", "peak"],
    lower_names=["bill", "discomfort"],
    upper_maximize=["profit"],
)


def main(budget=600_000):
    result = cc.solve(problem, max_evaluations=budget)
    row = result.compromise()
    print(result)
    print("The compromise's prices:", result.x[row].round(2))
    return result


if __name__ == "__main__":
    cc.plot_front(main()).savefig("electricity_tariff.png")
