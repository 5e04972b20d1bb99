"""Road networks in their textbook form: a flow for each origin and link, and conservation."""

import numpy as np
from scipy import sparse
from scipy.optimize import minimize
from scipy.sparse.csgraph import minimum_spanning_tree
from scipy.spatial import Delaunay

import ccbmo_jax as cc

from .equilibrium import Equilibrium

CHOSEN, WORST_LOAD = 10, 2.5  # links that the leader acts on; the largest flow over capacity


def _roads(rng, nodes, count):
    """Pairs of neighbouring nodes that connect them all, and their lengths."""
    places = rng.uniform(size=(nodes, 2)) * nodes**0.5
    sides = Delaunay(places).simplices[:, [[0, 1], [1, 2], [0, 2]]].reshape(-1, 2)
    sides = np.unique(np.sort(sides), axis=0)
    lengths = np.linalg.norm(places[sides[:, 0]] - places[sides[:, 1]], axis=1)
    tree = minimum_spanning_tree(sparse.csr_array((lengths, sides.T), (nodes, nodes))).toarray()
    kept = np.argsort((tree[*sides.T] == 0) * lengths * rng.uniform(0.5, 2, len(sides)))[:count]
    return sides[kept], lengths[kept]


def _times(p, volume, capacity):
    return p["free time"] * (1 + 0.15 * (volume / capacity) ** 4)


def _beckmann(p, volume, capacity):
    return (p["free time"] * (volume + 0.03 * capacity * (volume / capacity) ** 5)).sum()


def _conserved(x, y, p):
    return y["flow"] @ p["incidence"] - p["supply"]


def _widened(x, p):
    return p["capacity"] + p["chosen"] @ x


def _design_cost(x, y, p):
    volume = y["flow"].sum(0)
    return volume @ _times(p, volume, _widened(x, p)) + p["price"] @ x**2


def _design_drivers(x, y, p):
    return _beckmann(p, y["flow"].sum(0), _widened(x, p))


def _toll_outcome(x, y, p):
    volume = y["flow"].sum(0)
    return [volume @ _times(p, volume, p["capacity"]), volume @ p["chosen"] @ x]


def _toll_drivers(x, y, p):
    volume = y["flow"].sum(0)
    return _beckmann(p, volume, p["capacity"]) + volume @ p["chosen"] @ x


class Network:
    """The leader widens the busiest links, for the least travel time plus cost of building.

    With `tolls` it charges them, for little travel time and much revenue.
    """

    def __init__(self, seed, nodes=24, links=76, tolls=False):
        rng = np.random.default_rng(seed)
        roads, lengths = _roads(rng, nodes, links // 2)
        tail, head = np.vstack([roads, roads[:, ::-1]]).T
        people = rng.lognormal(0, 0.6, nodes)
        demand = (
            np.outer(people, people) * rng.uniform(0.5, 1.5, (nodes, nodes)) * (1 - np.eye(nodes))
        )
        free_time = np.tile(np.round(1.5 + 3 * lengths, 1), 2)
        demand = np.round(demand * 360_000 / demand.sum(), -1)
        self.tolls, self.equilibrium = tolls, Equilibrium(tail, head, demand)
        self.p = p = {"free time": free_time, "chosen": np.zeros((links, CHOSEN))}
        # Roads were built roughly for their traffic, which has since outgrown them.
        load = self.equilibrium.trips @ self.equilibrium.shortest(free_time)[1]
        p["capacity"] = (load + load.mean()) * np.tile(rng.uniform(0.5, 1.5, links // 2), 2)
        for _ in range(4):
            load = self.equilibrium.roughly(self._costs(np.zeros(CHOSEN))) / p["capacity"]
            p["capacity"] = np.round(p["capacity"] * load.max() / WORST_LOAD, 1)
        busiest = np.argsort(-load)[:CHOSEN]
        p["chosen"] = np.eye(links)[:, busiest]
        p["price"] = rng.uniform(10, 40, CHOSEN) * free_time[busiest] / p["capacity"][busiest]
        p["incidence"] = np.eye(nodes)[tail] - np.eye(nodes)[head]
        p["supply"] = np.diag(demand.sum(1)) - demand
        self.high = 8 * free_time[busiest] if tolls else 2 * p["capacity"][busiest]

    def problem(self, **more):
        functions = (
            (_toll_outcome, _toll_drivers) if self.tolls else (_design_cost, _design_drivers)
        )
        return cc.Problem(
            *functions,
            [(0, high) for high in self.high],
            {"flow": (np.zeros(self.p["incidence"].T.shape), None)},
            lower_equalities=_conserved,
            upper_maximize=[False, True] if self.tolls else False,
            params=self.p,
            **more,
        )

    def _costs(self, x):
        p = self.p
        capacity, toll = (p["capacity"], p["chosen"] @ x) if self.tolls else (_widened(x, p), 0)
        steepness = 0.6 * p["free time"] / capacity**4
        return lambda volume: (_times(p, volume, capacity) + toll, steepness * volume**3)

    def volumes(self, x, tolerance=1e-12):
        """Each link's traffic at equilibrium."""
        return self.equilibrium.solve(self._costs(np.asarray(x, float)), tolerance)

    def answer(self, x, y=None, params=None):
        """As a `lower_solver`."""
        self.volumes(x, 1e-9)
        return {"flow": self.equilibrium.by_origin()}

    def value(self, x):
        """The leader's objectives at the exact equilibrium, all minimised."""
        y = {"flow": self.volumes(x)[None]}
        if self.tolls:
            return np.array(_toll_outcome(x, y, self.p)) * [1, -1]
        return np.array([_design_cost(x, y, self.p)])

    def errors(self, x, y):
        """The relative gap of the flows `y` [Dy], and their largest imbalance beside all demand."""
        flows = np.asarray(y, float).reshape(self.p["incidence"].T.shape)
        volume, imbalance = flows.sum(0), _conserved(x, {"flow": flows}, self.p)
        gap = self.equilibrium.gap(volume, self._costs(np.asarray(x, float))(volume)[0])
        return abs(gap), np.abs(imbalance).max() / self.equilibrium.trips.sum()

    def by_scipy(self, start, weights=(1,), warm=True):
        """L-BFGS-B on finite differences from `start`, in shares of the bounds; x and calls."""
        size = np.abs(self.value(self.high / 2))

        def cost(share):
            if not warm:
                self.equilibrium.forget()
            return self.value(share * self.high) / size @ weights

        bounds = [(0, 1)] * CHOSEN
        found = minimize(cost, start, method="L-BFGS-B", bounds=bounds, options={"eps": 1e-5})
        return found.x * self.high, found.nfev
