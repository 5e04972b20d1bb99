"""Quadratic rows in the variables of both levels, as sparse sums of monomials."""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from .._model.forms import polynomial
from .._model.forms.form import Form
from .._model.forms.graph import row_of_entry

_CANCELLED = 1e-12  # of its terms, below which a coefficient is only rounding


class Rows(NamedTuple):
    """`height` rows. Each term is its `value` times two variables, of which -1 stands for 1."""

    height: int
    row: np.ndarray  # [terms]
    first: np.ndarray  # [terms] at most `second`, so it is -1 in a linear term
    second: np.ndarray  # [terms]
    value: np.ndarray  # [terms]

    @classmethod
    def summed(cls, count: int, row: Any, first: Any, second: Any, value: Any) -> "Rows":
        """With like terms added up."""
        row, first, second, value = map(np.ravel, np.broadcast_arrays(row, first, second, value))
        width = int(np.max([first, second], initial=0)) + 2
        pair = (np.minimum(first, second) + 1) * np.int64(width) + np.maximum(first, second) + 1
        keys, place = np.unique(row * np.int64(width**2) + pair, return_inverse=True)
        total, size = (np.bincount(place, part, len(keys)) for part in (value, np.abs(value)))
        kept = ~(np.abs(total) <= _CANCELLED * size)
        row, pair = np.divmod(keys[kept], width**2)
        return cls(count, row, pair // width - 1, pair % width - 1, total[kept])

    @classmethod
    def of_matrix(cls, matrix: Any, columns: Any, constant: Any = 0.0) -> "Rows":
        """`matrix` [height, k] times the variables `columns` [k], plus a `constant` [height]."""
        entries, count = sparse.coo_array(matrix), matrix.shape[0]
        rows = np.append(entries.row, np.arange(count))
        second = np.append(np.asarray(columns, int)[entries.col], np.full(count, -1))
        values = np.append(entries.data, np.broadcast_to(constant, count))
        return cls.summed(count, rows, -1, second, values)

    @property
    def is_linear(self) -> bool:
        return bool((self.first < 0).all())

    @property
    def constant(self) -> np.ndarray:
        """That [height] of each row."""
        return np.bincount(self.row, self.value * (self.second < 0), self.height).astype(float)

    def matrix(self, size: int) -> Any:
        """The linear terms [height, size]."""
        own = (self.first < 0) & (self.second >= 0)
        return sparse.csr_array(
            (self.value[own], (self.row[own], self.second[own])), (self.height, size)
        )

    def only(self, kept: np.ndarray) -> "Rows":
        """With the `kept` [terms] terms alone."""
        return Rows(self.height, *(part[kept] for part in self[1:]))

    def take(self, rows: Any) -> "Rows":
        """Those that an index or a mask picks."""
        return self.mixed(sparse.eye_array(self.height, format="csr")[np.arange(self.height)[rows]])

    def mixed(self, weights: Any) -> "Rows":
        """The sums of these rows with `weights` [new height, height]."""
        terms = np.arange(len(self.row))
        spread = sparse.csr_array((self.value, (self.row, terms)), (self.height, len(terms)))
        found = sparse.coo_array(sparse.csr_array(weights) @ spread)
        factors = self.first[found.col], self.second[found.col]
        return Rows.summed(found.shape[0], found.row, *factors, found.data)

    def times(self, factors: Any) -> "Rows":
        """Each row times its factor [height]."""
        return self._replace(value=self.value * np.broadcast_to(factors, self.height)[self.row])

    def times_variables(self, variables: np.ndarray) -> "Rows":
        """Each linear row times its own of the `variables` [height]."""
        return Rows.summed(self.height, self.row, variables[self.row], self.second, self.value)

    def plus(self, *others: "Rows") -> "Rows":
        return Rows.summed(
            self.height, *map(np.concatenate, list(zip(self, *others, strict=True))[1:])
        )

    def shifted(self, constant: Any) -> "Rows":
        """Plus a `constant` [height]."""
        return self.plus(Rows.summed(self.height, np.arange(self.height), -1, -1, constant))

    def at(self, z: np.ndarray) -> np.ndarray:
        """The values [height] at `z` [n]."""
        z = np.append(z, 1)
        return np.bincount(self.row, self.value * z[self.first] * z[self.second], self.height)

    def substituted(self, origin: np.ndarray, unit: np.ndarray) -> "Rows":
        """In new variables, of which the old ones are `origin` [n] plus `unit` [n] times each."""
        origin, unit, none = np.append(origin, 1), np.append(unit, 0), np.full(len(self.row), -1)
        left, right = (
            (np.stack([none, side]), np.stack([origin[side], unit[side]]))
            for side in (self.first, self.second)
        )
        values = self.value * left[1][:, None] * right[1]
        return Rows.summed(self.height, self.row, left[0][:, None], right[0], values)

    def ranges(self, low: np.ndarray, high: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The least and the most [height] of each row within these bounds [n], term by term."""
        ends = np.column_stack([[low, high], np.ones(2)])
        corners = self.value * ends[:, None, self.first] * ends[:, self.second]
        corners = np.nan_to_num(corners, nan=0, posinf=np.inf, neginf=-np.inf).reshape(4, -1)
        least, most = corners.min(0), corners.max(0)
        return np.bincount(self.row, least, self.height), np.bincount(self.row, most, self.height)


def stacked(*parts: Rows) -> Rows:
    """One below the other."""
    starts = np.cumsum([0, *(part.height for part in parts)])
    rows = [part.row + start for part, start in zip(parts, starts, strict=False)]
    rest = map(np.concatenate, list(zip(*parts, strict=True))[2:])
    return Rows(int(starts[-1]), np.concatenate(rows), *rest)


def _with_constant(side: polynomial.Affine, factors: np.ndarray) -> Any:
    """Its coefficients [n, 1 + variables]."""
    constant = sparse.csr_array((side.constant @ factors)[:, None])
    return sparse.hstack([constant, side.slope.at(factors)], format="csr")


def expanded(form: Form, most: int) -> Rows | None:
    """The quadratic rows of a `form` without x; None if they have over `most` terms."""
    rows, factors = polynomial.quadratic(form, form.rows), form.factors_at(np.zeros((1, 0)))[:, 0]
    linear, left, right = (_with_constant(side, factors) for side in rows[::2] + rows[3:])
    weights = rows.weights.at(factors)
    lengths = [np.diff(side.indptr)[weights.indices].astype(np.int64) for side in (left, right)]
    if linear.nnz + lengths[0] @ lengths[1] > most:
        return None
    # Each weight meets every pair of entries of its two sides.
    sizes = lengths[0] * lengths[1]
    weight = np.repeat(np.arange(weights.nnz), sizes)
    places = np.divmod(
        np.arange(len(weight)) - (np.cumsum(sizes) - sizes)[weight], lengths[1][weight]
    )
    a, b = (
        side.indptr[weights.indices[weight]] + at
        for side, at in zip((left, right), places, strict=True)
    )
    return Rows.summed(
        linear.shape[0],
        np.append(row_of_entry(linear), row_of_entry(weights)[weight]),
        np.append(np.zeros(linear.nnz, int), left.indices[a]) - 1,
        np.append(linear.indices, right.indices[b]) - 1,
        np.append(linear.data, weights.data[weight] * left.data[a] * right.data[b]),
    )
