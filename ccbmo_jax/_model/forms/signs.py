"""Signs in a form: each node's range by interval arithmetic, and which way it moves the rows."""

from typing import Any, NamedTuple

import numpy as np

from .form import ONE, Form, Layer
from .graph import row_of_entry
from .primitives import ELEMENTWISE

_RISING = frozenset(
    "asinh atan ceil copy exp exp2 expm1 floor log log1p logaddexp logistic sign sinh tanh max "  # noqa: SIM905
    "min".split()
)
_BOUNDED = dict.fromkeys(("lt", "le", "gt", "ge", "eq", "ne"), (0, 1)) | {
    "sin": (-1, 1),
    "cos": (-1, 1),
    "cosh": (1, np.inf),
    "abs": (0, np.inf),
}


class Ranges(NamedTuple):
    """Bounds on some values."""

    low: np.ndarray
    high: np.ndarray

    def of(self, matrix: Any) -> "Ranges":
        """Those of the rows of `matrix` [n, nodes]."""
        ends = _corners(matrix.data * side[matrix.indices] for side in self)
        row = row_of_entry(matrix)
        return Ranges(*(np.bincount(row, side, matrix.shape[0]) for side in ends))


def _corners(values: Any) -> Ranges:
    table = np.nan_to_num(list(values), nan=0, posinf=np.inf, neginf=-np.inf)  # 0 times infinity
    return Ranges(table.min(0), table.max(0))


def _power(base: Ranges, exponent: np.ndarray) -> Ranges:
    low = np.where(exponent % 1 == 0, base.low, np.maximum(base.low, 0))
    found = _corners(end**exponent for end in (low, base.high, np.clip(0, low, base.high)))
    pole = (exponent < 0) & (low < 0) & (base.high >= 0)
    return Ranges(np.where(pole, -np.inf, found.low), np.where(pole, np.inf, found.high))


def _range(layer: Layer, given: list[Ranges]) -> tuple[Any, Any]:
    name = layer.operation
    if name == "power":
        return _power(given[0], layer.detail)
    if name == "mul":
        return _corners(a * b for a in given[0] for b in given[1])
    if name == "pow":
        found, positive = _corners(a**b for a in given[0] for b in given[1]), given[0].low >= 0
        return np.where(positive, found.low, -np.inf), np.where(positive, found.high, np.inf)
    if name == "select_n" and len(given) > 1:
        return _corners(end for case in given[1:] for end in case)
    if name == "max":
        low, high = np.max(given, 0)
        opposite = len(given) == 2 and not (layer.arguments[0] + layer.arguments[1]).nnz
        return np.maximum(low, 0) if opposite else low, high
    if name in _RISING and len(given) == 1 + (name in ("min", "logaddexp")):
        return tuple(ELEMENTWISE[name](*side) for side in zip(*given, strict=True))
    return _BOUNDED.get(name, (-np.inf, np.inf))


def ranges(form: Form, low: np.ndarray, high: np.ndarray) -> Ranges:
    """Of all nodes, for x and y between `low` and `high` [Dx + Dy]."""
    found = Ranges(*np.ones((2, len(form.factor))))
    found.low[form.x.start : form.y.stop], found.high[form.x.start : form.y.stop] = low, high
    with np.errstate(all="ignore"):
        for layer in form.layers:
            low, high = _range(layer, list(map(found.of, layer.arguments)))
            found.low[layer.nodes] = np.where(np.isnan(low), -np.inf, low)
            found.high[layer.nodes] = np.where(np.isnan(high), np.inf, high)
    return found


class Effect(NamedTuple):
    """Whether a rise in each of some values may raise a row, and whether it may lower one."""

    raises: Any
    lowers: Any

    def then(self, outer: "Effect") -> "Effect":
        """This effect on values that have the `outer` one."""
        return Effect(
            (self.raises & outer.raises) | (self.lowers & outer.lowers),
            (self.raises & outer.lowers) | (self.lowers & outer.raises),
        )


def _slope(layer: Layer, given: list[Ranges], at: int) -> Effect:
    """Of the argument `at` on its atom."""
    name, own = layer.operation, given[at]
    if name == "mul" and len(given) == 2:
        return Effect(given[1 - at].high > 0, given[1 - at].low < 0)
    if name in ("power", "cosh"):
        exponent = layer.detail if name == "power" else 2
        turns = (exponent % 2 == 0) & (own.low < 0)
        pole = (exponent < 0) & (own.low < 0)
        return Effect((exponent > 0) | pole, (exponent < 0) | turns)
    return Effect(True, name not in _RISING)


def effects(form: Form, known: Ranges, rows: Any, equality: np.ndarray) -> Effect:
    """Of each symbol [nodes] on `rows` [K, nodes]. An `equality` [K] acts both ways."""
    found = Effect(*np.zeros((2, len(form.factor)), bool))

    def pass_down(matrix: Any, outer: Effect) -> None:
        row, factor, symbol = (
            row_of_entry(matrix),
            *(n[matrix.indices] for n in (form.factor, form.symbol)),
        )
        ends = _corners(matrix.data * side[factor] for side in known)
        each = Effect(*(np.broadcast_to(flags, matrix.shape[0])[row] for flags in outer))
        for flags, new in zip(found, Effect(ends.high > 0, ends.low < 0).then(each), strict=True):
            flags[symbol[new & (symbol != ONE)]] = True

    with np.errstate(all="ignore"):
        pass_down(rows, Effect(True, equality))
        for layer in reversed(form.atoms):
            given = list(map(known.of, layer.arguments))
            own = Effect(found.raises[layer.nodes], found.lowers[layer.nodes])
            for at, matrix in enumerate(layer.arguments):
                pass_down(matrix, _slope(layer, given, at).then(own))
    return found
