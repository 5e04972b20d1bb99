"""Calling one level's functions from NumPy, in float64 where they allow it."""

import contextlib
import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._model.blackbox import BlackBox
from .._model.functions import as_vector
from .._model.problem import Level, Problem

_BATCHES = 64, 2048  # rows in a compiled call; the rest is padding


@functools.partial(jax.jit, static_argnums=0)
def _batch(level: Level, x: Array, y: Array, params: Any) -> list[Array | None]:
    def each(function: Any) -> Array:
        return jax.vmap(lambda x, y: as_vector(function, x, y, params))(x, y)

    return [None if isinstance(f, BlackBox) else each(f) for f in level.functions]


@functools.partial(jax.jit, static_argnums=0)
def _tangent(level: Level, x: Array, y: Array, params: Any) -> Array:
    """Values and slopes side by side, [K, 1 + Dy]: one array is quicker to fetch than two."""

    def rows(y: Array) -> Array:
        return jnp.concatenate([as_vector(f, x, y, params) for f in level.functions])

    derive = jax.jacrev if level.row_count < len(y) else jax.jacfwd
    return jnp.column_stack([rows(y), derive(rows)(y)])


class Calls:
    """A level's K rows: its minimised objectives, then its constraints. NaN marks a failure."""

    def __init__(self, problem: Problem, level: Level) -> None:
        self.level = level
        self._signs = np.concatenate([level.signs, np.ones(level.constraint_count)])
        self._host_params = jax.tree.map(np.asarray, problem.params)
        self._device = None
        with contextlib.suppress(RuntimeError):  # an accelerator may have no float64
            self._device = jax.local_devices(backend="cpu")[0]
        self.dtype: Any = np.float64
        try:
            self._prepare(problem)
        except Exception:  # a loop or a branch may be written for float32 alone
            self.dtype = np.float32
            self._prepare(problem)

    def _prepare(self, problem: Problem) -> None:
        x, y = (
            np.zeros((_BATCHES[0], len(b.low)), self.dtype)
            for b in (problem.x_exact, problem.y_exact)
        )
        with jax.enable_x64(self.dtype == np.float64):
            self._params = jax.device_put(self._host_params, self._device)
            _batch.trace(self.level, x, y, self._params)

    def _compiled(self, function: Any, x: np.ndarray, y: np.ndarray) -> Any:
        with jax.enable_x64(self.dtype == np.float64), jax.default_device(self._device):
            return function(self.level, x.astype(self.dtype), y.astype(self.dtype), self._params)

    def _chunk(self, x: np.ndarray, y: np.ndarray, size: int) -> np.ndarray:
        functions = self.level.functions
        parts: list[Any] = [None] * len(functions)
        if not all(isinstance(function, BlackBox) for function in functions):
            padded = np.arange(size) % len(x)
            parts = self._compiled(_batch, x[padded], y[padded])
        return np.hstack(
            [
                f.values(x, y, self._host_params)
                if isinstance(f, BlackBox)
                else np.asarray(part)[: len(x)]
                for f, part in zip(functions, parts, strict=True)
            ]
        )

    def rows(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """The rows [n, K] at `x` [n, Dx] and `y` [n, Dy]."""
        size = _BATCHES[len(x) > 8 * _BATCHES[0]]
        chunks = [
            self._chunk(x[i : i + size], y[i : i + size], size) for i in range(0, len(x), size)
        ]
        rows = np.vstack([np.zeros((0, len(self._signs))), *chunks]) * self._signs
        return np.where(np.isfinite(rows).all(1, keepdims=True), rows, np.nan)

    def tangent(self, x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The rows [K] and their slopes [K, Dy] at one point, for a differentiable level."""
        both = np.asarray(self._compiled(_tangent, x, y), float) * self._signs[:, None]
        return both[:, 0], both[:, 1:]
