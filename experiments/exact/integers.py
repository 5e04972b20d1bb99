"""Integer followers: general programs, and knapsacks and assignments under interdiction."""

import jax.numpy as jnp
import numpy as np
from scipy.optimize import linear_sum_assignment, milp

import ccbmo_jax as cc

_HIGH, _ROWS = 10, 4


def _best(cost, matrix, limits, high):
    options = {"mip_rel_gap": 0}
    return milp(
        cost,
        integrality=1,
        bounds=(0, high),
        constraints=(matrix, -np.inf, limits),
        options=options,
    )


def _joint(name):
    return lambda x, y, p: p[name] @ jnp.concatenate([x, y]) - p.get(f"{name} limit", 0)


_WISH, _OWN, _SHARED = map(_joint, ("wish", "own", "shared"))


def _cost(x, y, p):
    return p["cost"] @ y


class General:
    """`size` integers at each level, with data in the ranges of Xu and Wang (2014).

    The leader's rows hold y only if they are `coupled`.
    """

    maximize = False

    def __init__(self, seed, size, coupled):
        rng, rows = np.random.default_rng([seed, size]), max(2 * size // 5, _ROWS)
        own, shared = rng.integers(0, 11, (2, rows, 2 * size))
        own[:, size:] *= coupled
        self.size, self.p = (
            size,
            {
                "wish": rng.integers(-50, 51, 2 * size) * 1.0,
                "cost": rng.integers(-50, 51, size) * 1.0,
                "own": own * 1.0,
                "own limit": rng.integers(30, 131, rows) * 1.0,
                "shared": shared * 1.0,
                "shared limit": rng.integers(10, 111, rows) * 1.0,
            },
        )

    def problem(self):
        rows = {"upper_constraints": _OWN, "lower_constraints": _SHARED}
        bounds = [[(0, _HIGH)] * self.size] * 2
        return cc.Problem(
            _WISH, _cost, *bounds, **rows, x_integer=True, y_integer=True, params=self.p
        )

    def optimum(self):
        """By the cuts of Lozano and Smith (2017), with a binary for each row and answer."""
        p, n = self.p, self.size
        matrix, limits = (
            np.vstack([p["own"], p["shared"]]),
            np.r_[p["own limit"], p["shared limit"]],
        )
        in_x, in_y, count = p["shared"][:, :n], p["shared"][:, n:], len(p["shared"])
        big = _HIGH * np.abs(p["cost"]).sum()
        while True:
            flags = matrix.shape[1] - 2 * n
            found = _best(
                np.pad(p["wish"], (0, flags)), matrix, limits, np.repeat([_HIGH, 1], [2 * n, flags])
            )
            x, y = np.rint(found.x[: 2 * n]).reshape(2, n)
            answer = np.rint(_best(p["cost"], in_y, p["shared limit"] - in_x @ x, _HIGH).x)
            if p["cost"] @ y == p["cost"] @ answer:
                return (p["wish"] @ np.r_[x, y],) * 2
            beyond = np.diag(p["shared limit"] - in_y @ answer + 1)
            broken = np.hstack([-in_x, np.zeros((count, n + flags)), beyond])
            cut = np.r_[np.zeros(n), p["cost"], np.zeros(flags), np.full(count, -big)]
            matrix = np.vstack([np.pad(matrix, ((0, 0), (0, count))), broken, cut])
            limits = np.r_[limits, np.zeros(count), p["cost"] @ answer]


def _budget(x, y, p):
    return p["price"] @ x - p["budget"]


def _removed(x, y, p):
    return x + y - 1


def _assigned(x, y, p):
    table = y.reshape(2 * (round(len(y) ** 0.5),))
    return [table.sum(0) - 1, table.sum(1) - 1]


def _packed(x, y, p):
    return [_removed(x, y, p), p["weight"] @ y - p["capacity"]]


class Interdiction:
    """The leader removes items within a budget, from a knapsack or from an `assignment`."""

    maximize = True  # the follower's cost

    def __init__(self, seed, items, assignment):
        rng = np.random.default_rng([seed, items])
        price, cost, weight = rng.integers(1, 101, (3, items)) * 1.0
        budget = np.rint(rng.uniform(0.06, 0.14) * price.sum() * 25 / items)
        self.assignment, self.p = (
            assignment,
            {
                "price": price,
                "budget": min(budget, np.sort(price)[:8].sum()),
                "cost": cost if assignment else -cost,
                "weight": weight,
                "capacity": np.rint(rng.uniform(0.2, 0.6) * weight.sum()),
            },
        )

    def problem(self):
        rows = {"lower_constraints": _packed}
        if self.assignment:
            rows = {"lower_constraints": _removed, "lower_equalities": _assigned}
        bounds = [[(0, 1)] * len(self.p["price"])] * 2
        whole = {"x_integer": True, "y_integer": True}
        return cc.Problem(
            _cost,
            _cost,
            *bounds,
            **rows,
            **whole,
            upper_constraints=_budget,
            upper_maximize=True,
            params=self.p,
        )

    def _answer(self, removed):
        """The follower's cost and its items; None if no assignment is left."""
        p = self.p
        if self.assignment:
            side = round(len(removed) ** 0.5)
            table = np.where(removed, 1e9, p["cost"]).reshape(side, side)
            rows, columns = linear_sum_assignment(table)
            return (
                None
                if table[rows, columns].max() == 1e9
                else (table[rows, columns].sum(), rows * side + columns)
            )
        best, loads = np.zeros(int(p["capacity"]) + 1), np.zeros(int(p["capacity"]) + 1, np.int64)
        for item in np.flatnonzero(~removed & (p["weight"] <= p["capacity"])):
            weight = int(p["weight"][item])
            with_it, marked = best[:-weight] + p["cost"][item], loads[:-weight] | 1 << item
            loads[weight:] = np.where(with_it < best[weight:], marked, loads[weight:])
            best[weight:] = np.minimum(with_it, best[weight:])
        return best[-1], np.flatnonzero(loads[-1] >> np.arange(len(removed)) & 1)

    def optimum(self):
        """Only removing an item of the follower's answer can change it, so branch on those."""
        p, best, waiting = self.p, -np.inf, [(frozenset(), frozenset())]
        while waiting:
            removed, kept = waiting.pop()
            if (found := self._answer(np.isin(range(len(p["price"])), list(removed)))) is None:
                continue
            best, left = max(best, found[0]), p["budget"] - p["price"][list(removed)].sum()
            options = [item for item in found[1] if item not in kept and p["price"][item] <= left]
            waiting += [
                (removed | {item}, kept | set(options[:at])) for at, item in enumerate(options)
            ]
        return best, best
