"""Variables with names and shapes, which the solver holds as one flat vector."""

import dataclasses
import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

# Each variable's name and shape, in order. It is empty where the user gave a plain vector.
Shapes = tuple[tuple[str, tuple[int, ...]], ...]


def entry_names(name: str, shape: tuple[int, ...]) -> list[str]:
    """The names of a variable's entries, such as flow[0,1]."""
    return [f"{name}[{','.join(map(str, at))}]" if at else name for at in np.ndindex(*shape)]


def split(shapes: Shapes, flat: Any) -> Any:
    """`flat` [..., D] as a dict of arrays [..., *shape], if its variables have `shapes`."""
    if not shapes or isinstance(flat, Mapping):
        return flat
    parts, start = {}, 0
    for name, shape in shapes:
        end = start + math.prod(shape)
        parts[name] = flat[..., start:end].reshape((*flat.shape[:-1], *shape))[()]
        start = end
    return parts


def in_order(shapes: Shapes, answer: Any) -> Any:
    """A dict of the variables with these `shapes` as a list; all else as it is."""
    if not isinstance(answer, Mapping):
        return answer
    if set(answer) != set(names := [name for name, _ in shapes]):
        mend = f"use the names {names}" if names else "return one array"
        raise ValueError(f"A function returned a dict with the names {list(answer)}; {mend}.")
    return [answer[name] for name in names]


def joined(argument: str, shapes: Shapes, given: Any, default: float | None = None) -> Any:
    """A dict of values as rows [..., D], with `default` for missing names; all else as it is."""
    if not isinstance(given, Mapping):
        return given
    known = dict(shapes)
    if given.keys() - known or (default is None and known.keys() - given.keys()):
        mend = f"use the names {list(known)}" if known else "give the bounds as a dict too"
        raise ValueError(f"{argument} has the names {list(given)}; {mend}.")
    parts = []
    try:
        for name, shape in shapes:
            value = np.asarray(given.get(name, default), float)
            rows = value.shape[: max(value.ndim - len(shape), 0)]
            parts.append(np.broadcast_to(value, rows + shape).reshape(*rows, -1))
        rows = np.broadcast_shapes(*(part.shape[:-1] for part in parts))
    except (TypeError, ValueError):
        raise ValueError(f"{argument} does not fit; give numbers of the shapes {known}.") from None
    return np.concatenate([np.broadcast_to(p, (*rows, p.shape[-1])) for p in parts], -1)


@dataclasses.dataclass(frozen=True)
class Named:
    """A `function` of dicts, as one of flat vectors."""

    function: Callable[..., Any]
    shapes: tuple[Shapes, Shapes]  # of x and y

    def __call__(self, x: Any, y: Any, *params: Any) -> Any:
        return self.function(*map(split, self.shapes, (x, y)), *params)
