r"""A tariff for homes with batteries

A retailer sets a price p for each of six parts of a day. Two homes shift their use u and charge
their batteries by s, and so buy the load L. The retailer pays the wholesale price w, and trades
profit against peak load:

```math
\max_{p,\, u,\, s} \; \big((p - w)^\top L,\; -\max_t L_t\big) \quad \text{where } u, s
\text{ solve} \quad \min \; p^\top L + \text{discomfort}(u) + \text{wear}(s)
```

Both levels are linear once the prices are set, so the whole front is proven. The numbers are made
up.
"""

import jax.numpy as jnp
import numpy as np

import ccbmo_jax as cc

WHOLESALE = np.array([6, 9, 7, 8, 14, 10])  # cents a kWh, in parts of four hours
FIXED = np.array([2, 4, 3, 3, 7, 4])  # kWh that cannot move
MOVABLE = np.array([5, 8])  # kWh a day, for each home
DISCOMFORT = np.array([[6, 1, 3, 2, 0, 2], [2, 4, 5, 3, 0, 1]])  # cents a kWh
STORAGE, MOST_CHARGE, WEAR = np.array([[3], [5]]), 2.5, 1


def bought(y):
    """In each part. A battery's charge is negative while it serves its home."""
    return FIXED + (y["use"] + y["charge"]).sum(0)


def retailer(x, y):
    return [(x["price"] - WHOLESALE) @ bought(y), bought(y).max()]


def homes(x, y):
    wear = WEAR * jnp.maximum(y["charge"], 0).sum()
    return x["price"] @ bought(y) + (DISCOMFORT * y["use"]).sum() + wear


def stored(x, y):
    level = jnp.cumsum(y["charge"], 1)
    return [-level, level - STORAGE]


problem = cc.Problem(
    upper=retailer,
    lower=homes,
    upper_constraints=lambda x, y: x["price"].mean() - 15,  # a regulator's cap
    lower_constraints=stored,
    lower_equalities=lambda x, y: y["use"].sum(1) - MOVABLE,
    x_bounds={"price": (np.full(6, 5), 30)},
    y_bounds={"use": (np.zeros((2, 6)), 4), "charge": (np.full((2, 6), -MOST_CHARGE), MOST_CHARGE)},
    upper_names=["profit", "peak"],
    lower_names=["cost"],
    upper_maximize=["profit"],
)

if __name__ == "__main__":
    result = cc.solve(problem)
    print(result)
    print("The compromise's prices:", result["price"][result.compromise()].round(1))
    cc.plot_front(result).savefig("battery_tariff.png")
