r"""Widening the roads of a town

A town adds capacity x to ten links, for the least travel time plus cost of building. Drivers take
their quickest routes. That equilibrium minimises Beckmann's integral of each link's travel time τ
up to its volume v:

```math
\min_{x,\, v} \; \sum_a v_a\, \tau_a(v_a, x) + 0.01 \|x\|^2 \quad \text{where } v \text{ solves}
\quad \min_v \; \sum_a \int_0^{v_a} \tau_a(s, x)\, ds
```

The model is stated as in a textbook, with one flow for each origin and link. That makes 1,824 flows
and 576 equalities. The least cost is 18,700,850.
"""

import numpy as np

import ccbmo_jax as cc

# A grid of 4 by 6 junctions, with a link each way between neighbours.
GRID = np.arange(24).reshape(4, 6)
ROADS = [*zip(GRID[:, :-1].flat, GRID[:, 1:].flat, strict=True)]
ROADS += zip(GRID[:-1].flat, GRID[1:].flat, strict=True)
TAIL, HEAD = np.vstack([ROADS, np.fliplr(ROADS)]).T

rng = np.random.default_rng(0)
FREE_TIME = np.tile(rng.uniform(2, 7, len(ROADS)).round(1), 2)  # minutes
CAPACITY = np.tile(rng.choice([4000, 7000, 12_000], len(ROADS)), 2)  # cars
people = rng.lognormal(0, 0.6, GRID.size)
TRIPS = (330 * np.outer(people, people) * (1 - np.eye(GRID.size))).round(-1)

WIDENED = np.argsort(CAPACITY * (1 + np.abs(TAIL % 6 + HEAD % 6 - 5)), kind="stable")[:10]
PRICE = 0.01  # of the square of a link's new capacity
leaves = np.eye(GRID.size)[TAIL] - np.eye(GRID.size)[HEAD]
supply = np.diag(TRIPS.sum(1)) - TRIPS


def capacity(x):
    return CAPACITY + np.eye(len(TAIL))[:, WIDENED] @ x


def total_cost(x, y):
    volume = y["flow"].sum(0)
    times = FREE_TIME * (1 + 0.15 * (volume / capacity(x)) ** 4)
    return volume @ times + PRICE * x @ x


def beckmann(x, y):
    volume = y["flow"].sum(0)
    return FREE_TIME @ (volume + 0.03 * capacity(x) * (volume / capacity(x)) ** 5)


problem = cc.Problem(
    upper=total_cost,
    lower=beckmann,
    lower_equalities=lambda x, y: y["flow"] @ leaves - supply,
    x_bounds=[(0, 10_000)] * len(WIDENED),
    y_bounds={"flow": (np.zeros((GRID.size, len(TAIL))), None)},
    x_names=[f"widen {TAIL[link]}-{HEAD[link]}" for link in WIDENED],
    upper_names=["total cost"],
    lower_names=["Beckmann's integral"],
)

if __name__ == "__main__":
    import matplotlib.pyplot as plt

    result = cc.solve(problem)
    print(result)
    volume = result["flow"][0].sum(0).reshape(2, -1).sum(0)
    added = (capacity(result.x[0]) - CAPACITY).reshape(2, -1).sum(0)
    for road, cars, new in zip(ROADS, volume, added, strict=True):
        down, right = np.divmod(road, 6)
        plt.plot(right, -down, color="C1" if new > 1 else "0.6", lw=10 * cars / volume.max())
        if new > 1:
            plt.text(right.mean(), -down.mean(), f"+{new:,.0f}", ha="center", backgroundcolor="w")
    plt.title("The added capacity. A road's width shows its traffic.")
    plt.axis("off")
    plt.savefig("road_network.png")
