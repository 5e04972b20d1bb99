"""Followers with binary variables."""

import itertools

import jax.numpy as jnp
import numpy as np

import ccbmo_jax as cc

from .instance import Instance, planted_among

_REMOVED = 3


def _packed(x, y, p):
    return p["profit"] @ y


def _budget(x, y, p):
    return x.sum() - _REMOVED


def _fits(x, y, p):
    return jnp.append(y - p["big"] * (1 - x), p["weight"] @ y - p["capacity"])


def _knapsack(p, removed):
    """The most profit [n] without each row of `removed` [n, items], by dynamic programming."""
    best = np.zeros((len(removed), int(p["capacity"]) + 1), np.int32)
    for profit, weight, gone in zip(p["profit"], p["weight"].astype(int), removed.T, strict=True):
        with_it = best[:, :-weight] + np.where(gone > 0, 0, int(profit))[:, None]
        best[:, weight:] = np.maximum(best[:, weight:], with_it)
    return best[:, -1]


def _best_loads(p, removed):
    """The best load [capacity + 1, items] for every smaller knapsack too."""
    loads = np.zeros((int(p["capacity"]) + 1, len(removed)))
    for item in np.flatnonzero(removed == 0):
        weight = int(p["weight"][item])
        with_it = loads[:-weight] + np.eye(len(removed))[item]
        better = with_it @ p["profit"] > loads[weight:] @ p["profit"]
        loads[weight:][better] = with_it[better]
    return loads


def interdiction(seed, items=30):
    """The leader removes three items, and the follower packs a knapsack with the rest."""
    rng = np.random.default_rng(seed)
    profit, weight = rng.integers(10, 100, (2, items)) * 1.0
    p = {"profit": profit, "weight": weight, "capacity": np.rint(0.3 * weight.sum()), "big": 1.0}
    problem = cc.Problem(
        _packed,
        _packed,
        *[[(0, 1)] * items] * 2,
        upper_constraints=_budget,
        lower_constraints=_fits,
        x_integer=True,
        y_integer=True,
        lower_maximize=True,
        params=p,
    )

    def front():
        chosen = np.array(list(itertools.combinations(range(items), _REMOVED)))
        return _knapsack(p, np.eye(items)[chosen].sum(1)).min(keepdims=True)[None] * 1.0

    def loss(x, y):
        feasible = (x + y <= 1).all() and weight @ y <= p["capacity"]
        return 1 - profit @ y / _knapsack(p, x[None])[0] if feasible else np.inf

    def answers(x, rng):
        loads = _best_loads(p, x)
        return planted_among(loads, -loads @ profit)

    return Instance(
        problem, front, loss, answers, whole=("weight", "capacity"), implied=range(items)
    )


_CHOSEN, _LEVELS = 4, 8


def _outlay(x, y, p):
    return 100 + p["harm"] @ y + p["price"] @ x


def _team_cost(x, y, p):
    return y @ p["friction"] @ y - y @ p["subsidy"] @ x


def _team_size(x, y, p):
    return y.sum() - _CHOSEN


def selection(seed, candidates=12):
    """The follower picks four candidates at a quadratic cost, steered by three subsidies."""
    rng = np.random.default_rng(seed)
    p = {
        "friction": rng.integers(0, 6, (candidates, candidates)) * 1.0,
        "subsidy": rng.integers(0, 3, (candidates, 3)) * 1.0,
        "harm": rng.integers(-20, 21, candidates) * 1.0,
        "price": rng.integers(1, 4, 3) * 1.0,
    }
    problem = cc.Problem(
        _outlay,
        _team_cost,
        [(0, _LEVELS - 1)] * 3,
        [(0, 1)] * candidates,
        lower_equalities=_team_size,
        x_integer=True,
        y_integer=True,
        params=p,
    )
    chosen = np.array(list(itertools.combinations(range(candidates), _CHOSEN)))
    teams = np.eye(candidates)[chosen].sum(1)

    def costs(x):
        return ((teams @ p["friction"]) * teams).sum(1) - teams @ p["subsidy"] @ x

    def outlay(x):
        return min(_outlay(x, team, p) for team in teams[costs(x) == costs(x).min()])

    def front():
        return np.array([[min(map(outlay, itertools.product(range(_LEVELS), repeat=3)))]])

    def loss(x, y):
        least = costs(x).min()
        return (_team_cost(x, y, p) - least) / max(abs(least), 1) if y.sum() == _CHOSEN else np.inf

    def answers(x, rng):
        return planted_among(teams, costs(x))

    return Instance(problem, front, loss, answers, whole=("friction", "subsidy"))
