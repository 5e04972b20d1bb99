"""Leaders that set prices: tolls on a road grid, and bids in a market."""

import functools
import itertools

import numpy as np
from scipy.optimize import linprog

import ccbmo_jax as cc

from .instance import Instance, linear_answers, linear_loss

_WIDTH, _NODES, _TOLLS, _HIGHEST_TOLL = 4, 12, 5, 30
_ARCS = [(n, n + 1) for n in range(_NODES) if (n + 1) % _WIDTH]
_ARCS += [(n, n + _WIDTH) for n in range(_NODES - _WIDTH)]
_ORIGINS = 0, 1, _WIDTH
_INCIDENCE = np.array([[(a == n) - (b == n) for a, b in _ARCS] for n in range(_NODES)], float)
_CONSERVATION = np.kron(np.eye(2), _INCIDENCE)


def _instance(problem, front, costs, limits, **facts):
    """For a follower that minimises `costs(x)` [Dy] within bounds and `linprog`'s `limits`."""
    return Instance(
        problem,
        front,
        lambda x, y: linear_loss(costs(x)[None], y, *limits),
        lambda x, rng: linear_answers(costs(x)[None], rng, *limits),
        **facts,
    )


def _paths(node):
    """Every way from `node` to the last one, as the arcs' flags."""
    if node == _NODES - 1:
        return [np.zeros(len(_ARCS))]
    steps = [(k, end) for k, (start, end) in enumerate(_ARCS) if start == node]
    return [np.eye(len(_ARCS))[k] + rest for k, end in steps for rest in _paths(end)]


def _revenue(x, y, p):
    return p["demand"] @ y.reshape(2, -1) @ (p["tolled"] @ x)


def _travel(x, y, p):
    return p["demand"] @ y.reshape(2, -1) @ (p["cost"] + p["tolled"] @ x)


def _conserved(x, y, p):
    return _CONSERVATION @ y - p["supply"]


def _best_tolls(p, origins):
    """One LP for each pair of paths: the highest tolls under which both are shortest."""
    routes, best = [np.array(_paths(origin)) for origin in origins], 0
    for chosen in itertools.product(*routes):
        saving = np.vstack([path - others for path, others in zip(chosen, routes, strict=True)])
        gain = p["demand"] @ np.array(chosen) @ p["tolled"]
        found = linprog(-gain, saving @ p["tolled"], -saving @ p["cost"], bounds=(0, _HIGHEST_TOLL))
        best = max(best, -found.fun) if found.status == 0 else best
    return np.array([[best]])


def tolls(seed):
    """Two trips across a 3 x 4 grid. Each trip's conservation has one redundant row."""
    rng = np.random.default_rng(seed)
    tolled = np.eye(len(_ARCS))[:, rng.choice(len(_ARCS), _TOLLS, replace=False)]
    origins, cheap = rng.choice(_ORIGINS, 2, replace=False), tolled.any(1)
    p = {
        "tolled": tolled,
        "cost": np.where(cheap, *rng.integers([[0], [3]], [[3], [12]], (2, len(_ARCS)))) * 1.0,
        "demand": rng.integers(1, 20, 2) * 1.0,
        "supply": (np.eye(_NODES)[origins] - np.eye(_NODES)[-1]).ravel(),
    }
    bounds = [(0, _HIGHEST_TOLL)] * _TOLLS, [(0, 1)] * 2 * len(_ARCS)
    problem = cc.Problem(
        _revenue, _travel, *bounds, lower_equalities=_conserved, upper_maximize=True, params=p
    )

    limits = (0, 1), None, None, _CONSERVATION, p["supply"]
    return _instance(
        problem,
        functools.partial(_best_tolls, p, origins),
        lambda x: np.kron(p["demand"], p["cost"] + tolled @ x),
        limits,
        implied=range(2 * len(_ARCS)),
    )


_HIGHEST_BID = 150


def _profit(x, y, p):
    return (x - p["own costs"]) @ y[:2]


def _payment(x, y, p):
    return x @ y[:2] + p["prices"] @ y[2:]


def _balance(x, y, p):
    return y.sum() - p["demand"]


def _best_bids(p, capacity):
    """A best bid equals a rival's price or the cap. Ties in the merit order go to the leader."""
    profits = []
    for bids in itertools.product([*p["prices"], _HIGHEST_BID], repeat=2):
        margin = np.pad(bids - p["own costs"], (0, len(p["prices"])))
        order = np.lexsort((-margin, np.r_[bids, p["prices"]]))
        before = np.cumsum(capacity[order]) - capacity[order]
        profits.append(margin[order] @ np.clip(p["demand"] - before, 0, capacity[order]))
    return np.array([[max(profits)]])


def market(seed):
    """Two plants of the leader's and eight rivals, dispatched at least cost and paid as bid."""
    rng = np.random.default_rng(seed)
    capacity = rng.integers(2, 12, 10) * 100.0
    p = {
        "own costs": rng.integers(5, 30, 2) * 1.0,
        "prices": rng.integers(15, 100, 8) * 1.0,
        "demand": np.rint(rng.uniform(0.4, 0.9) * capacity[2:].sum() / 50) * 50,
    }
    bounds = [(0, _HIGHEST_BID)] * 2, np.column_stack([0 * capacity, capacity])
    problem = cc.Problem(
        _profit, _payment, *bounds, lower_equalities=_balance, upper_maximize=True, params=p
    )
    limits = bounds[1], None, None, np.ones((1, 10)), p["demand"][None]
    front = functools.partial(_best_bids, p, capacity)
    return _instance(problem, front, lambda x: np.r_[x, p["prices"]], limits, elastic=True)
