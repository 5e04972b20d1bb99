"""Metabolic networks: a cell grows as fast as it can, and the leader removes reactions."""

import time

import highspy
import numpy as np
from scipy import sparse
from scipy.optimize import linprog

import ccbmo_jax as cc

CANDIDATES, MOST_REMOVED, UPTAKE, FASTEST = 70, 3, 10.0, 1000.0
GROWTH, PRODUCT = 0, 1  # reactions


def _stoichiometry(rng, reactions):
    """Every metabolite can be made from the first, along several routes with side products."""
    count = reactions * 6 // 10
    matrix, column = np.zeros((count, reactions)), iter(range(3, reactions))
    matrix[rng.choice(np.arange(1, count), 8, False), GROWTH] = -rng.uniform(0.05, 2, 8).round(3)
    matrix[count - 1, PRODUCT], matrix[0, 2] = -1, 1
    for leaving in rng.choice(np.arange(1, count), reactions // 8, False):
        matrix[leaving, next(column)] = -1
    for made, at in zip(
        [*range(1, count), *rng.integers(1, count, reactions)], column, strict=False
    ):
        used = rng.integers(max(made - 12, 0), made) if rng.random() < 0.8 else rng.integers(made)
        matrix[[used, made], at] = -1, rng.choice([1, 1, 1, 0.5])
        if rng.random() < 0.3:
            side = rng.choice([count - 1, rng.integers(1, count)])
            matrix[side, at] += 0.5 * (side not in (used, made))
            matrix[made, at] = 0.5
    return matrix


def _outcome(x, y, p):
    return [y[PRODUCT], y[GROWTH]]


def _growth(x, y, p):
    return y[GROWTH]


def _balance(x, y, p):
    return p["stoichiometry"] @ y


def _removed(x, y, p):
    return y[p["candidates"]] - FASTEST * (1 - x)


def _few(x, y, p):
    return x.sum() - MOST_REMOVED


class Cell:
    """The leader wants both product and growth. Most fluxes are 0, so the LP is very degenerate."""

    def __init__(self, seed, reactions=100):
        rng = np.random.default_rng(seed)
        self.high = np.where(np.arange(reactions) == 2, UPTAKE, FASTEST)
        self.candidates = np.zeros(0, int)
        while True:
            self.matrix = sparse.csr_array(_stoichiometry(rng, reactions))
            if (flux := self.fluxes(np.zeros(0)))[GROWTH] > 1e-3:
                break
        # Half of the candidates carry flux in the wild type, where so many do.
        order = np.argsort(
            rng.random(reactions - 3) - 0.5 * (flux[3:] > 0) * rng.integers(0, 3, reactions - 3)
        )
        self.candidates = 3 + order[:CANDIDATES]

    def problem(self):
        return cc.Problem(
            _outcome,
            _growth,
            [(0, 1)] * CANDIDATES,
            [(0, high) for high in self.high],
            upper_constraints=_few,
            lower_constraints=_removed,
            lower_equalities=_balance,
            x_integer=True,
            upper_maximize=True,
            lower_maximize=True,
            params={"stoichiometry": self.matrix.toarray(), "candidates": self.candidates},
        )

    def fluxes(self, x):
        """Those of the most growth, and among them of the most product."""
        bounds, axes = np.column_stack([0 * self.high, self.high]), np.eye(2, len(self.high))
        bounds[self.candidates[np.asarray(x) > 0.5], 1] = 0
        balance = {"A_eq": self.matrix, "b_eq": np.zeros(self.matrix.shape[0]), "bounds": bounds}
        most = -linprog(-axes[GROWTH], **balance).fun
        for slack in (1e-10, 1e-9, 1e-8, 1e-7):  # SciPy can find its own optimum infeasible
            bounds[GROWTH, 0] = most * (1 - slack)
            if (found := linprog(-axes[PRODUCT], **balance)).success:
                return found.x
        raise RuntimeError(found.message)

    def bare_loop(self, choices):
        """Followers a CPU second of a warm highspy loop over `choices` [n, CANDIDATES].

        It solves one LP for each and reads its answer. It breaks no tie.
        """
        highs, size, zeros = highspy.Highs(), len(self.high), np.zeros(self.matrix.shape[0])
        highs.silent()
        highs.addVars(size, np.zeros(size), self.high)
        highs.changeColCost(GROWTH, -1)
        entries = self.matrix.nnz, self.matrix.indptr[:-1], self.matrix.indices, self.matrix.data
        highs.addRows(len(zeros), zeros, zeros, *entries)
        highs.run()
        start = time.process_time()
        for x in choices:
            highs.changeColsBounds(CANDIDATES, self.candidates, 0.0 * x, FASTEST * (1.0 - x))
            highs.run()
            np.array(highs.getSolution().col_value)
        return len(choices) / (time.process_time() - start)
