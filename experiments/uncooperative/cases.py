"""Small models with answers in closed form."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

import ccbmo_jax as cc


class Case(NamedTuple):
    problem: Callable[..., cc.Problem]
    front: np.ndarray  # [n, Mu]


def _segment(x, y):
    return [(y[0] - x[0]) ** 2, y[0] ** 2]


def between(upper, attitude="pessimistic"):
    """The follower answers with any y from 0 to x."""
    return cc.Problem(upper, _segment, [(0, 1)], [(-1, 2)], attitude=attitude)


def at_an_end(x, y):
    return (x[0] - 1) ** 2 + y[0]


def inside(x, y):
    return (x[0] - 1) ** 2 + 4 * y[0] * (x[0] - y[0])


def at_both_ends(x, y):
    return [x[0] + y[0], 3 - 2 * x[0] - y[0]]


def zeng(attitude="pessimistic"):
    """The example of Zeng (2020). Its optimistic value is -252."""

    def limits(x, y):
        return [y.sum() - 10 + x.sum(), y[3] - y[0] - 0.8 * x.sum(), y[1] + y[3] - 4 * x[1]]

    return cc.Problem(
        lambda x, y: np.array([-8.0, -6]) @ x + np.array([-25.0, -30, 2, 16]) @ y,
        lambda x, y: y.sum(),
        [(0, None)] * 2,
        [(0, None)] * 4,
        upper_constraints=lambda x, y: x.sum() - 10,
        lower_constraints=limits,
        lower_maximize=True,
        attitude=attitude,
    )


def duopoly():
    """A tax on two Cournot firms. The dearer one leaves at a tax of 3."""
    return cc.Problem(
        lambda x, y: [x[0] * y.sum(), y.sum()],
        lambda x, y: (10 - y.sum() - np.array([1.0, 4]) - x[0]) * y,
        [(0, 9)],
        [(0, None)] * 2,
        upper_maximize=True,
        lower_maximize=True,
        players=[["y1"], ["y2"]],
    )


def _cap_cost(x, y):
    return (x[0] - 1) ** 2 + y[0]


def shared_cap(upper=_cap_cost, **options):
    """Two players share y1 + y2 <= x, at the price 3/2 - x."""
    return cc.Problem(
        upper,
        lambda x, y: (y - np.array([1, 0.5])) ** 2,
        [(0.5, 1.5)],
        [(-1, 2)] * 2,
        lower_constraints=lambda x, y: y.sum() - x[0],
        players=[["y1"], ["y2"]],
        **options,
    )


_SHARES, _OUTPUT = np.linspace(0, 2, 1001), np.linspace(2.25, 5, 1001)
_REVENUE = _OUTPUT * np.where(_OUTPUT < 3, 9 - 2 * _OUTPUT, (15 - 3 * _OUTPUT) / 2)
CASES = {
    name: Case(functools.cache(problem), np.atleast_2d(front))
    for name, problem, front in [
        ("worst at an end", functools.partial(between, at_an_end), 0.75),
        ("worst inside", functools.partial(between, inside), 0.5),
        ("two witnesses", functools.partial(between, at_both_ends), np.c_[_SHARES, 3 - _SHARES]),
        ("Zeng", zeng, -80.0),
        ("taxed duopoly", duopoly, np.c_[_REVENUE, _OUTPUT]),
        ("shared cap", shared_cap, 11 / 16),
    ]
}
