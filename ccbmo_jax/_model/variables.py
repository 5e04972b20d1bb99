"""Checks that turn a user's counts, steps, names and starting points into values."""

import numbers
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._text import warn
from ..ops._box import Box
from .named import Shapes, entry_names, joined


def whole_number(name: str, value: Any, least: int, why: str = "") -> int:
    """`value` as an int, or an error. A float such as 1e6 is accepted."""
    real = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if not (real and np.isfinite(float(value)) and int(value) == value and value >= least):
        raise ValueError(f"{name} is {value!r}; use a whole number of at least {least}{why}.")
    return int(value)


def _numbers(value: Any, name: str, mend: str) -> np.ndarray:
    try:
        return np.array(value, float)
    except (TypeError, ValueError):
        raise ValueError(f"{name} is not an even table of numbers; {mend}.") from None


def _reject(bad: np.ndarray, name: str, values: np.ndarray, problem: str) -> None:
    if bad.any():
        at = int(np.argmax(bad))
        raise ValueError(f"{name}[{at}] is {values[at].tolist()}: {problem}.")


def _each(value: Any, size: int, name: str) -> np.ndarray:
    mend = f"give one value for each of the {size} variables, or one for all"
    values = _numbers(value, name, mend)
    if values.shape not in ((), (size,)):
        raise ValueError(f"{name} has shape {values.shape}; {mend}.")
    return np.broadcast_to(values, size)


def read_steps(side: str, step: Any, integer: np.ndarray) -> np.ndarray:
    """Checked steps [D], which are whole for the `integer` [D] variables."""
    name = f"{side}_step"
    steps = _each(0 if step is None else step, len(integer), name)
    valid = np.isfinite(steps) & (steps >= 0)
    _reject(~valid, name, steps, "use a positive spacing, or 0 for a continuous variable")
    _reject(integer & (steps % 1 > 0), name, steps, "an integer variable needs a whole step")
    return np.where(integer & (steps == 0), 1, steps)


def read_box(side: str, bounds: np.ndarray, steps: np.ndarray, integer: np.ndarray) -> Box:
    """The float64 box of finite `bounds` [D, 2], with `integer` [D] variables on whole numbers."""
    low, high = np.where(integer, np.ceil(bounds[:, 0]), bounds[:, 0]), bounds[:, 1]
    _reject(low > high, f"{side}_bounds", bounds, "the range holds no integer; widen it")
    top = low + np.floor((high - low) / np.where(steps > 0, steps, 1) + 1e-9) * steps
    return Box(low, np.where(steps > 0, np.minimum(top, high), high), steps)


def check_resolution(side: str, box: Box, dtype: np.dtype) -> None:
    """Refuse ranges and steps that `dtype` cannot resolve."""
    info, bounds = np.finfo(dtype), np.stack([box.low, box.high], 1)
    size, width = np.abs(bounds).max(1), box.high - box.low
    mend = f"shift or rescale the variable{', or set JAX_ENABLE_X64=1' if info.bits < 64 else ''}"
    name, grain = f"{side}_bounds", np.maximum(size * float(info.eps), float(info.tiny) * 1e8)
    _reject(size > float(info.max) / 8, name, bounds, f"too large for {dtype}; {mend}")
    narrow = (box.step == 0) & (width > 0) & (width < 1e3 * grain)
    _reject(narrow, name, bounds, f"{dtype} cannot resolve so narrow a range; {mend}")
    fine = (box.step > 0) & (width > 0) & (box.step < 2 * grain)
    _reject(fine, f"{side}_step", box.step, f"{dtype} cannot resolve so fine a step; {mend}")


def narrowed(box: Box, dtype: np.dtype) -> Box:
    """`box` in `dtype`, rounded inwards so that no point leaves the user's bounds."""
    if box is None or not isinstance(box.low, np.ndarray) or box.low.dtype != np.float64:
        return box
    low, high, step = (part.astype(dtype) for part in box)
    low = np.where(low < box.low, np.nextafter(low, high), low)
    return Box(low, np.where(high > box.high, np.nextafter(high, low), high), step)


def read_start(side: str, start: Any, bounds: np.ndarray) -> np.ndarray:
    """Checked starting points [S, D]; S is 0 without any."""
    name, size = f"{side}_start", len(bounds)
    if start is None:
        return np.zeros((0, size))
    mend = f"give one row of {size} values a point"
    points = np.atleast_2d(_numbers(start, name, mend))
    if points.shape[1:] != (size,):
        raise ValueError(f"{name} has shape {points.shape}; {mend}.")
    # The slack lets a float32 result serve as a start.
    slack = 1e-7 * np.abs(bounds).max(1)
    inside = ((points >= bounds[:, 0] - slack) & (points <= bounds[:, 1] + slack)).all(1)
    _reject(~inside, name, points, f"it lies outside {side}_bounds; move it or widen them")
    return points


def check_starts(
    x_start: np.ndarray, y_start: np.ndarray, upper_size: int, lower_size: int
) -> None:
    """Refuse more starting points than the populations hold."""
    for side, start, level, size in (
        ("x", x_start, "upper", upper_size),
        ("y", y_start, "lower", lower_size),
    ):
        if len(start) > size:
            raise ValueError(
                f"{side}_start has {len(start)} points; give fewer, or raise {level}_size."
            )


def read_names(name: str, names: Any, size: int, prefix: str) -> tuple[str, ...]:
    """`size` names; numbered after `prefix` by default."""
    if names is None:
        return tuple(f"{prefix}{i + 1}" for i in range(size))
    names = (names,) if isinstance(names, str) or not np.iterable(names) else tuple(names)
    if len(names) != size or not all(isinstance(one, str) and one.strip() for one in names):
        raise ValueError(f"{name} is {list(names)}; give {size} non-empty strings.")
    return tuple(map(str, names))


def read_integer(name: str, chosen: Any, names: Sequence[str], shapes: Shapes) -> np.ndarray:
    """Which variables [D] are integers: flags as `read_flags` takes them, or a mask of 0 and 1."""
    chosen = joined(name, shapes, chosen, 0)
    items = list(chosen) if np.iterable(chosen) and not isinstance(chosen, str) else [chosen]
    if all(isinstance(one, str) for one in items):
        entries = {key: entry_names(key, shape) for key, shape in shapes}
        chosen = [entry for one in items for entry in entries.get(one, [one])]
    elif np.shape(chosen) in ((), (len(names),)) and np.isin(chosen, (0, 1)).all():
        mask = np.broadcast_to(np.asarray(chosen, bool), len(names))
        if np.asarray(chosen).dtype.kind == "i" and np.array_equal(chosen, range(len(names))):
            warn(
                f"{name} is {np.asarray(chosen).tolist()}, and was read as a mask, not as indices. "
                f"If you mean that, write {mask.tolist()}; for all variables, write True."
            )
        return mask
    return np.array(read_flags(name, chosen, names))


def read_flags(name: str, chosen: Any, names: Sequence[str]) -> tuple[bool, ...]:
    """One flag for each of `names`, from a bool for all, a bool each, or a list of names."""
    if isinstance(chosen, bool | np.bool_):
        return (bool(chosen),) * len(names)
    chosen = list(chosen) if np.iterable(chosen) and not isinstance(chosen, str) else [chosen]
    if len(chosen) == len(names) and all(isinstance(one, bool | np.bool_) for one in chosen):
        return tuple(map(bool, chosen))
    if all(isinstance(one, str) and one in names for one in chosen):
        return tuple(one in chosen for one in names)
    raise ValueError(
        f"{name} is {chosen}; give True, {len(names)} booleans, or names from {list(names)}."
    )
