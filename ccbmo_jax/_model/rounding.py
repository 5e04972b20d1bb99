"""The rounding error of sums and products, by running error analysis (Wilkinson, 1986).

On a grid a constraint is often met exactly, as 0.1 + 0.2 <= 0.3 is, and no nearby point can stand
in for one that rounding puts outside.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from .degrees import CALLS, LINEAR, PRODUCTS, called
from .forms import flat

_MARGIN = 2  # machine epsilons for each unit of the analysis


class _Rounded(NamedTuple):
    value: Any
    error: Any  # in machine epsilons; NaN beyond sums and products, and None for whole types


def _rounded(value: Any, carried: Any = 0) -> _Rounded:
    """A whole number is exact, so a big M that cancels leaves no error."""
    if not jnp.issubdtype(jax.typeof(value).dtype, jnp.floating):
        return _Rounded(value, None)
    size = jnp.abs(value)
    exact = (value == jnp.rint(value)) & (size * jnp.finfo(size.dtype).eps < 2)
    return _Rounded(value, carried + jnp.where(exact, 0, size))


def _carried(jaxpr: Any, equation: Any, inputs: list[_Rounded]) -> list[Any]:
    """The errors that the results of `equation` have from its `inputs`."""
    name, (values, errors) = equation.primitive.name, zip(*inputs, strict=True)
    indices = flat.index_operands(equation)
    if all(error is None for error in errors):
        return [0] * len(equation.outvars)
    if name in ("sub", "neg"):
        return [sum(errors)]
    if name in LINEAR and name != "scatter-sub":
        given = [one.value if at in indices else one.error for at, one in enumerate(inputs)]
        return flat.applied(jaxpr, equation, given)
    if name in PRODUCTS and not any(error is None for error in errors):
        sides = (errors[0], lax.abs(values[1])), (lax.abs(values[0]), errors[1])
        return [sum(flat.applied(jaxpr, equation, side)[0] for side in sides)]
    if name == "div":
        return [(errors[0] + errors[1] * jnp.abs(values[0] / values[1])) / jnp.abs(values[1])]
    return [jnp.nan] * len(equation.outvars)


def _through(closed: Any, inputs: list[_Rounded]) -> list[_Rounded]:
    jaxpr = getattr(closed, "jaxpr", closed)

    def rule(equation: Any, inputs: list[_Rounded]) -> list[_Rounded]:
        if equation.primitive.name in CALLS:
            return _through(equation.params.get("jaxpr") or called(equation), inputs)
        values = flat.applied(jaxpr, equation, [one.value for one in inputs])
        if not all(map(flat.is_float, equation.outvars)):
            return list(map(_rounded, values))
        return list(map(_rounded, values, _carried(jaxpr, equation, inputs)))

    constants = map(_rounded, getattr(closed, "consts", ()))
    return flat.interpret(jaxpr, [*constants, *inputs], rule, _rounded)


def rounding_error(function: Callable[..., Array], *point: Any) -> Array:
    """A bound [n] on that of `function(*point)`; 0 where it is more than sums and products."""
    inputs = list(map(_rounded, jax.tree.leaves(point)))
    ((value, error),) = _through(jax.make_jaxpr(lambda *at: function(*at))(*point), inputs)
    return _MARGIN * jnp.finfo(value.dtype).eps * jnp.nan_to_num(error, posinf=0)
