"""The arrays that a function closes over, as the user gave them and not as JAX has rounded them.

JAX remembers its conversion of a NumPy array for as long as any trace holds it, whatever the
precision. So a float64 trace can be handed float32 data, and a float32 trace float64 data.
"""

import contextlib
import gc
import weakref
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from .traces import nested

_NARROW = np.float32, np.int32, np.uint32


def wide_trace(function: Callable[..., Any], *arguments: Any) -> Any:
    """The closed jaxpr of `function`, in float64 if it is the same function there.

    Its constants may be narrow even so. `Originals` gives the wide ones.
    """

    def trace() -> Any:
        return jax.make_jaxpr(lambda *point: function(*point))(*jax.tree.map(np.array, arguments))

    usual = trace()  # it keeps the usual conversions in place, so that no wide one is remembered
    names = {equation.primitive.name for part in nested(usual) for equation in part.eqns}
    if "random_bits" not in names:  # a key gives other numbers in float64
        # It may be written for float32 alone, or index with an array that JAX has narrowed.
        with contextlib.suppress(Exception), jax.enable_x64():
            return trace()
    return usual


def decimal(array: Any) -> Any:
    """A float32 `array` in float64, with the short decimals that it was probably written as."""
    if getattr(array, "dtype", None) != np.float32:
        return array
    if isinstance(array, float):  # one that JAX has given a type, but not yet rounded
        return np.array(float(array))
    narrow = np.asarray(array)
    wide = narrow.astype(float)
    with np.errstate(all="ignore"):
        unit = 10.0 ** np.clip(5 - np.floor(np.log10(np.abs(wide))), 0, 22)
        short = np.rint(wide * unit) / unit
    return np.where(short.astype(np.float32) == narrow, short, wide)


class Originals:
    """Finds the wide array that JAX made a constant from. JAX holds a weak reference to it."""

    def __init__(self) -> None:
        self._wide: list[np.ndarray] | None = None

    def __call__(self, constant: Any) -> Any:
        """`constant` itself if there is none, or if several that differ would give it."""
        if not isinstance(constant, np.ndarray) or constant.dtype not in _NARROW:
            return constant
        if self._wide is None:
            held = (one() for one in gc.get_objects() if type(one) is weakref.ref)
            self._wide = [one for one in held if type(one) is np.ndarray and one.itemsize == 8]
        like = constant.shape, constant.dtype.kind
        found = [one for one in self._wide if (one.shape, one.dtype.kind) == like]
        with np.errstate(over="ignore"):
            found = [one for one in found if _same(one.astype(constant.dtype), constant)]
        return found[0].copy() if found and all(_same(one, found[0]) for one in found) else constant

    def widened(self, constant: Any) -> Any:
        """A float32 `constant` in float64. Any other is left as it is."""
        if getattr(constant, "dtype", None) != np.float32:
            return constant
        return decimal(self(constant) if np.ndim(constant) else constant)


def _same(a: np.ndarray, b: np.ndarray) -> bool:
    return np.array_equal(a, b, equal_nan=True)
