"""The follower's multipliers in the user's shapes, and how the leader's functions get them."""

import dataclasses
import inspect
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from .blackbox import BlackBox
from .named import Named, Shapes, split

# For each kind of constraint, the shape of one array, or those of several.
Layout = tuple[Any, Any]


class Multipliers(NamedTuple):
    """What the follower's minimised cost would fall by if a constraint's value could be 1 higher.

    Each has the shape that its function returns. A list of arrays that differ in shape becomes a
    tuple of arrays.
    """

    constraints: Any  # at least 0
    equalities: Any


def returned_shape(function: Any, x: Any, y: Any, params: Any) -> Any:
    """One kind's part of a `Layout`."""
    if function is None:
        return (0,)

    def arrays(*point: Any) -> Any:
        value = function(*point)
        return list(map(jnp.asarray, value)) if isinstance(value, list | tuple) else value

    found = jax.eval_shape(arrays, x, y, *[params] * (params is not None))
    if not isinstance(found, list):
        return found.shape
    shapes = tuple(part.shape for part in found)
    return shapes if len(set(shapes)) > 1 else (len(shapes), *sum(shapes[:1], ()))


def shaped(layout: Layout, flat: Any) -> Multipliers:
    """`flat` [..., C] in the user's shapes."""
    end = 0

    def next_part(shape: Any) -> Any:
        nonlocal end
        if shape and isinstance(shape[0], tuple):
            return tuple(map(next_part, shape))
        start, end = end, end + math.prod(shape)
        return flat[..., start:end].reshape((*flat.shape[:-1], *shape))

    return Multipliers(*map(next_part, layout))


def flattened(multipliers: Multipliers) -> np.ndarray:
    """Those of n points as [n, C]."""
    parts = jax.tree.leaves(multipliers)
    return np.hstack([part.reshape(len(part), math.prod(part.shape[1:])) for part in parts])


def takes_multipliers(function: Any) -> bool:
    """Whether a function of the user's accepts them by keyword."""
    while isinstance(function, BlackBox | Named):
        function = function.function
    try:
        inspect.signature(function).bind_partial(multipliers=None)
    except (TypeError, ValueError):
        return False
    return True


@dataclasses.dataclass(frozen=True)
class Reader:
    """A leader's `function` of x and a vector that starts with y and holds the multipliers."""

    function: Callable[..., Any]
    shapes: tuple[Shapes, Shapes]  # of x and y
    size: int  # of y
    layout: Layout
    places: tuple[int, ...]  # of the multipliers; they are NaN in a vector that ends with y

    def __call__(self, x: Any, z: Any, *params: Any) -> Any:
        point = map(split, self.shapes, (x, z[..., : self.size]))
        if not takes_multipliers(self.function):
            return self.function(*point, *params)
        places = np.array(self.places)
        flat = z[..., places] if z.shape[-1] > self.size else z[..., 0 * places] * np.nan
        return self.function(*point, *params, multipliers=shaped(self.layout, flat))


def readers(functions: tuple[Any, ...], *settings: Any) -> tuple[Any, ...]:
    """The leader's `functions`, each as a `Reader` with these `settings`."""
    functions = tuple(f.function if isinstance(f, Named) else f for f in functions)
    if not any(map(takes_multipliers, functions)):
        raise TypeError(
            "multipliers=True, but none of the leader's functions takes them. Add a last argument "
            "named multipliers, as in upper(x, y, multipliers)."
        )
    simulators = {
        f.simulator: dataclasses.replace(f.simulator, function=Reader(f.function, *settings))
        for f in functions
        if isinstance(f, BlackBox)
    }

    def reader(function: Any) -> Any:
        if isinstance(function, BlackBox):
            return BlackBox(simulators[function.simulator], function.columns)
        return Reader(function, *settings) if callable(function) else function

    return tuple(map(reader, functions))
