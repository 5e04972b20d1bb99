"""A retailer's 24 hourly prices, for consumers who shift their load and may have batteries."""

import jax.numpy as jnp
import numpy as np
from scipy import sparse
from scipy.optimize import milp

import ccbmo_jax as cc

from .limits import SCRIPT_SECONDS, maximum

HOURS, CONSUMERS, LOW, HIGH, MEAN = 24, 5, 5, 30, 15


def _bought(y):
    """In each hour. A battery's flow is negative while it serves its owner."""
    return sum(part.sum(0) for part in y.values())


def _profit(x, y, p):
    return (x["price"] - p["wholesale"]) @ _bought(y)


def _bills(x, y, p):
    return x["price"] @ _bought(y) + (p["discomfort"] * y["load"]).sum()


def _stored(x, y, p):
    charge = jnp.cumsum(y["flow"], 1)
    return [-charge, charge - p["capacity"][:, None]]


_ROWS = {
    "upper_constraints": lambda x, y, p: x["price"].mean() - MEAN,
    "lower_equalities": lambda x, y, p: y["load"].sum(1) - p["energy"],
}


class Tariff:
    """With `batteries`, the follower has 240 variables and 245 rows, and else 120 and 5."""

    maximize = True

    def __init__(self, seed, batteries):
        rng, hours = np.random.default_rng(seed), np.arange(HOURS)
        liked = rng.integers(6, 22, (CONSUMERS, 1))
        self.power, self.rate = rng.integers(2, 6, (2, CONSUMERS, 1)) / [[[1]], [[2]]]
        self.batteries, self.p = (
            batteries,
            {
                "wholesale": np.round(
                    9 + 5 * np.sin((hours - 9) * np.pi / 12) + rng.normal(size=HOURS), 2
                ),
                "discomfort": np.round(
                    rng.uniform(0.3, 1.5, (CONSUMERS, 1)) * np.abs(hours - liked), 2
                ),
                "energy": np.round(self.power[:, 0] * rng.uniform(3, 7, CONSUMERS), 1),
                "capacity": np.round(self.rate[:, 0] * rng.uniform(2, 4, CONSUMERS), 1),
            },
        )

    def problem(self):
        zeros = np.zeros((CONSUMERS, HOURS))
        flow = {"flow": (zeros - self.rate, zeros + self.rate)} if self.batteries else {}
        return cc.Problem(
            _profit,
            _bills,
            {"price": (np.full(HOURS, LOW), HIGH)},
            {"load": (zeros, zeros + self.power)} | flow,
            **_ROWS,
            lower_constraints=_stored if self.batteries else None,
            upper_maximize=True,
            params=self.p,
        )

    def optimum(self):
        """By the KKT conditions with big Ms, and the revenue by strong duality.

        No multiplier need exceed the spread of the prices plus the largest discomfort.
        """
        p, size, each = self.p, CONSUMERS * HOURS, sparse.eye_array(CONSUMERS)
        kinds, eye = 1 + self.batteries, sparse.eye_array(CONSUMERS * HOURS * (1 + self.batteries))
        power, rate, capacity = (
            np.repeat(v, HOURS) for v in (self.power, self.rate, p["capacity"])
        )
        low, high = np.r_[0 * power, -rate][: kinds * size], np.r_[power, rate][: kinds * size]
        rows, limits, widths = [eye, -eye], [high, -low], [high - low] * 2
        if self.batteries:
            charge = sparse.kron([[0, 1]], sparse.kron(each, np.tri(HOURS)))
            rows, limits = [*rows, charge, -charge], [*limits, capacity, 0 * capacity]
            widths += [capacity] * 2
        rows, limit, width = sparse.vstack(rows), np.concatenate(limits), np.concatenate(widths)
        sums = sparse.kron(np.eye(1, kinds), sparse.kron(each, np.ones((1, HOURS))))
        hourly = sparse.kron(np.ones((kinds * CONSUMERS, 1)), sparse.eye_array(HOURS))
        cost, count = np.pad(p["discomfort"].ravel(), (0, size * self.batteries)), len(limit)
        big, flags = HIGH + p["discomfort"].max(), sparse.eye_array(count)
        # The columns are the prices, y, the multipliers of the rows and sums, and the active flags.
        matrix = sparse.block_array(
            [
                [np.ones((1, HOURS)), None, None, None, None],
                [None, sums, None, None, None],
                [hourly, None, rows.T, sums.T, None],
                [None, rows, None, None, None],
                [None, -rows, None, None, sparse.diags_array(width)],
                [None, None, flags, None, -big * flags],
            ]
        )
        none = np.full(count, -np.inf)
        least = np.r_[-np.inf, p["energy"], -cost, none, none, none]
        most = np.r_[HOURS * MEAN, p["energy"], -cost, limit, width - limit, np.zeros(count)]
        sizes = HOURS, len(low), count, CONSUMERS, count
        bounds = [
            np.repeat(ends, sizes) for ends in ([LOW, 0, 0, -np.inf, 0], [HIGH, 0, big, np.inf, 1])
        ]
        bounds[0][HOURS : HOURS + len(low)], bounds[1][HOURS : HOURS + len(low)] = low, high
        loss = np.r_[
            np.zeros(HOURS), cost + hourly @ p["wholesale"], limit, p["energy"], np.zeros(count)
        ]
        whole, options = (
            np.repeat([0, 0, 0, 0, 1], sizes),
            {"mip_rel_gap": 5e-3, "time_limit": SCRIPT_SECONDS},
        )
        found = milp(
            loss,
            integrality=whole,
            bounds=bounds,
            constraints=(matrix, least, most),
            options=options,
        )
        return maximum(found)
