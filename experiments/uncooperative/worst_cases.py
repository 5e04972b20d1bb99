"""Generated pessimistic models with two leader objectives and two leader variables.

Their data have decimals, constants and mixed scales.
"""

import itertools
from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
import moocore
import numpy as np
from scipy import sparse
from scipy.optimize import linprog

import ccbmo_jax as cc

_X_BOUNDS = [(0, 1)] * 2


class Instance(NamedTuple):
    problem: cc.Problem
    worst: Callable[..., np.ndarray]  # [n, 2] at x [n, 2]; `fine` takes longer

    def front(self):
        """The best of a grid, which is refined around them four times."""
        x, spacing = np.array([*itertools.product(np.linspace(0, 1, 17), repeat=2)]), 1 / 16
        values, around = self.worst(x), np.array([*itertools.product((-1, 0, 1), repeat=2)])
        for _ in range(4):
            best, spacing = moocore.is_nondominated(values), spacing / 2
            x = np.unique((x[best, None] + spacing * around).clip(0, 1).reshape(-1, 2), axis=0)
            values = self.worst(x)
        return values[moocore.is_nondominated(values)]


def _leader(rng, size):
    """The first objective gains by x, and the second loses by it."""
    unit = 10 ** rng.uniform(-1, 2, (2, 1))
    own = rng.uniform(2, 6, (2, 2)) * [[-1], [1]]
    p = {"by x": unit * own, "by y": unit * rng.normal(size=(2, size)), "base": 20 * unit[:, 0]}
    return {name: part.round(3) for name, part in p.items()}


def _upper(x, y, p):
    return p["by x"] @ x + p["by y"] @ y + p["base"]


def _cost(x, y, p):
    return p["cost"] @ y + 100


def _limits(x, y, p):
    return p["uses"] @ y - p["stock"] - p["supply"] @ x


def ties(seed, size=6):
    """A linear follower whose profit is in proportion to one resource that it uses."""
    rng = np.random.default_rng(seed)
    uses = rng.uniform(0.1, 2, (4, size)).round(1) * (rng.random((4, size)) < 0.8)
    uses[1] += 0.1
    cost = -uses[0] * 10.0 ** rng.integers(-2, 3) * np.where(np.arange(size) == 0, 0.5, 1)
    stock = rng.uniform(2, 4, 4).round(2) * [0.6, 2, 1, 1]
    p = {
        "cost": cost,
        "uses": uses,
        "stock": stock,
        "supply": rng.uniform(-0.5, 2, (4, 2)).round(1),
    }
    p |= _leader(rng, size)

    def worst(x, fine=False):
        def solved(wish, rows, limits):
            stack = sparse.kron(sparse.eye(len(x)), rows)
            return linprog(np.tile(wish, len(x)), stack, limits.ravel()).x.reshape(len(x), -1)

        limits, own = stock + x @ p["supply"].T, cost / np.abs(cost).max()
        face = np.vstack([uses, own]), np.c_[limits, solved(own, uses, limits) @ own + 1e-9]
        highest = np.column_stack([solved(-wish, *face) @ wish for wish in p["by y"]])
        return highest + x @ p["by x"].T + p["base"]

    options = {"lower_constraints": _limits, "params": p, "attitude": "pessimistic"}
    return Instance(cc.Problem(_upper, _cost, _X_BOUNDS, [(0, None)] * size, **options), worst)


def _distances(x, y, p):
    away = y - p["centre"] - p["shift"] @ x
    return p["unit"] * (jnp.einsum("mi,mij,mj->m", away, p["metric"], away) + 3)


def _minima(p, x, weights):
    """The y [n, k, D] for `x` [n, 2] and `weights` [n, k, M], by coordinate descent in the box."""
    pulls = np.einsum(
        "mij,nmj->nmi", p["metric"], p["centre"] + np.einsum("mij,nj->nmi", p["shift"], x)
    )
    hessian = np.einsum("nkm,mij->ijnk", weights, p["metric"], optimize=True)
    pull, y = np.einsum("nkm,nmi->ink", weights, pulls), np.zeros(hessian.shape[1:])
    for _, i in itertools.product(range(25), range(len(y))):
        y[i] = (y[i] + (pull[i] - (hessian[i] * y).sum(0)) / hessian[i, i]).clip(-1, 1)
    return y.transpose(1, 2, 0)


def quadratic(seed, count, size=3):
    """`count` strictly convex objectives. Some of the Pareto set lies on the bounds."""
    rng = np.random.default_rng(seed)
    roots = rng.normal(size=(count, size, size))
    p = {
        "metric": (roots @ roots.swapaxes(1, 2) / size + 0.5 * np.eye(size)).round(2),
        "centre": rng.uniform(-1.2, 1.2, (count, size)).round(2),
        "shift": rng.uniform(-0.7, 0.7, (count, size, 2)).round(2),
        "unit": 10.0 ** rng.integers(-2, 3, count),
        **_leader(rng, size),
    }

    def highest(x, wish, steps, zooms):
        """A grid of weights, and then ever finer ones around its best."""
        grid = np.array([w for w in np.ndindex(*[steps + 1] * count) if sum(w) == steps]) / steps
        weights, rows = np.broadcast_to(grid, (len(x), *grid.shape)), np.arange(len(x))
        for zoom in range(zooms):
            values = _minima(p, x, weights) @ wish
            moves = np.vstack([np.zeros(count), rng.normal(size=(8 * count - 12, count))])
            near = (weights[rows, values.argmax(1), None] + moves * 0.7**zoom / steps).clip(0)
            weights = near / near.sum(2, keepdims=True)
        return values.max(1)

    def worst(x, fine=False):
        effort = (400 if count == 2 else 60, 25) if fine else (8, 8)
        found = np.column_stack([highest(x, wish, *effort) for wish in p["by y"]])
        return found + x @ p["by x"].T + p["base"]

    options = {"params": p, "attitude": "pessimistic"}
    return Instance(cc.Problem(_upper, _distances, _X_BOUNDS, [(-1, 1)] * size, **options), worst)


FAMILIES = {
    "linear ties": ties,
    "two quadratic objectives": lambda seed: quadratic(seed, 2),
    "three quadratic objectives": lambda seed: quadratic(seed, 3),
}


def quarter_circle():
    """That is the follower's front, and the one leader variable is the angle that it fears."""

    def upper(x, y):
        return y[1] - (y[0] - x[0]) ** 2 + 2 * (x[0] - 0.8) ** 2

    def lower(x, y):
        return (1 + (y[1] - x[0]) ** 2) * jnp.array([jnp.cos(y[0]), jnp.sin(y[0])])

    return cc.Problem(upper, lower, [(0, 1)], [(0, np.pi / 2), (-1, 2)], attitude="pessimistic")
