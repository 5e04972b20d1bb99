"""Sparse programs, and a level's constraints as one for each x."""

import enum
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ..._model.forms import polynomial
from ..._model.forms.form import Form


class Status(enum.IntEnum):
    """How a solve has ended."""

    OPTIMAL = 0
    INFEASIBLE = 1
    UNBOUNDED = 2
    UNSOLVED = 3  # it was given up
    LATE = 4  # it was not begun


class Program(NamedTuple):
    """Minimise `cost` z + z `hessian` z / 2, with `matrix` z and z within their bounds."""

    cost: np.ndarray  # [n]
    hessian: Any  # sparse [n, n], or None
    matrix: Any  # sparse [m, n]
    row_low: np.ndarray  # [m]
    row_high: np.ndarray
    low: np.ndarray  # [n]
    high: np.ndarray

    def slope(self, z: np.ndarray) -> np.ndarray:
        """That [n] of the cost."""
        return self.cost if self.hessian is None else self.cost + self.hessian @ z

    def rise(self, old: np.ndarray, new: np.ndarray) -> tuple[float, float]:
        """How much more `new` [n] costs than `old` [n], and the size of the terms that differ."""
        slope = self.slope((old + new) / 2)
        return slope @ (new - old), np.abs(slope) @ np.abs(new - old)

    def breaks(self, z: np.ndarray, share: float) -> bool:
        """Whether `z` [n] breaks a row or a bound by more than this `share` of its terms."""
        rows, terms = np.append(self.matrix @ z, z), np.append(abs(self.matrix) @ np.abs(z), 0 * z)
        low, high = np.append(self.row_low, self.low), np.append(self.row_high, self.high)
        least = np.finfo(float).eps ** 0.75 * np.abs(z).max(initial=0)
        return not (
            np.maximum(low - rows, rows - high) <= share * (terms + np.abs(rows)) + least
        ).all()

    def with_rows(self, matrix: Any, low: Any, high: Any) -> "Program":
        """With these further rows."""
        sides = (np.broadcast_to(side, matrix.shape[0]) for side in (low, high))
        row_low, row_high = map(np.append, (self.row_low, self.row_high), sides)
        both = sparse.vstack([self.matrix, sparse.csr_array(matrix)], format="csr")
        return self._replace(matrix=both, row_low=row_low, row_high=row_high)


class Solution(NamedTuple):
    """Prices are positive at a low bound and negative at a high one."""

    status: Status
    z: Any = None  # [n]
    row_prices: Any = None  # [m]
    prices: Any = None  # [n]


class Constraints:
    """The linear rows `matrix` [C, nodes] of a `form`. One on a lone variable becomes its bound.

    The variables have `bounds` [n, 2], and an `equality` [C] may be off by `tolerance`.
    """

    def __init__(
        self, form: Form, matrix: Any, equality: np.ndarray, bounds: np.ndarray, tolerance: float
    ) -> None:
        self._bounds, self._rows = bounds, polynomial.affine(form, matrix)
        self._equality, self._tolerance = equality[:, None], tolerance
        slope = self._rows.slope
        lone = (np.bincount(slope.row, minlength=len(equality))[slope.row] == 1) & ~slope.varies
        self._lone = slope.row[lone], slope.column[lone], slope.terms[lone].sum(1)[:, None]
        self.general = np.setdiff1d(np.arange(len(equality)), slope.row[lone])
        self._slope = polynomial.affine(form, matrix[self.general]).slope
        self._fixed = None if slope.varies.any() else self._slope.at(np.ones(len(form.factor)))

    def at(self, factors: np.ndarray) -> list[Program | None]:
        """Without a cost, for each of `factors` [nodes, B]; None where a number is not finite."""
        room = -(self._rows.constant @ factors)
        low = np.where(self._equality, room - self._tolerance, -np.inf)
        high = room + self._tolerance * self._equality
        row, column, slope = self._lone
        ends = np.sort([low[row] / slope, high[row] / slope], 0)
        least, most = (np.repeat(side[:, None], room.shape[1], 1) for side in self._bounds.T)
        np.maximum.at(least, column, ends[0])
        np.minimum.at(most, column, ends[1])
        sides = [
            np.ascontiguousarray(s.T) for s in (low[self.general], high[self.general], least, most)
        ]
        programs: list[Program | None] = []
        for at, finite in enumerate(np.isfinite(room).all(0)):
            matrix = self._slope.at(factors[:, at]) if self._fixed is None else self._fixed
            finite &= self._fixed is not None or np.isfinite(matrix.data).all()
            one = Program(np.zeros(len(least)), None, matrix, *(side[at] for side in sides))
            programs.append(one if finite else None)
        return programs
