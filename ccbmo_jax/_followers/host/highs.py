"""HiGHS, silent, and kept warm from one linear program to the next."""

from typing import Any

import numpy as np

from .programs import Program, Solution, Status

_MOST_NODES = 100_000  # of one branch and bound, so that a run ends and is repeatable
TOLERANCE = 1e-9
_SMALL = 2**16  # entries of a matrix whose dense products are the quicker
_ZERO = 1e-11  # beside the largest variable, what is only rounding
_OPTIONS = {
    "output_flag": False,
    "threads": 1,
    "primal_feasibility_tolerance": TOLERANCE,
    "dual_feasibility_tolerance": TOLERANCE / 10,
    "mip_feasibility_tolerance": 1e-8,
    "mip_rel_gap": 0.0,
    "mip_abs_gap": TOLERANCE,
    "mip_max_nodes": _MOST_NODES,
    "small_matrix_value": 1e-12,
    "simplex_strategy": 0,  # primal after new costs, and dual after new bounds
}


def cost_unit(cost: np.ndarray) -> float:
    """A power of two, of the size of the smaller costs: a penalty must not drown them."""
    sizes = np.abs(cost[cost != 0])
    if not len(sizes):
        return 1.0
    middle = np.partition(sizes, len(sizes) // 4)[len(sizes) // 4]
    return np.ldexp(1.0, np.frexp(max(middle, 1e-12 * sizes.max()))[1] - 1)


class Highs:
    """It changes only what differs from the last program, and so starts from that one's basis."""

    def __init__(self) -> None:
        import highspy  # slow to import

        self._api = highspy
        self._highs: Any = highspy.Highs()
        self._last: Program | None = None
        self._costs: tuple[Any, ...] = (None,)  # the last as given, its unit, and in that unit
        self._transposed: tuple[Any, ...] = (
            None,
        )  # a matrix, and it and its transpose for products
        for name, value in _OPTIONS.items():
            self._highs.setOptionValue(name, value)
        ends = highspy.HighsModelStatus
        self._statuses = {
            ends.kOptimal: Status.OPTIMAL,
            ends.kInfeasible: Status.INFEASIBLE,
            ends.kUnbounded: Status.UNBOUNDED,
        }

    def _load(self, program: Program, whole: np.ndarray | None) -> None:
        matrix, last = program.matrix, self._last
        alike = whole is None and last is not None and last.matrix.shape == matrix.shape
        basis = self._highs.getBasis() if alike else None
        kinds = np.zeros(len(program.low), np.int32) if whole is None else whole.astype(np.int32)
        self._highs.passModel(
            *matrix.shape[::-1],
            matrix.nnz,
            int(self._api.MatrixFormat.kRowwise),
            int(self._api.ObjSense.kMinimize),
            0.0,
            program.cost,
            program.low,
            program.high,
            program.row_low,
            program.row_high,
            matrix.indptr[:-1].astype(np.int32),
            matrix.indices.astype(np.int32),
            matrix.data,
            kinds,
        )
        if basis is not None and basis.valid:
            self._highs.setBasis(basis)

    def _change(self, new: Program, old: Program) -> None:
        if new.cost is not old.cost and len(at := (new.cost != old.cost).nonzero()[0]):
            self._highs.changeColsCost(len(at), at, new.cost[at])
        if len(at := ((new.low != old.low) | (new.high != old.high)).nonzero()[0]):
            self._highs.changeColsBounds(len(at), at, new.low[at], new.high[at])
        if len(at := ((new.row_low != old.row_low) | (new.row_high != old.row_high)).nonzero()[0]):
            self._highs.changeRowsBounds(len(at), at, new.row_low[at], new.row_high[at])

    def _run(self) -> Status:
        self._highs.run()
        return self._statuses.get(self._highs.getModelStatus(), Status.UNSOLVED)

    def solve(self, program: Program, whole: Any = None, priced: bool = True) -> Solution:
        """The optimum of a linear `program`, whose `whole` [n] variables are integers."""
        if (crossed := (program.low - program.high).max()) > 0:
            if crossed > TOLERANCE:
                return Solution(Status.INFEASIBLE)
            program = program._replace(high=np.maximum(program.low, program.high))
        if program.cost is not self._costs[0]:
            self._costs = program.cost, (unit := cost_unit(program.cost)), program.cost / unit
        unit, program = self._costs[1], program._replace(cost=self._costs[2])
        if whole is None and self._last is not None and self._last.matrix is program.matrix:
            self._change(program, self._last)
        else:
            self._load(program, whole)
        self._last = program if whole is None else None
        if (status := self._run()) == Status.UNSOLVED and whole is None:
            self._highs.clearSolver()  # a basis from elsewhere can be too ill-conditioned
            status = self._run()
        if status != Status.OPTIMAL:
            return Solution(status)
        found = self._highs.getSolution()
        z = np.array(found.col_value)
        sizes = np.abs(z)
        z[sizes < min(_ZERO * sizes.max(), TOLERANCE)] = 0
        if whole is not None or not priced:
            return Solution(status, z)
        return Solution(status, z, unit * np.array(found.row_dual), unit * np.array(found.col_dual))

    def also_minimises(self, cost: np.ndarray, z: np.ndarray) -> bool:
        """Whether the basis of the last answer `z` [n] is optimal for this `cost` [n] too.

        The cost is in its own unit.
        """
        assert self._last is not None
        _, _, matrix, row_low, row_high, low, high = self._last
        if not matrix.nnz:  # HiGHS then has no basis to solve with
            return False
        if matrix is not self._transposed[0]:
            small = matrix.shape[0] * matrix.shape[1] <= _SMALL
            self._transposed = (
                matrix,
                *((dense := matrix.toarray(), dense.T) if small else (matrix, matrix.T.tocsr())),
            )
        basic = self._highs.getBasicVariables()[1]
        row_prices = self._highs.getBasisTransposeSolve(cost[np.maximum(basic, 0)] * (basic >= 0))[
            1
        ]
        prices, values = cost - self._transposed[2] @ row_prices, self._transposed[1] @ z
        # Whatever has a price must be on the bound that the price presses it to.
        at, rows = (
            (np.abs(prices) > TOLERANCE).nonzero(),
            (np.abs(row_prices) > TOLERANCE).nonzero(),
        )
        if (z[at] != np.where(prices[at] > 0, low[at], high[at])).any():
            return False
        bound = np.where(row_prices[rows] > 0, row_low[rows], row_high[rows])
        return bool((np.abs(values[rows] - bound) <= TOLERANCE * (1 + np.abs(values[rows]))).all())
