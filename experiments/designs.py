"""Designs for the 16-link road network of Harker and Friesz (1984), with generated data.

The leader widens links at a linear cost. Which routes are worth widening is a discrete choice, so
the total cost has several local optima.
"""

import functools
import itertools

import numpy as np
from scipy.optimize import minimize

import ccbmo_jax as cc

from .real_size.equilibrium import Equilibrium

_ROADS = np.array([(0, 1), (0, 2), (1, 2), (1, 3), (2, 4), (3, 4), (3, 5), (4, 5)])
TAIL, HEAD = np.vstack([_ROADS, _ROADS[:, ::-1]]).T
_LEAVES = np.eye(6)[TAIL] - np.eye(6)[HEAD]
_ENDS = np.eye(6)[[0, 5]] - np.eye(6)[[5, 0]]
WIDEST = 20
_STARTS, _FIRST, _MOST_CALLS = 30, 5, 150  # descents, those that choose a network, and each one's
_DISTINCT = 0.01  # the share by which two local optima must differ


def _load(x, volume, p):
    return volume / (p["capacity"] + x)


def _times(x, volume, p):
    return p["free time"] + p["delay"] * _load(x, volume, p) ** 4


def _total_cost(x, y, p):
    volume = y["flow"].sum(0)
    return volume @ _times(x, volume, p) + p["price"] @ x


def _beckmann(x, y, p):
    volume = y["flow"].sum(0)
    return volume @ (p["free time"] + p["delay"] * _load(x, volume, p) ** 4 / 5)


def _conserved(x, y, p):
    return y["flow"] @ _LEAVES - p["trips"][:, None] * _ENDS


class Design:
    """One network, whose optima come from L-BFGS-B on exact equilibria, from many starts."""

    def __init__(self, rng):
        self.p = {
            "free time": rng.integers(1, 10, 16).astype(float),
            "delay": rng.uniform(1, 30, 16).round(1),
            "capacity": np.exp(rng.uniform(0, 3, 16)).round(1),
            "price": rng.uniform(1, 9, 16).round(1),
            "trips": rng.uniform([5, 10], [10, 20]).round(1),
        }
        demand = np.zeros((6, 6))
        demand[[0, 5], [5, 0]] = self.p["trips"]
        self._equilibrium = Equilibrium(TAIL, HEAD, demand)
        self._starts = WIDEST * rng.random((_STARTS, 16)) * (rng.random((_STARTS, 16)) < 0.6)
        self.optima = self._descents(self._starts[:_FIRST])

    def _descents(self, starts):
        limits = {"bounds": [(0, WIDEST)] * 16, "options": {"maxfun": _MOST_CALLS}}
        return np.array([minimize(self.cost, x, jac=True, **limits).fun for x in starts])

    @functools.cached_property
    def best(self):
        """The least cost that any descent reaches."""
        return min(*self.optima, *self._descents(self._starts[_FIRST:]))

    def problem(self):
        flows = {"flow": (np.zeros((2, 16)), None)}
        bounds, limits = [(0, WIDEST)] * 16, {"lower_equalities": _conserved}
        return cc.Problem(_total_cost, _beckmann, bounds, flows, params=self.p, **limits)

    def cost(self, x):
        """The leader's at the exact equilibrium, and its gradient on the routes in use."""
        p, found = self.p, self._equilibrium

        def times(volume):
            return _times(x, volume, p), 4 * p["delay"] * volume**3 / (p["capacity"] + x) ** 4

        volume = found.solve(times, 1e-10)
        (time, slope), used = times(volume), found.flow > 0
        paths, pair = found.paths[used], found.pair[used]
        shifts = paths - paths[np.argmax(pair[:, None] == pair, 1)]
        pull = shifts @ (time + volume * slope)
        adjoint = np.linalg.lstsq((shifts * slope) @ shifts.T, pull)[0] @ shifts
        gradient = p["price"] - (volume - adjoint) * slope * _load(x, volume, p)
        return _total_cost(x, {"flow": volume[None]}, p), gradient


@functools.cache
def design(seed):
    """The first network from `seed` on which most of the first descents end in a worse optimum."""
    designs = map(Design, itertools.repeat(np.random.default_rng(seed)))
    return next(one for one in designs if np.median(one.optima) > (1 + _DISTINCT) * min(one.optima))
