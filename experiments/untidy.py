"""Small models with penalties, constants, decimals, weak curvature or open bounds.

Float32 alone gives a wrong answer that looks right on each. A case also holds such an answer, which
`verify` must fail.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np

import ccbmo_jax as cc


class Case(NamedTuple):
    problem: Callable[[], cc.Problem]
    best: float  # the leader's
    right: tuple[list, list]  # x and y
    wrong: tuple[list, list]
    label: str = "proven"


def _sales(x, y, p):
    return x[0] * y[1]


def _purchases(x, y, p):
    return p["constant"] + 20 * y[0] + x[0] * y[1] + p["penalty"] * y[2] + 100 * y[3]


_MARKET_ROWS = {
    "lower_constraints": lambda x, y, p: y[0] - p["big"] * y[3],
    "lower_equalities": lambda x, y, p: y[:3].sum() - 10,
}


def market(whole=True, constant=0.0, penalty=1e3, big=10.0):
    """Ten units come from a rival at 20 after a fee of 100, from the leader, or not at all."""
    return cc.Problem(
        _sales,
        _purchases,
        [(0, 100)],
        [(0, 10)] * 3 + [(0, 1)],
        **_MARKET_ROWS,
        y_integer=[False] * 3 + [whole],
        upper_maximize=True,
        params={"constant": constant, "penalty": penalty, "big": big},
    )


def cost_and_emissions():
    return cc.Problem(
        lambda x, y: x[0] * y[1],
        lambda x, y: [
            20 * y[0] + x[0] * y[1] + 10 * y[2] + 1e6 * y[3],
            0.4 * y[0] + 0.4 * y[1] + y[2],
        ],
        [(0, 100)],
        [(0, 10)] * 4,
        lower_equalities=lambda x, y: y.sum() - 10,
        upper_maximize=True,
    )


def units(price=0.1, budget=10.0, most=10_000):
    """The follower buys as many whole units as it can pay for."""
    return cc.Problem(
        lambda x, y, p: x + y,
        lambda x, y, p: y,
        [(0, 5)],
        [(0, most)],
        lower_constraints=lambda x, y, p: p["price"] * y - p["budget"] - x,
        x_integer=True,
        y_integer=True,
        lower_maximize=True,
        params={"price": price, "budget": budget},
    )


def load():
    return cc.Problem(
        lambda x, y: x[0] - y[3],
        lambda x, y: jnp.log1p(jnp.array([4, 4, 4, 10]) @ y),
        [(0, 1)],
        [(0, 1)] * 4,
        lower_constraints=lambda x, y: jnp.array([0.1, 0.2, 0.6, 0.85]) @ y - 0.9,
        y_integer=True,
        lower_maximize=True,
    )


_T = np.arange(12.0)
_SLOPE, _INTERCEPT = np.polyfit(2010 + _T, _T / 2 + (-1) ** _T + 1, 1)


def trend():
    """A line through the years 2010 to 2021."""
    return cc.Problem(
        lambda x, y: (x[0] - 1) ** 2 + y[0],
        lambda x, y: jnp.sum((y[0] * (2010 + _T) + y[1] - _T / 2 - (-1) ** _T - x[0]) ** 2),
        [(0, 2)],
        [(-1e4, 1e4)] * 2,
    )


def saddle():
    return cc.Problem(
        lambda x, y: (x[0] - 1) ** 2 + y[0],
        lambda x, y: 1e5 * (y[0] - y[1]) ** 2 - y[0] * y[1],
        [(0, 2)],
        [(-1, 2)] * 2,
    )


def weakly_optimal():
    return cc.Problem(
        lambda x, y: (x[0] - 1) ** 2 - y[1] ** 2,
        lambda x, y: (1 + y[1] ** 2) * jnp.stack([y[0] ** 2, (y[0] - x[0]) ** 2]),
        [(0.5, 4)],
        [(-5, 5)] * 2,
    )


def zlobec():
    """Zlobec (2001). The follower is unbounded wherever x is at most 0."""
    return cc.Problem(
        lambda x, y: -y[0] / x[0],
        lambda x, y: y.sum(),
        [(None, None)],
        [(0, None)] * 2,
        lower_constraints=lambda x, y: y[0] + x[0] * y[1] - 1,
        lower_maximize=True,
    )


def far_answer():
    """The follower's answer lies beyond what is first searched of an open side."""
    return cc.Problem(
        lambda x, y: (x[0] - 3) ** 2 + y[0] / 1e6,
        lambda x, y: y[0],
        [(1, 5)],
        [(0, None)],
        lower_constraints=lambda x, y: y[0] - 2e6 * x[0],
        lower_maximize=True,
    )


_FIT = np.random.default_rng(0).normal(size=(150, 120))


def wide_fit():
    return cc.Problem(
        lambda x, y: (x[0] - 1) ** 2 + (y[0] - 1) ** 2,
        lambda x, y: jnp.sum((_FIT @ (y - x[0])) ** 2),
        [(0, 2)],
        [(-5, 5)] * 120,
    )


def _sold(price):
    return [price], [0, 10, 0, 0]


def _line(slope):
    return [1], [slope, _INTERCEPT + (_SLOPE - slope) * 2015.5]


CASES = {
    "unused penalty": Case(lambda: market(penalty=1e8), 300, _sold(30), _sold(43.4)),
    "penalty in an LP": Case(lambda: market(False, penalty=1e9), 300, _sold(30), _sold(100)),
    "large constant": Case(lambda: market(constant=1e8), 300, _sold(30), _sold(38)),
    "big M": Case(lambda: market(big=1e7), 300, _sold(30), _sold(100)),
    "two objectives": Case(cost_and_emissions, 200, _sold(20), _sold(21.88)),
    "decimals": Case(units, 100, ([0], [100]), ([0], [99])),
    "decimals, enumerated": Case(load, 0, ([0], [1, 1, 1, 0]), ([0], [0, 0, 0, 1])),
    "large numbers": Case(lambda: units(1e6, 5e9), 5000, ([0], [5000]), ([0], [705])),
    "weak curvature": Case(trend, _SLOPE, _line(_SLOPE), _line(0.394)),
    "hidden non-convexity": Case(saddle, 2, ([1], [2, 2]), ([1], [-1, -1]), "local"),
    "weakly optimal": Case(weakly_optimal, 0, ([1], [0.5, 0]), ([1], [0, 4.9]), "local"),
    "unbounded for some x": Case(zlobec, -1, ([1], [1, 0]), ([1e-24], [1, 1e6])),
    "open integer": Case(lambda: units(most=None), 100, ([0], [100]), ([0], [99])),
    "far answer": Case(far_answer, 5, ([2], [4e6]), ([3], [1e6])),
    "wide quadratic": Case(wide_fit, 0, ([1], [1] * 120), ([1], [1.1] + [1] * 119)),
}
