"""A problem in float64, for a user who works in float32, with the data as they were given."""

import copy
import dataclasses
import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .blackbox import BlackBox
from .constants import Originals, decimal, wide_trace
from .forms.flat import flattened
from .functions import as_vector
from .level import Level, read_level
from .params import pack, unpack
from .problem import Problem
from .traces import callbacks, digest_of


@dataclasses.dataclass(frozen=True)
class _Source:
    """A function of (x, y, data), which is known by what it `computes`."""

    computes: tuple[Any, ...]
    function: Callable[..., Array] = dataclasses.field(compare=False)
    point: tuple[Any, Any, Any] = dataclasses.field(compare=False)


def _in_float64(source: _Source) -> Any:
    with jax.enable_x64(False):
        traced = wide_trace(source.function, *source.point)
    with jax.enable_x64():
        x, y, data = jax.tree.map(np.array, source.point)
        return flattened(traced, x, y, data, Originals().widened)


@dataclasses.dataclass(frozen=True)
class Wide:
    """`function` as it is traced in float32, computed in float64.

    Tracing it in float64 would not do: JAX may hand it arrays that it has rounded before.
    """

    function: Callable[..., Any]
    # The last trace, since widening one takes far longer than seeing that it is still the same.
    _widened: Any = dataclasses.field(
        default_factory=lambda: functools.lru_cache(1)(_in_float64), compare=False, repr=False
    )

    def __call__(self, x: Array, y: Array, params: Any = None) -> Array:
        def vector(x: Array, y: Array, data: Any) -> Array:
            return as_vector(self.function, x, y, unpack(data))

        given = x, y, pack(params)
        point = jax.tree.map(lambda leaf: np.zeros(leaf.shape, leaf.dtype), given)
        with jax.enable_x64(False):
            usual = jax.make_jaxpr(vector)(*jax.tree.map(np.array, point))
        closed = self._widened(_Source((digest_of(usual), callbacks(usual)), vector, point))
        leaves = map(jnp.asarray, jax.tree.leaves(given), (kind.dtype for kind in closed.in_avals))
        return jax.core.eval_jaxpr(closed.jaxpr, closed.consts, *leaves)[0]


def wide_functions(level: Level) -> tuple[Any, ...]:
    """Its objectives, constraints and equalities. A blackbox has always had float64."""
    return tuple(f if f is None or isinstance(f, BlackBox) else Wide(f) for f in level.given)


def wide_data(problem: Problem) -> Any:
    """Its packed `params`, on the host."""
    return jax.tree.map(lambda leaf: np.array(decimal(leaf)), problem.data)


def widened(problem: Problem) -> Problem:
    """`problem` for use under `jax.enable_x64()`."""
    other = copy.copy(problem)
    other.data = wide_data(problem)
    with jax.enable_x64():
        point = other.x_box.low, other.y_box.low, other.params
        other.leader, other.follower = (
            read_level(name, wide_functions(level), level.names, level.maximize, point)
            for name, level in (("upper", problem.leader), ("lower", problem.follower))
        )
        other.read_structure()
    return other
