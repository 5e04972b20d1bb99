"""A market whose rivals charge a fee to start: a mixed-integer follower with a big M."""

import itertools

import numpy as np

import ccbmo_jax as cc

from .instance import Instance, planted_among

_RIVALS, _HIGHEST_BID = 4, 100
_ON = slice(1 + _RIVALS, None)  # y is the leader's sale, the rivals' sales, and who has started


def _revenue(x, y, p):
    return x[0] * y[0]


def _payment(x, y, p):
    return x[0] * y[0] + p["prices"] @ y[1 : _ON.start] + p["fees"] @ y[_ON]


def _started(x, y, p):
    return y[1 : _ON.start] - p["big"] * y[_ON]


def _balance(x, y, p):
    return y[: _ON.start].sum() - p["demand"]


def _dispatches(p, capacity):
    """All answers [n, Dy] that can be optimal: the started rivals sell in their merit order."""
    order, found = np.argsort(p["prices"]), []
    for on in itertools.product((0.0, 1.0), repeat=_RIVALS):
        room = (capacity * on)[order]
        sales = np.clip(p["demand"] - np.cumsum(room) + room, 0, room)[np.argsort(order)]
        found.append([p["demand"] - sales.sum(), *sales, *on])
    return np.array(found)


def commitment(seed):
    """The leader names one price, and sells whatever the four rivals do not."""
    rng = np.random.default_rng(seed)
    capacity = rng.integers(2, 10, _RIVALS) * 10.0
    p = {
        "prices": rng.integers(10, 60, _RIVALS) * 1.0,
        "fees": rng.integers(1, 9, _RIVALS) * 100.0,
        "demand": np.rint(rng.uniform(0.5, 0.9) * capacity.sum()),
        "big": 100.0,
    }
    high = np.r_[p["demand"], capacity, np.ones(_RIVALS)]
    problem = cc.Problem(
        _revenue,
        _payment,
        [(0, _HIGHEST_BID)],
        np.column_stack([0 * high, high]),
        lower_constraints=_started,
        lower_equalities=_balance,
        y_integer=np.arange(len(high)) >= _ON.start,
        upper_maximize=True,
        params=p,
    )
    points = _dispatches(p, capacity)

    def costs(x):
        return _payment(x, points.T, p)

    def front():
        """The best bid is the cap, or one at which two answers cost the same."""
        sales, rest = points[:, 0], costs([0])
        with np.errstate(all="ignore"):
            bids = np.append((rest - rest[:, None]) / (sales[:, None] - sales), _HIGHEST_BID)
        bids = bids[(bids >= 0) & (bids <= _HIGHEST_BID)]
        best = max(x * sales[costs([x]) <= costs([x]).min() + 1e-9].max() for x in bids)
        return np.array([[best]])

    def loss(x, y):
        broken = max(abs(_balance(x, y, p)), (y[1 : _ON.start] * (1 - y[_ON])).max())
        return max(_payment(x, y, p) / max(costs(x).min(), 1) - 1, broken / p["demand"])

    def answers(x, rng):
        return planted_among(points, costs(x))

    return Instance(problem, front, loss, answers, implied=[0], elastic=True)
