"""Widen ten roads of a town, for the least travel time plus cost of building.

Drivers take their quickest routes, which is the equilibrium that minimises Beckmann's integral. It
is stated as in a textbook, with one flow for each origin and link: 1,824 flows and 576 equalities.

Run this file, or `ccbmo solve examples/road_network.py`. The least cost is 18,700,850.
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
    print(cc.solve(problem))
