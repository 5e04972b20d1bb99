"""Generated monotone games, with equilibria from SciPy's root finder."""

import itertools

import numpy as np
from scipy.optimize import minimize, root

import ccbmo_jax as cc

SIZES = 2, 10, 50  # players
_CURVED = 10  # the games of this size also have quartic costs


def _costs(x, y, p):
    own = p["matrix"].diagonal()
    quartic = p["quartic"] * y**4 / 4 if len(y) == _CURVED else 0
    return y * (p["matrix"] @ y - own * y / 2 + p["cost"] + p["tax"] @ x) + quartic + p["fixed"]


def _upper(x, y, p):
    return 10 + p["harm"] @ y - y @ p["tax"] @ x + ((x - p["aim"]) ** 2).sum()


def _caps(x, y, p):
    return p["uses"] @ y - p["caps"]


class Game:
    """The seed also picks its size, whether it has shared caps, and whether it has a potential."""

    def __init__(self, seed):
        rng, size = np.random.default_rng(seed), SIZES[seed % 3]
        self.shared, self.potential = seed // 3 % 2 == 1, seed // 6 % 2 == 1
        first, second = rng.normal(size=(2, size, size)).round(1)
        matrix = first @ first.T / size + 0.3 * np.eye(size)
        matrix += (second - second.T) / size**0.5 * (not self.potential)
        unit = 10.0 ** rng.integers(-1, 3)
        self.p = {
            "matrix": unit * matrix.round(3),
            "cost": unit * rng.uniform(-6, 1, size).round(2),
            "tax": unit * rng.uniform(0, 1, (size, 2)).round(2),
            "quartic": unit * rng.uniform(0, 0.3, size).round(2) * (size == _CURVED),
            "fixed": unit * rng.uniform(0, 10, size).round(1),
            "harm": unit * rng.uniform(0, 3, size).round(2),
            "aim": rng.uniform(0, 3, 2).round(1),
            "uses": rng.uniform(0.1, 1, (2 * self.shared, size)).round(1),
            "caps": size * rng.uniform(0.4, 1, 2 * self.shared).round(2),
        }
        self.problem = cc.Problem(
            _upper,
            _costs,
            [(0, 4)] * 2,
            [(0, None)] * size,
            lower_constraints=_caps if self.shared else None,
            params=self.p,
            players=range(size),
        )
        self._size, self._unit = size, unit

    def _fischer(self, z, x):
        """The Fischer-Burmeister system at y and the prices `z`, with its Jacobian."""
        p, (y, prices) = self.p, np.split(z, [self._size])
        field = (p["matrix"] @ y + p["cost"] + p["tax"] @ x + p["quartic"] * y**3) / self._unit
        force = np.append(field + prices @ p["uses"], p["caps"] - p["uses"] @ y)
        slopes = np.zeros((len(z), len(z)))
        slopes[: len(y), : len(y)] = (p["matrix"] + np.diag(3 * p["quartic"] * y**2)) / self._unit
        slopes[: len(y), len(y) :], slopes[len(y) :, : len(y)] = p["uses"].T, -p["uses"]
        length = np.hypot(z, force) + 1e-300
        return length - z - force, np.diag(z / length - 1) + (force / length - 1)[:, None] * slopes

    def equilibrium(self, x, start=None):
        """y and the prices, which are in the unit of the costs."""
        start = np.ones(self._size + len(self.p["caps"])) if start is None else start
        found = root(self._fischer, start, (x,), jac=True)
        if np.abs(found.fun).max() > 1e-6:
            found = root(self._fischer, np.ones_like(start), (x,), "lm", jac=True)
        return found.x

    def best(self):
        """The leader's least cost: the best of a grid, and Nelder-Mead from the best three."""

        def cost(x):
            return _upper(x, self.equilibrium(x)[: self._size], self.p)

        grid = sorted(map(np.array, itertools.product(np.linspace(0, 4, 11), repeat=2)), key=cost)
        return min(
            minimize(cost, x, method="Nelder-Mead", bounds=[(0, 4)] * 2).fun for x in grid[:3]
        )

    def regret(self, x, y):
        """The most that a player gains alone, or that a cap is broken, beside its size or 1."""
        p, own = self.p, self.p["matrix"].diagonal()
        linear, slack = p["matrix"] @ y - own * y + p["cost"] + p["tax"] @ x, -_caps(x, y, p)
        low, high = 0 * y, y + (slack.clip(0)[:, None] / p["uses"]).min(0, initial=1e3)
        for _ in range(80):
            reply = (low + high) / 2
            rises = linear + own * reply + p["quartic"] * reply**3 > 0
            low, high = np.where(rises, low, reply), np.where(rises, reply, high)
        now, least = (v * (linear + own * v / 2 + p["quartic"] * v**3 / 4) for v in (y, low))
        gains = (now - least) / np.maximum(np.abs(now), 1)
        return max(gains.max(), (-slack / p["caps"]).max(initial=0))
