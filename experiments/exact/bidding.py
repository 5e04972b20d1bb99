"""A producer bids for three plants on a DC network, and is paid the price at each one's bus."""

import jax.numpy as jnp
import numpy as np
from scipy import sparse
from scipy.optimize import milp

import ccbmo_jax as cc

from .limits import SCRIPT_SECONDS, maximum

BUSES, LINES, PLANTS, OWN, PRICE_CAP, HIGHEST_BID = 30, 41, 12, 3, 500, 200


def _flows(y, p):
    return p["susceptance"] * (p["incidence"] @ y["angle"])


def _profit(x, y, p, multipliers):
    return (multipliers.equalities @ p["sites"] - p["cost"])[:OWN] @ y["output"][:OWN]


def _payment(x, y, p):
    offers = jnp.concatenate([x["bid"], p["cost"][OWN:]])
    return offers @ y["output"] + PRICE_CAP * y["shed"].sum()


def _balance(x, y, p):
    return p["demand"] + _flows(y, p) @ p["incidence"] - p["sites"] @ y["output"] - y["shed"]


def _limits(x, y, p):
    return [_flows(y, p) - p["limit"], -_flows(y, p) - p["limit"]]


class Bidding:
    """The lines form a ring with chords. Demand that is not met costs the price cap."""

    maximize = True

    def __init__(self, seed):
        rng, ring = np.random.default_rng(seed), np.arange(BUSES)
        start = rng.choice(BUSES, LINES - BUSES, replace=False)
        ends = np.r_[ring, start], np.r_[ring + 1, start + rng.integers(2, 15, len(start))] % BUSES
        demand = np.round(rng.uniform(5, 40, BUSES) * (rng.random(BUSES) < 0.7), 1)
        self.capacity = np.round(rng.uniform(0.08, 0.22, PLANTS) * demand.sum())
        self.p = {
            "incidence": np.eye(BUSES)[ends[0]] - np.eye(BUSES)[ends[1]],
            "susceptance": np.round(100 / rng.uniform(0.05, 0.4, LINES)),
            "limit": np.round(rng.uniform(30, 90, LINES)),
            "sites": np.eye(BUSES)[:, rng.choice(BUSES, PLANTS, replace=False)],
            "cost": np.round(np.r_[rng.uniform(10, 30, OWN), rng.uniform(15, 90, PLANTS - OWN)], 2),
            "demand": demand,
        }

    def problem(self):
        turn = np.r_[0, np.full(BUSES - 1, np.inf)]
        return cc.Problem(
            _profit,
            _payment,
            {"bid": (np.zeros(OWN), HIGHEST_BID)},
            {"output": (0, self.capacity), "shed": (0, self.p["demand"]), "angle": (-turn, turn)},
            lower_constraints=_limits,
            lower_equalities=_balance,
            upper_maximize=True,
            params=self.p,
            multipliers=True,
        )

    def optimum(self):
        """By the KKT conditions with a guessed big M, and Ruiz and Conejo's (2009) revenue."""
        p, size, big = self.p, PLANTS + BUSES, 20 * PRICE_CAP
        flows = (p["susceptance"][:, None] * p["incidence"])[:, 1:]
        balance = np.hstack([-p["sites"], -np.eye(BUSES), p["incidence"].T @ flows])
        high, eye = np.r_[self.capacity, p["demand"]], np.eye(size, balance.shape[1])
        flows = np.pad(flows, ((0, 0), (size, 0)))
        rows, limit = (
            np.vstack([eye, -eye, flows, -flows]),
            np.r_[high, 0 * high, p["limit"], p["limit"]],
        )
        width, count = np.r_[high, high, 2 * p["limit"], 2 * p["limit"]], len(limit)
        cost = np.r_[np.zeros(OWN), p["cost"][OWN:], np.full(BUSES, PRICE_CAP), np.zeros(BUSES - 1)]
        flags = sparse.eye_array(count)
        # The columns are the bids, y, the multipliers of the rows, the prices, and active flags.
        matrix = sparse.block_array(
            [
                [None, balance, None, None, None],
                [np.eye(len(cost), OWN), None, rows.T, balance.T, None],
                [None, rows, None, None, None],
                [None, -rows, None, None, sparse.diags_array(width)],
                [None, None, flags, None, -big * flags],
            ]
        )
        none = np.full(count, -np.inf)
        least = np.r_[-p["demand"], -cost, none, none, none]
        most = np.r_[-p["demand"], -cost, limit, width - limit, np.zeros(count)]
        sizes = OWN, len(cost), count, BUSES, count
        ends = [0, -np.inf, 0, -np.inf, 0], [HIGHEST_BID, np.inf, big, np.inf, 1]
        cost[:OWN], rents = p["cost"][:OWN], np.r_[np.zeros(OWN), limit[OWN:]]
        found = milp(
            np.r_[np.zeros(OWN), cost, rents, -p["demand"], np.zeros(count)],
            integrality=np.repeat([0, 0, 0, 0, 1], sizes),
            bounds=[np.repeat(end, sizes) for end in ends],
            constraints=(matrix, least, most),
            options={"mip_rel_gap": 5e-3, "time_limit": SCRIPT_SECONDS},
        )
        return maximum(found)
