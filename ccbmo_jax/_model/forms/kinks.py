"""Convex kinks as extra variables and rows: the epigraph form (Grant and Boyd, 2008)."""

import dataclasses
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from .flat import replayed


class Pieces(NamedTuple):
    """How an operation is `sign` times the largest of some pieces."""

    primitive: str
    sign: int
    axes: tuple[int, ...]  # of a reduction

    def of(self, numpy: Any, inputs: Sequence[Any], shape: tuple[int, ...]) -> Any:
        """The pieces [k, n] from the operation's `inputs`, for n results of this `shape`."""
        if self.axes or self.primitive.startswith("reduce"):
            table = numpy.moveaxis(inputs[0], self.axes, range(len(self.axes)))
        else:
            sides = (inputs[0], -inputs[0]) if self.primitive == "abs" else inputs[-2:]
            table = numpy.stack([numpy.broadcast_to(side, shape) for side in sides])
        return self.sign * table.reshape(-1, math.prod(shape))


class Kink(NamedTuple):
    """An operation that gives way to `size` variables, each at least its `depth` pieces."""

    number: int  # as `flat.replayed` counts
    pieces: Pieces
    size: int
    depth: int


def added(kinks: Sequence[Kink]) -> tuple[int, int]:
    """How many variables and rows they become."""
    return sum(one.size for one in kinks), sum(one.size * one.depth for one in kinks)


@dataclasses.dataclass(frozen=True)
class Epigraph:
    """`rows(x, y, params)`, whose first `head` are objectives and inequalities, without `kinks`."""

    rows: Callable[..., Array]
    head: int
    kinks: tuple[Kink, ...]

    def _replayed(self, x: Array, y: Array, params: Any, value: Callable[..., Array]) -> Array:
        kinks = {kink.number: kink for kink in self.kinks}

        def change(number: int, inputs: list[Array], equation: Any) -> list[Array]:
            results = equation(inputs)
            if (kink := kinks.get(number)) is None:
                return results
            found = value(kink.pieces.of(jnp, inputs, results[0].shape))
            return [kink.pieces.sign * found.reshape(results[0].shape).astype(results[0].dtype)]

        return replayed(self.rows, (x, y, params), change)

    def __call__(self, x: Array, z: Array, params: Any = None) -> Array:
        """The rows at y and the new variables in `z`. The new rows follow the inequalities."""
        y, rest = jnp.split(z, [len(z) - added(self.kinks)[0]])
        new = []

        def variables(pieces: Array) -> Array:
            nonlocal rest
            own, rest = jnp.split(rest, [pieces.shape[1]])
            new.append((pieces - own).ravel())
            return own

        rows = self._replayed(x, y, params, variables)
        return jnp.concatenate([rows[: self.head], *new, rows[self.head :]])

    def start(self, x: Array, y: Array, params: Any) -> Array:
        """`y` with the values that the new variables have there."""
        parts = [y]

        def largest(pieces: Array) -> Array:
            parts.append(pieces.max(0))
            return parts[-1]

        self._replayed(x, y, params, largest)
        return jnp.concatenate(parts).astype(y.dtype)
