"""A level as a factorable program (McCormick, 1976): sparse sums, and operations on their entries.

Its nodes are the number 1, then x, then y, and then the results of its layers. Each node is a
factor, which depends on x alone, times a symbol: 1, a y, or an atom that is not linear in y.
"""

import dataclasses
from typing import Any, NamedTuple

import jax
import numpy as np

from .primitives import ELEMENTWISE, evaluated

ONE = 0  # the node of the number 1
OPAQUE = "opaque"  # an operation that is known only by what it depends on


class Layer(NamedTuple):
    """One operation on each row of its `arguments`, which are sparse matrices [n, nodes]."""

    operation: str  # as JAX names it; an atom "max" takes any number of arguments
    arguments: tuple[Any, ...]
    nodes: slice  # of its n results
    is_atom: bool
    detail: Any = None  # a power's exponents [n]; an opaque factor's jaxpr, equation and result


class Operation(NamedTuple):
    """An equation of the trace that is not linear in y."""

    results: Any  # [n, nodes] all of them
    kink: Layer | None  # if it is a maximum, or the negative of one
    pieces: Any  # how the kink's arguments follow from the equation's: see `kinks.Kink`


@dataclasses.dataclass(frozen=True, eq=False)
class Form:
    """The K rows of a level: its minimised objectives, then its constraints."""

    rows: Any  # [K, nodes]
    layers: list[Layer]
    factor: np.ndarray  # [nodes]
    symbol: np.ndarray  # [nodes]
    x: slice  # of the nodes
    y: slice
    operations: list[Operation]  # in the order of `flat.is_numbered`

    @property
    def atoms(self) -> list[Layer]:
        """The layers that are not linear in y."""
        return [layer for layer in self.layers if layer.is_atom]

    @property
    def factors(self) -> list[Layer]:
        """The layers that depend on x alone."""
        return [one for one in self.layers if (self.symbol[one.nodes][:1] == ONE).any()]

    def factors_at(self, x: np.ndarray) -> np.ndarray:
        """The values [nodes, B] of the factors at `x` [B, Dx]; 0 for all other nodes."""
        values = np.zeros((len(self.factor), len(x)))
        values[ONE], values[self.x] = 1, x.T
        with np.errstate(all="ignore"):
            for layer in self.factors:
                given = [matrix @ values[: matrix.shape[1]] for matrix in layer.arguments]
                values[layer.nodes] = _applied(layer, given)
        return values


def _applied(layer: Layer, given: list[np.ndarray]) -> np.ndarray:
    if layer.operation == "power":
        return given[0] ** layer.detail[:, None]
    if layer.operation != OPAQUE:
        return ELEMENTWISE[layer.operation](*given)
    jaxpr, equation, result = layer.detail
    types, found = [atom.aval for atom in equation.invars], []
    with jax.enable_x64():
        for point in zip(*(part.T for part in given), strict=True):
            inputs = [v.reshape(t.shape).astype(t.dtype) for v, t in zip(point, types, strict=True)]
            found.append(np.ravel(evaluated(jaxpr, equation, inputs)[result]))
    return np.array(found, float).T
