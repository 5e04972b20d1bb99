"""JAX's primitives on the host: their values in NumPy, and the linear ones as sparse matrices."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import jax
import numpy as np
from scipy import sparse

from ..degrees import LINEAR
from .flat import MOST_ENTRIES, applied, arranged, index_operands, is_float


class Unreadable(Exception):
    """No form can follow this function, or its coefficients would take too much memory."""


ELEMENTWISE: dict[str, Callable[..., Any]] = {
    **{
        name: getattr(np, name)
        for name in "abs add ceil cos cosh exp exp2 expm1 floor log log1p logaddexp sign sin "  # noqa: SIM905
        "sinh sqrt square tan tanh".split()
    },
    **{"add_any": np.add, "sub": np.subtract, "neg": np.negative, "mul": np.multiply},
    **{"max": np.maximum, "min": np.minimum, "pow": np.power, "copy": np.asarray},
    **{"lt": np.less, "le": np.less_equal, "gt": np.greater, "ge": np.greater_equal},
    **{"eq": np.equal, "ne": np.not_equal, "atan": np.arctan, "asinh": np.arcsinh},
    "logistic": lambda a: 1 / (1 + np.exp(-a)),
    "select_n": lambda which, *cases: np.choose(np.asarray(which, int), cases),
}


def _broadcast(array: np.ndarray, shape: Any, broadcast_dimensions: Any, **_: Any) -> np.ndarray:
    sizes = dict(zip(broadcast_dimensions, array.shape, strict=True))
    return np.broadcast_to(array.reshape([sizes.get(a, 1) for a in range(len(shape))]), shape)


def _slice(array: np.ndarray, start_indices: Any, limit_indices: Any, strides: Any) -> np.ndarray:
    return array[tuple(map(slice, start_indices, limit_indices, strides or [1] * array.ndim))]


# JAX would compile each of these for every shape.
_MOVES: dict[str, Callable[..., Any]] = {
    "broadcast_in_dim": _broadcast,
    "slice": _slice,
    "squeeze": lambda array, dimensions: array.squeeze(tuple(dimensions)),
    "reshape": lambda array, new_sizes, dimensions, **_: (
        array if dimensions is None else array.transpose(dimensions)
    ).reshape(new_sizes),
    "transpose": lambda array, permutation: array.transpose(permutation),
    "concatenate": lambda *arrays, dimension: np.concatenate(arrays, dimension),
    "stack": lambda *arrays, axis: np.stack(arrays, axis),
    "convert_element_type": lambda array, **_: array,
}
_SUMS = "add", "add_any", "sub", "neg", "cumsum", "reduce_sum", "scatter-add", "scatter-sub"


def evaluated(jaxpr: Any, equation: Any, inputs: Sequence[Any]) -> list[Any]:
    """The results of an `equation` of `jaxpr`, whose types are 64 bits wide."""
    name, out = equation.primitive.name, equation.outvars[0].aval
    if not any(isinstance(one, jax.Array) for one in inputs):  # as a random key is
        if name in _MOVES:
            return [np.asarray(_MOVES[name](*inputs, **equation.params), out.dtype)]
        if name in ELEMENTWISE or (name == "div" and is_float(equation.outvars[0])):
            return [np.asarray(ELEMENTWISE.get(name, np.divide)(*inputs), out.dtype)]
    with jax.ensure_compile_time_eval():
        return list(map(on_host, applied(jaxpr, equation, inputs)))


def on_host(value: Any) -> Any:
    """`value` as a NumPy array, unless it is a random key."""
    is_key = isinstance(value, jax.Array) and jax.dtypes.issubdtype(
        value.dtype, jax.dtypes.extended
    )
    return value if is_key else np.asarray(value)


def _matrix(rows: Any, columns: Any, weights: Any, shape: tuple[int, int]) -> Any:
    rows, columns, weights = map(np.ravel, np.broadcast_arrays(rows, columns, weights))
    used = weights != 0
    return sparse.csr_array((weights[used].astype(float), (rows[used], columns[used])), shape)


def _places(atom: Any) -> np.ndarray:
    return np.arange(atom.aval.size).reshape(atom.aval.shape)


def is_move(equation: Any) -> bool:
    """Whether each entry of its results is an entry of an operand."""
    return equation.primitive.name in LINEAR and equation.primitive.name not in _SUMS


def sources(jaxpr: Any, equation: Any, inputs: Sequence[Any]) -> list[np.ndarray]:
    """For each result of a move, its entries' places among all those of the data operands.

    An entry that comes from nowhere, as after an index out of range, is NaN.
    """
    given, start = list(inputs), 0
    atoms = list(equation.invars)
    for at, atom in enumerate(atoms):
        if at not in index_operands(equation):
            given[at], start = start + _places(atom).astype(float), start + atom.aval.size
    name = equation.primitive.name
    if name in _MOVES or name in ELEMENTWISE:
        rule = _MOVES.get(name)
        return [rule(*given, **equation.params) if rule else ELEMENTWISE[name](*given)]
    with jax.ensure_compile_time_eval():
        return list(map(np.asarray, applied(jaxpr, equation, given)))


def _product(equation: Any, inputs: Sequence[Any], at: int) -> Any:
    """Of a `dot_general` in its operand `at`."""
    sides = [_places(equation.invars[k]) if k == at else inputs[k] for k in range(2)]
    sides = list(arranged(equation, *sides))
    out = _places(equation.outvars[0]).reshape(len(sides[0]), sides[0].shape[1], sides[1].shape[1])
    batch, free, summed = np.nonzero(sides[1 - at])
    if len(batch) * sides[at].shape[1] > MOST_ENTRIES:
        raise Unreadable
    rows, weights = (
        out[batch, free] if at else out[batch, :, free],
        sides[1 - at][batch, free, summed],
    )
    shape = out.size, equation.invars[at].aval.size
    return _matrix(rows, sides[at][batch, :, summed], weights[:, None], shape)


def matrix_of(jaxpr: Any, equation: Any, inputs: Sequence[Any], at: int) -> Any:
    """How the result of a linear `equation` follows operand `at`, given constant `inputs`."""
    name, out, own = equation.primitive.name, equation.outvars[0], _places(equation.invars[at])
    shape = out.aval.size, own.size
    if name == "dot_general":
        return _product(equation, inputs, at)
    if name == "reduce_sum":
        rows = np.expand_dims(_places(out), tuple(equation.params["axes"]))
        return _matrix(rows, own, 1, shape)
    if name in ("add", "add_any", "sub", "neg") or (name.startswith("scatter") and at == 0):
        return _matrix(
            _places(out), own, -1 if (name, at) in (("neg", 0), ("sub", 1)) else 1, shape
        )

    def function(operand: Any) -> Any:
        zeros = [np.zeros(atom.aval.shape, atom.aval.dtype) for atom in equation.invars]
        fixed = index_operands(equation) if name in LINEAR else range(len(inputs))
        given = [inputs[k] if k in fixed else zero for k, zero in enumerate(zeros)]
        return applied(jaxpr, equation, [*given[:at], operand, *given[at + 1 :]])[0]

    if not is_float(out) or (not name.startswith("scatter") and math.prod(shape) > MOST_ENTRIES):
        raise Unreadable
    with jax.ensure_compile_time_eval():
        if not name.startswith("scatter"):
            return sparse.csr_array(np.reshape(jax.jacfwd(function)(0.0 * own), shape))
        # Its transpose fetches, for each update, the number of the entry that it is added to.
        numbers = np.asarray(jax.vjp(function, 0.0 * own)[1](1.0 + _places(out))[0]).astype(int)
    return _matrix(np.abs(numbers) - 1, own, np.sign(numbers), shape)
