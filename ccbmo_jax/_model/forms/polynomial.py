"""The coefficients in y of linear and quadratic rows, as functions of x, sparse and in float64."""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ..degrees import Degree
from .convexity import degrees, largest, quadratic_sides
from .form import ONE, Form
from .graph import row_of_entry


class Coefficients(NamedTuple):
    """A sparse matrix whose entries, in the order of its rows, are `terms` times the factors."""

    row: np.ndarray  # [entries]
    column: np.ndarray  # [entries]
    terms: Any  # [entries, nodes]
    shape: tuple[int, int]

    @property
    def varies(self) -> np.ndarray:
        """Which entries depend on x."""
        return largest(self.terms, np.arange(self.terms.shape[1])) != ONE

    def at(self, factors: np.ndarray) -> Any:
        """The matrix for these `factors` [nodes]."""
        ends = np.searchsorted(self.row, np.arange(self.shape[0] + 1))
        return sparse.csr_array((self.terms @ factors, self.column, ends), self.shape)


def _coefficients(form: Form, matrix: Any, symbols: np.ndarray) -> Coefficients:
    """Those of the sorted `symbols` in the rows of `matrix` [n, nodes]."""
    symbol, width = form.symbol[matrix.indices], max(len(symbols), 1)
    used = np.isin(symbol, symbols)
    keys = row_of_entry(matrix)[used] * width + np.searchsorted(symbols, symbol[used])
    keys, place = np.unique(keys, return_inverse=True)
    where = place, form.factor[matrix.indices[used]]
    terms = sparse.csr_array((matrix.data[used], where), (len(keys), len(form.factor)))
    return Coefficients(keys // width, keys % width, terms, (matrix.shape[0], len(symbols)))


class Affine(NamedTuple):
    """n rows, each `slope` y plus `constant`."""

    slope: Coefficients  # [n, Dy]
    constant: Any  # [n, nodes] times the factors


def affine(form: Form, matrix: Any) -> Affine:
    """The linear part of the rows `matrix` [n, nodes]."""
    constant = sparse.csr_array(matrix * (form.symbol == ONE))
    constant.eliminate_zeros()
    return Affine(_coefficients(form, matrix, np.arange(form.y.start, form.y.stop)), constant)


class Quadratic(NamedTuple):
    """M rows, each `linear` plus `weights` times the products of `left` and `right`."""

    linear: Affine
    weights: Coefficients  # [M, P]
    left: Affine  # [P]
    right: Affine

    @property
    def is_fixed(self) -> bool:
        """Whether the rows are linear, with slopes that do not depend on x."""
        return not (self.weights.shape[1] or self.linear.slope.varies.any())

    def at(self, factors: np.ndarray, blend: np.ndarray) -> tuple[np.ndarray, Any]:
        """The slope [Dy] at 0 and the sparse Hessian, or None, of the rows summed with `blend`."""
        slope = self.linear.slope
        cost = np.bincount(slope.column, blend[slope.row] * (slope.terms @ factors), slope.shape[1])
        cost = cost.astype(float, copy=False)  # without entries it is whole
        if not self.weights.shape[1] or not (weights := blend @ self.weights.at(factors)).any():
            return cost, None
        left, right = self.left.slope.at(factors), self.right.slope.at(factors)
        cost = cost + (weights * (self.right.constant @ factors)) @ left
        cost = cost + (weights * (self.left.constant @ factors)) @ right
        half = left.T @ (right * weights[:, None])
        return cost, sparse.csc_array(half + half.T)


def quadratic(form: Form, matrix: Any) -> Quadratic:
    """The rows `matrix` [M, nodes], whose degree is at most 2."""
    symbols = np.unique(form.symbol[matrix.indices])
    products = symbols[degrees(form)[symbols] == Degree.QUADRATIC]
    left, right = (affine(form, side) for side in quadratic_sides(form, products))
    return Quadratic(affine(form, matrix), _coefficients(form, matrix, products), left, right)
