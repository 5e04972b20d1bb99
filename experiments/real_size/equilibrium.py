"""A road network's user equilibrium in float64, by projected Newton steps on path flows.

The method is that of Bertsekas and Gafni (1983), with new paths from Dijkstra's algorithm.
"""

import numpy as np
from scipy import sparse
from scipy.linalg import solve_triangular
from scipy.optimize import nnls
from scipy.sparse.csgraph import dijkstra

_DAMPING = 1e-6


class Equilibrium:
    """Of `demand` [nodes, nodes] on the links from `tail` to `head`. It starts warm."""

    def __init__(self, tail, head, demand):
        self.tail, self.head, self.nodes = tail, head, len(demand)
        self.origin, self.destination = np.nonzero(demand)
        self.trips = demand[self.origin, self.destination]
        self.link = np.zeros(demand.shape, int)
        self.link[tail, head] = np.arange(len(tail))
        self.forget()

    def forget(self):
        self.paths, self.pair, self.flow = (
            np.zeros((0, len(self.tail))),
            np.zeros(0, int),
            np.zeros(0),
        )

    def shortest(self, costs):
        """Each trip's least cost, and the links [trips, links] of a path that has it."""
        graph = sparse.csr_array((costs, (self.tail, self.head)), (self.nodes,) * 2)
        distance, before = dijkstra(graph, return_predecessors=True)
        used, at = np.zeros((len(self.trips), len(costs))), self.destination.copy()
        while len(away := np.flatnonzero(at != self.origin)):
            previous = before[self.origin[away], at[away]]
            used[away, self.link[previous, at[away]]], at[away] = 1, previous
        return distance[self.origin, self.destination], used

    def gap(self, volume, costs):
        """The relative gap: the share of all cost that shortest paths would save."""
        return 1 - self.trips @ self.shortest(costs)[0] / (volume @ costs)

    def _add(self, paths, costs):
        """Each trip's path in `paths` [trips, links], if it beats all in use; drop those unused."""
        kept, least = self.flow > 0, np.full(len(paths), np.inf)
        np.minimum.at(least, self.pair[kept], self.paths[kept] @ costs)
        new = np.flatnonzero(paths @ costs < least * (1 - 1e-13))
        first = self.trips[new] * (not len(self.flow))
        self.paths = np.vstack([self.paths[kept], paths[new]])
        self.pair, self.flow = np.r_[self.pair[kept], new], np.r_[self.flow[kept], first]

    def _shift(self, times):
        """Move flow between each trip's busiest path and its others."""
        order = np.lexsort((-self.flow, self.pair))
        busiest = order[np.unique(self.pair[order], return_index=True)[1]]
        others = np.setdiff1d(order, busiest)
        pair, flow, volume = self.pair[others], self.flow[others], self.flow @ self.paths
        change, (costs, slopes) = self.paths[others] - self.paths[busiest[pair]], times(volume)
        excess, hessian = change @ costs, (change * slopes) @ change.T
        # The damped Newton step that overdraws none is a non-negative least-squares fit.
        root = np.linalg.cholesky(
            hessian + np.diag(_DAMPING * (np.diag(hessian) + _DAMPING * slopes.mean()))
        )
        left = nnls(
            root.T, root.T @ flow - solve_triangular(root, excess, lower=True), maxiter=10**5
        )[0]
        taken = np.bincount(pair, left - flow, len(busiest))
        step = (flow - left) / np.maximum(taken / self.flow[busiest], 1)[pair]
        if excess @ step < excess @ (flow - left) / (
            share := max((taken / self.flow[busiest]).max(), 1)
        ):
            step = (flow - left) / share
        move, low, high = step @ change, 0.0, 1.0
        for _ in range(12 * (times(volume - move)[0] @ move < -0.1 * excess @ step)):
            middle = (low + high) / 2
            low, high = (
                (middle, high) if times(volume - middle * move)[0] @ move > 0 else (low, middle)
            )
        self.flow[others] = flow - high * step
        self.flow[busiest] = np.maximum(
            self.trips - np.bincount(pair, self.flow[others], len(busiest)), 0
        )

    def solve(self, times, tolerance=1e-12):
        """The link volumes, where `times(volume)` gives each link's cost and that cost's slope."""
        for _ in range(2000):
            volume = self.flow @ self.paths
            costs = times(volume)[0]
            least, base = self.shortest(costs)
            if len(self.flow) and 1 - self.trips @ least / (volume @ costs) < tolerance:
                return volume
            self._add(base, costs)
            if len(self.flow) > len(self.trips):
                self._shift(times)
        raise RuntimeError("The equilibrium has not converged.")

    def roughly(self, times, steps=60):
        """The link volumes to a few percent, by the method of successive averages."""
        volume = np.zeros(len(self.tail))
        for step in range(steps):
            volume += (self.trips @ self.shortest(times(volume)[0])[1] - volume) * 2 / (step + 2)
        return volume

    def by_origin(self):
        """The last answer as flows [nodes, links] from each origin."""
        flows = np.zeros((self.nodes, len(self.tail)))
        np.add.at(flows, self.origin[self.pair], self.flow[:, None] * self.paths)
        return flows
