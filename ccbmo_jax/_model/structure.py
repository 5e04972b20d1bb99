"""How a function depends on y, read from its trace. Samples could suggest it, but prove nothing."""

import enum
from collections.abc import Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np


class Degree(enum.IntEnum):
    """The narrowest class in y that a value is sure to belong to, whatever x and the data."""

    CONSTANT = 0
    LINEAR = 1
    QUADRATIC = 2
    SMOOTH = 3  # twice differentiable wherever it is finite
    ROUGH = 4  # it may have kinks, jumps or infinite slopes, or no derivative at all


# Linear in their float operands, given indices and flags that do not depend on y.
_LINEAR = frozenset(
    "add add_any sub neg broadcast_in_dim concatenate copy cumsum dynamic_slice "  # noqa: SIM905
    "dynamic_update_slice gather pad reduce_sum reshape rev scatter scatter-add scatter-sub "
    "select_n slice split squeeze stack tile transpose unstack convert_element_type".split()
)
_PRODUCTS = frozenset(("mul", "dot_general", "conv_general_dilated"))
_SMOOTH = frozenset(
    "atan asinh cos cosh cumprod div erf erfc exp exp2 expm1 log log1p logistic "  # noqa: SIM905
    "reduce_prod sin sinh tan tanh".split()
)
# JAX's smooth functions that are written with `max` or `abs`, only so as not to overflow.
_GUARDED = frozenset(("logaddexp", "logaddexp2", "log_softmax"))
_CALLS = frozenset(("jit", "pjit", "closed_call", "core_call", "checkpoint", "remat2"))


def _is_literal(atom: Any) -> bool:
    return hasattr(atom, "val")  # importing `jax.extend` for the class would add a JAX setting


def _power(base: int, exponent: Any) -> int:
    if np.ndim(exponent) or exponent != int(exponent):
        return Degree.ROUGH
    return max(base, min(base * int(exponent), Degree.SMOOTH) if exponent >= 0 else Degree.SMOOTH)


def _scanned(equation: Any, inputs: list[int]) -> list[int]:
    """A loop's outputs, once the degrees that it carries have stopped growing."""
    first, count = (equation.params.get(name) for name in ("num_consts", "num_carry"))
    if first is None or count is None:
        return [Degree.ROUGH] * len(equation.outvars)
    while True:
        outputs = _through(equation.params["jaxpr"], inputs)
        carried = list(map(max, inputs[first : first + count], outputs[:count]))
        if carried == inputs[first : first + count]:
            return carried + outputs[count:]
        inputs = inputs[:first] + carried + inputs[first + count :]


def _single(equation: Any, inputs: list[int]) -> int:
    name, most = equation.primitive.name, max(inputs)
    types = [out.aval.dtype for out in equation.outvars]
    # Half precision rounds to a few digits, which makes steps.
    if not all(jnp.issubdtype(dtype, jnp.floating) and dtype.itemsize >= 4 for dtype in types):
        return Degree.ROUGH
    if name in _LINEAR or (name == "div" and not inputs[1]):
        return most
    if name in _PRODUCTS:
        return max(most, min(sum(inputs), Degree.SMOOTH))
    if name in ("integer_pow", "square"):
        return _power(most, equation.params.get("y", 2))
    if name == "pow" and _is_literal(exponent := equation.invars[1]):
        return _power(most, exponent.val)
    if name in _SMOOTH or (name == "pow" and not inputs[0]):
        return max(most, Degree.SMOOTH)
    return Degree.ROUGH


def _called(equation: Any) -> Any:
    inner = equation.params.get("jaxpr") or equation.params["call_jaxpr"]
    return getattr(inner, "jaxpr", inner)


def _outputs(equation: Any, inputs: list[int]) -> list[int]:
    name, count = equation.primitive.name, len(equation.outvars)
    if not any(inputs):
        return [Degree.CONSTANT] * count
    if name in (*_CALLS, "custom_jvp_call") and _called(equation).debug_info.func_name in _GUARDED:
        return [max(*inputs, Degree.SMOOTH)] * count
    if name in _CALLS:
        return _through(_called(equation), inputs)
    if name == "scan":
        return _scanned(equation, inputs)
    if name == "cond" and not inputs[0]:
        branches = (_through(branch, inputs[1:]) for branch in equation.params["branches"])
        return list(map(max, zip(*branches, strict=True)))
    return [_single(equation, inputs)] * count


def _through(jaxpr: Any, inputs: Sequence[int]) -> list[int]:
    jaxpr = getattr(jaxpr, "jaxpr", jaxpr)
    known = dict(zip(jaxpr.invars, inputs, strict=True))

    def read(atoms: Sequence[Any]) -> list[int]:
        return [0 if _is_literal(atom) else known.get(atom, 0) for atom in atoms]

    for equation in jaxpr.eqns:
        known.update(zip(equation.outvars, _outputs(equation, read(equation.invars)), strict=True))
    return read(jaxpr.outvars)


def degree_in_y(traced: Any, and_x: bool = False) -> Degree:
    """The degree of a function traced at (x, y, *data). An array has that of its highest entry."""
    inputs = [int(and_x), Degree.LINEAR] + [Degree.CONSTANT] * (len(traced.in_avals) - 2)
    return Degree(max(_through(traced, inputs)))
