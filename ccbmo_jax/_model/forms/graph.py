"""Building a form: arrays whose entries are sparse sums of nodes, and their products."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from .flat import MOST_ENTRIES
from .form import ONE, Layer
from .primitives import Unreadable


class Sums(NamedTuple):
    """An array that depends on x or y."""

    matrix: Any  # [size, nodes so far]
    shape: tuple[int, ...]
    depends: int  # as `flat` tags it


def single(nodes: np.ndarray, weights: Any = 1.0) -> Any:
    """The matrix whose rows are `weights` [n] times `nodes` [n]."""
    data = np.broadcast_to(weights, nodes.shape).astype(float)
    shape = len(nodes), int(nodes.max(initial=0)) + 1
    matrix = sparse.csr_array((data, nodes.copy(), np.arange(len(nodes) + 1)), shape)
    matrix.eliminate_zeros()
    return matrix


def row_of_entry(matrix: Any) -> np.ndarray:
    """For each stored entry of a CSR `matrix`."""
    return np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))


class Graph:
    """The nodes and layers so far."""

    def __init__(self, dx: int, dy: int) -> None:
        self.x, self.y = slice(1, 1 + dx), slice(1 + dx, 1 + dx + dy)
        nodes = np.arange(self.y.stop)
        self.factor = np.where(nodes < self.y.start, nodes, ONE)
        self.symbol = np.where(nodes < self.y.start, ONE, nodes)
        self.layers: list[Layer] = []

    def wide(self, matrix: Any) -> Any:
        """`matrix` with a column for every node."""
        if matrix.nnz > MOST_ENTRIES:
            raise Unreadable
        shape = matrix.shape[0], len(self.factor)
        parts = matrix.data, matrix.indices, matrix.indptr
        return matrix if matrix.shape == shape else sparse.csr_array(parts, shape)

    def entries(self, value: Any, shape: tuple[int, ...] | None = None) -> Any:
        """The matrix of `value`, which may be constant, broadcast to `shape`."""
        if not isinstance(value, Sums):
            flat = np.ravel(value if shape is None else np.broadcast_to(value, shape))
            return self.wide(single(np.full(len(flat), ONE), flat))
        if shape is None or shape == value.shape:
            return self.wide(value.matrix)
        places = np.arange(value.matrix.shape[0]).reshape(value.shape)
        return self.wide(value.matrix[np.broadcast_to(places, shape).ravel()])

    def stacked(self, matrices: Sequence[Any]) -> Any:
        """One below the other."""
        return sparse.vstack(list(map(self.wide, matrices)), format="csr")

    def total(self, *matrices: Any) -> Any:
        """Their sum."""
        first, *rest = map(self.wide, matrices)
        return sum(rest, first)

    def _add(self, layer: Layer, factor: Any, symbol: Any) -> None:
        size = layer.nodes.stop - layer.nodes.start
        self.factor = np.append(self.factor, np.broadcast_to(factor, size))
        self.symbol = np.append(self.symbol, np.broadcast_to(symbol, size))
        self.layers.append(layer)

    def layer(
        self,
        operation: str,
        arguments: Sequence[Any],
        is_atom: bool,
        detail: Any = None,
        size: Any = None,
    ) -> Any:
        """The matrix of a new layer's results, of which there are as many as rows by default."""
        start = len(self.factor)
        nodes = np.arange(start, start + (arguments[0].shape[0] if size is None else size))
        layer = Layer(
            operation, tuple(arguments), slice(start, start + len(nodes)), is_atom, detail
        )
        self._add(layer, *((ONE, nodes) if is_atom else (nodes, ONE)))
        return single(nodes)

    def _products(self, factors: np.ndarray, others: np.ndarray) -> np.ndarray:
        """The nodes [n] of `factors` [n] times `others` [n], which are factors or symbols."""
        found, new = np.maximum(factors, others), (factors != ONE) & (others != ONE)
        if new.any():
            start = len(self.factor)
            pairs, place = np.unique(factors[new] * start + others[new], return_inverse=True)
            left, right = np.divmod(pairs, start)
            nodes, symbol = slice(start, start + len(pairs)), self.symbol[right]
            factor = np.where(symbol == ONE, start + np.arange(len(pairs)), left)
            self._add(Layer("mul", (single(left), single(right)), nodes, False), factor, symbol)
            found[new] = start + place
        return found

    def _scaled(self, factors: Any, values: Any) -> Any:
        """Rows `factors`, which depend on x alone, times rows `values`."""
        counts = np.diff(factors.indptr)
        if (counts > 1).any():
            sums = counts > 1
            named = self.layer("copy", [factors[sums]], False)
            order = np.argsort(np.argsort(sums, kind="stable"))
            factors = self.stacked([factors[~sums], named])[order]
        node, weight = np.full(len(counts), ONE), np.zeros(len(counts))
        node[counts > 0], weight[counts > 0] = factors.indices, factors.data
        row = row_of_entry(values)
        factor = self._products(node[row], self.factor[values.indices])
        columns = self._products(factor, self.symbol[values.indices])
        shape = len(counts), len(self.factor)
        found = sparse.csr_array((values.data * weight[row], (row, columns)), shape)
        found.eliminate_zeros()
        return found

    def holds_y(self, matrix: Any) -> np.ndarray:
        """Which rows [n] depend on y."""
        rows = row_of_entry(matrix)[self.symbol[matrix.indices] != ONE]
        return np.bincount(rows, minlength=matrix.shape[0]) > 0

    def power(self, base: Any, exponent: Any) -> Any:
        """Each row of `base` to its `exponent` [n]."""
        exponent = np.broadcast_to(exponent, base.shape[0]).astype(float)
        if (exponent == 1).all():
            return base
        return self.layer("power", [base], bool(self.holds_y(base).any()), exponent)

    def product(self, left: Any, right: Any) -> Any:
        """Of two matrices' rows."""
        left, right = self.wide(left), self.wide(right)
        in_left, in_right = self.holds_y(left), self.holds_y(right)
        # The side that scales the other is the one without y, or else the shorter.
        shorter = np.diff(left.indptr) <= np.diff(right.indptr)
        kind = np.where(in_left | in_right, in_left + 1 * (in_left & in_right), ~shorter)
        parts = []
        for one in np.unique(kind):
            a, b = (side if (kind == one).all() else side[kind == one] for side in (left, right))
            if one < 2:
                parts.append(self._scaled(*((a, b), (b, a))[one]))
            else:
                parts.append(self.layer("mul", [a, b], True) if (a != b).nnz else self.power(a, 2))
        if len(parts) < 2:
            return parts[0] if parts else left
        return self.stacked(parts)[np.argsort(np.argsort(kind, kind="stable"))]
