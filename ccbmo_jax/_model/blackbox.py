"""The wrapper for functions that JAX cannot trace."""

import dataclasses
from collections.abc import Callable
from typing import Any

import numpy as np


@dataclasses.dataclass(frozen=True, eq=False)
class BlackBox:
    """A host function with a declared number of outputs. Make one with `blackbox`."""

    function: Callable[..., Any]
    outputs: int
    vectorized: bool
    # Set while a run is being abandoned. An exception must not cross XLA, which would turn it
    # into a runtime error, so `solve` finds it here.
    errors: list[BaseException] = dataclasses.field(default_factory=list, repr=False)

    def __call__(self, *arguments: Any) -> Any:
        return self.function(*arguments)

    def batch(self, x: np.ndarray, y: np.ndarray, mask: np.ndarray, params: Any) -> np.ndarray:
        """Values [n, outputs] at the rows of `x` [n, Dx] and `y` [n, Dy] in `mask` [n]."""
        values = np.full((len(mask), self.outputs), np.nan, x.dtype)
        if mask.any() and not self.errors:
            try:
                found = self.values(x[mask], y[mask], params)
                with np.errstate(over="ignore"):  # beyond float32 is a failure like any other
                    values[mask] = found
            except BaseException as error:
                self.errors.append(error)
        return values

    def values(self, x: np.ndarray, y: np.ndarray, params: Any) -> np.ndarray:
        """Values [n, outputs] at `x` [n, Dx] and `y` [n, Dy], on the host."""
        # Copies, since the function may write into its arguments.
        x, y, extra = x.astype(float), y.astype(float), () if params is None else (params,)
        if self.vectorized:
            values = np.asarray(self.function(x, y, *extra), float)
            values = values[:, None] if values.ndim == 1 and self.outputs == 1 else values
            return self._checked(values, (len(x), self.outputs))
        rows = (self.function(*pair, *extra) for pair in zip(x, y, strict=True))
        return np.stack([self._row(row) for row in rows])

    def _row(self, row: Any) -> np.ndarray:
        values = np.atleast_1d(np.asarray(row, float))
        if row is not None and values.size == 1 and np.isnan(values).all():
            return np.full(self.outputs, np.nan)  # one NaN marks the whole simulation as failed
        return self._checked(values, (self.outputs,))

    def _checked(self, values: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
        if values.shape != shape:
            raise ValueError(
                f"{name_of(self.function)} returned shape {values.shape}, but "
                f"blackbox(outputs={self.outputs}) expects {shape}. Change one to match the other."
            )
        return values


def raise_noted(boxes: list[BlackBox]) -> None:
    """Raise the first error that one of `boxes` has noted during a compiled call."""
    for box in boxes:
        if box.errors:
            raise box.errors[0]


def name_of(function: Any) -> str:
    """A function's name, for messages."""
    return getattr(function, "__qualname__", type(function).__name__)


def blackbox(function: Callable[..., Any], outputs: int, *, vectorized: bool = False) -> BlackBox:
    """Wrap NumPy code or a simulator for use in a `Problem`.

    The solver leaves the device once a batch and passes only points that it counts.
    `function(x [Dx], y [Dy])` returns `outputs` numbers, or NaN for a failed simulation. With
    `vectorized=True` it gets the whole batch, `x` [n, Dx] and `y` [n, Dy], and returns
    [n, outputs].
    """
    if not callable(function):
        raise TypeError(f"blackbox needs a function of (x, y), not {type(function).__name__}.")
    if not isinstance(outputs, int | np.integer) or outputs < 1:
        raise ValueError(f"outputs is {outputs!r}; give the number of values the function returns.")
    return BlackBox(function, int(outputs), vectorized)
