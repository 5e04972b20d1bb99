"""Checks on a user's functions, made by tracing them once."""

import contextlib
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .blackbox import BlackBox
from .constants import Originals, wide_trace
from .degrees import Degree, degree_in_y
from .named import Named
from .params import check_whole_numbers, pack, unpack
from .traces import constants_of, nested

_INDEXING = ("gather", "dynamic_slice", "dynamic_update_slice", "scatter", "scatter-add")
_SOLUTIONS = tuple(str(Path(__file__).parents[1] / name) for name in ("_followers", "_leaders"))
LONG = 500  # operations. Each adds about 30 times as much to compiling with second derivatives
_WRAP = "or wrap the function in cc.blackbox(function, outputs=...)"


class Reading(NamedTuple):
    """What one trace shows of a function."""

    outputs: int
    degree: Degree
    joint_degree: Degree  # in x and y together
    differentiable: bool  # in x and y, if only piecewise
    costly: bool = False  # it is long and not simple, so its derivatives are slow to compile
    paired: bool = False  # it returned a tuple like (F, G)


class _ShapeError(ValueError):
    """A function's output is not a vector of real numbers."""


def as_vector(function: Callable[..., Any], x: Array, y: Array, params: Any) -> Array:
    """`as_written`, with matrix products at full precision unless the user chose another."""
    # An accelerator's default keeps three digits of a product, too few to find an optimum.
    with jax.default_matmul_precision(jax.default_matmul_precision.value or "highest"):
        return as_written(function, x, y, params)


def as_written(function: Callable[..., Any], x: Array, y: Array, params: Any) -> Array:
    """`function` at one point, as a vector [outputs] from a scalar, a list or arrays."""
    value = function(x, y) if params is None else function(x, y, params)
    parts = value if isinstance(value, list | tuple) else [value]
    if any(part is None or isinstance(part, dict | str) for part in parts):
        raise _ShapeError(f"returned {type(value).__name__}")
    arrays = [jnp.asarray(part) for part in parts]
    for array in arrays:
        if jnp.iscomplexobj(array) or array.dtype == bool:
            raise _ShapeError(f"returned a {array.dtype} array of shape {array.shape}")
    return jnp.concatenate([jnp.zeros(0, x.dtype), *map(jnp.ravel, arrays)]).astype(x.dtype)


def _is_paired(value: Any) -> bool:
    if not (isinstance(value, tuple) and len(value) == 2):
        return False
    return any(isinstance(part, list | tuple) or getattr(part, "size", 1) > 1 for part in value)


def _check_no_matrix(objectives: Any) -> None:
    """One among the objectives is nearly always a broadcast that the user did not mean."""
    for part in objectives if isinstance(objectives, list | tuple) else [objectives]:
        if sum(size > 1 for size in getattr(part, "shape", ())) > 1:
            raise _ShapeError(f"returned an array of shape {part.shape}")


def _is_indexed(jaxpr: Any) -> bool:
    """Whether the user's code computes an index. A nested `follower_solution` is not theirs."""
    if (getattr(jaxpr, "jaxpr", jaxpr).debug_info.func_filename or "").startswith(_SOLUTIONS):
        return False
    inner = (part for one in jaxpr.eqns for part in jax.tree.leaves(one.params))
    own = any(equation.primitive.name in _INDEXING for equation in jaxpr.eqns)
    return own or any(_is_indexed(part) for part in inner if hasattr(part, "eqns"))


def _check_indices(name: str, function: Callable[..., Array], x: Any, y: Any, params: Any) -> None:
    """JAX clamps an index past the end silently, so ask checkify about one point."""
    from jax.experimental import checkify

    checked = checkify.checkify(function, errors=checkify.index_checks)
    with jax.ensure_compile_time_eval():
        try:
            error = jax.jit(lambda *point: checked(*point)[0])(*jax.device_put((x, y, params)))
        except (ValueError, NotImplementedError):  # checkify cannot follow a batched loop
            return
        message = jax.device_get(error).get()
    if message:
        raise ValueError(
            f"{name} uses an index past the end of an array ({message.strip(' .')}). x has "
            f"{len(x)} variables and y has {len(y)}, counted from 0: mend the index or the bounds."
        )


def _check_constants(name: str, function: Any, x: Any, y: Any, params: Any) -> None:
    """JAX wraps a whole number that is too large silently, so look at a wide trace."""
    found = []
    with contextlib.suppress(Exception):  # it may close over a traced value
        point = np.asarray(x, float), np.asarray(y, float), pack(params)
        found = constants_of(
            wide_trace(lambda x, y, data: as_vector(function, x, y, unpack(data)), *point)
        )
    whole = [one for one in found if isinstance(one, np.ndarray) and one.dtype.kind in "iu"]
    check_whole_numbers(f"An array that {name} uses", [*map(Originals(), whole)])


def check_signature(name: str, function: Any, params: Any) -> None:
    """Refuse what cannot be called with a point."""
    expected = "(x, y)" if params is None else "(x, y, params), since the problem has params"
    function = function.function if isinstance(function, BlackBox | Named) else function
    if not callable(function):
        raise TypeError(f"{name} is a {type(function).__name__}; pass one function of {expected}.")
    try:
        signature = inspect.signature(function)
    except (TypeError, ValueError):
        return
    try:
        signature.bind(*range(2 if params is None else 3))
    except TypeError:
        priced = name.startswith("upper") and "multipliers" in signature.parameters
        mend = "pass multipliers=True" if priced else f"make it take {expected}"
        raise TypeError(f"{name} takes {signature}; {mend}.") from None


def _differentiable(traced: Any, x: Any, y: Any, params: Any) -> bool:
    def total(point: tuple[Array, Array], data: list[Array]) -> Array:
        return jax.core.eval_jaxpr(traced.jaxpr, traced.consts, *point, *data)[0].sum()

    try:
        jax.eval_shape(jax.jacfwd(jax.grad(total)), (x, y), jax.tree.leaves(params))
    except Exception:  # callbacks, `while_loop` and custom rules each refuse in their own way
        return False
    return True


def read_function(
    name: str, function: Any, x: Any, y: Any, params: Any, analysed: bool = True
) -> Reading:
    """Trace the argument `name`, after checking that the solver can call it.

    One that is not `analysed` shows only its outputs.
    """
    if function is None and name not in ("upper", "lower"):
        return Reading(0, Degree.CONSTANT, Degree.CONSTANT, True)
    check_signature(name, function, params)
    if isinstance(function, BlackBox):
        return Reading(function.outputs, Degree.ROUGH, Degree.ROUGH, False)

    paired = []

    def inspected(*arguments: Any) -> Any:
        value = function(*arguments)
        if name in ("upper", "lower"):
            paired.append(_is_paired(value))
            _check_no_matrix(value)
        return value

    def vector(x: Array, y: Array, params: Any) -> Array:
        return as_vector(inspected, x, y, params)

    try:
        traced = jax.make_jaxpr(vector)(x, y, params)
    except _ShapeError as error:
        raise ValueError(
            f"{name} {error}; return a real number, a list of numbers or a vector for one point. "
            "A constraint is a number that is at most 0 where it holds."
        ) from None
    except jax.errors.TracerBoolConversionError as error:
        raise ValueError(
            f"{name} uses a Python `if`, `and`, `max` or the like on a traced value. Use "
            f"jnp.where, jnp.maximum or jnp.minimum, {_WRAP}."
        ) from error
    except (jax.errors.JAXTypeError, jax.errors.JAXIndexError) as error:
        raise ValueError(
            f"{name} hands a traced value to NumPy, `math`, `float` or other code that JAX cannot "
            f"trace. Use jax.numpy in its place, {_WRAP}."
        ) from error
    except Exception as error:
        if isinstance(error.__cause__, jax.errors.JAXTypeError):  # NumPy re-raises some
            raise ValueError(
                f"{name} stores a traced value in a NumPy array. Use jax.numpy, {_WRAP}."
            ) from error.__cause__
        error.add_note(f"Raised by {name}, called with x of size {len(x)} and y of size {len(y)}.")
        raise
    if not analysed:
        return Reading(traced.out_avals[0].size, Degree.ROUGH, Degree.ROUGH, False)
    concrete = not any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(params))
    if concrete and _is_indexed(traced):
        _check_indices(name, vector, x, y, params)
    if concrete and any(isinstance(one, np.ndarray) for one in constants_of(traced)):
        _check_constants(name, function, x, y, params)
    degree, joint = degree_in_y(traced), degree_in_y(traced, and_x=True)
    costly = sum(len(part.eqns) for part in nested(traced)) > LONG and joint > Degree.QUADRATIC
    differentiable = joint <= Degree.SMOOTH
    if not (differentiable or (costly and degree == Degree.ROUGH)):
        differentiable = _differentiable(traced, x, y, params)
    return Reading(traced.out_avals[0].size, degree, joint, differentiable, costly, any(paired))
