"""Calling a level's functions. Its K rows are its minimised objectives, then its constraints."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._model.blackbox import BlackBox
from .._model.functions import as_vector
from .._model.level import Level, Rows
from .._model.problem import Problem, is_large
from .._model.rounding import rounding_error
from .._model.simulations import Simulations
from .._stages.calls import calls_host, calls_model, is_staging
from ..ops._pairwise import on_cpu
from .placement import per_task

# Between stages, all small batches share one program, so the model is compiled once. It holds at
# most this many points and this many numbers, and works on this many points at a time.
_MOST_POINTS, _MOST_NUMBERS, _CHUNK = 1024, 2**16, 64
_MOST_CALLS = 2  # of it for one batch; a larger batch has a program of its own


def at_point(problem: Problem, level: Level, x: Array, y: Array) -> Array:
    """The differentiable rows [K] at one point; 0 for a blackbox's. The caller does the count."""
    return Rows(level)(x, y, problem.params)


def _shape(problem: Problem, points: Array, *_: Any, kind: str) -> jax.ShapeDtypeStruct:
    return jax.ShapeDtypeStruct((len(points), problem.level(kind).row_count), points.dtype)


def _snapped(problem: Problem, level: Level, x: Array, y: Array, rows: Array) -> Array:
    """`rows` [K], with 0 for each inequality that only rounding breaks at a point of a grid."""
    function, on_grid = level.constraints, problem.x_kinds.stepped or problem.y_kinds.stepped
    if not on_grid or function is None or isinstance(function, BlackBox) or level.trace.callbacks:
        return rows
    error = rounding_error(functools.partial(as_vector, function), x, y, problem.params)
    error = jnp.pad(error, (len(level.names), level.equality_count))
    return jnp.where((rows > 0) & (rows <= error), 0, rows)


@calls_model(_shape)
def _traced(problem: Problem, x: Array, y: Array, *, kind: str) -> Array:
    def one(x: Array, y: Array, problem: Problem) -> Array:
        level = problem.level(kind)
        return _snapped(problem, level, x, y, at_point(problem, level, x, y))

    return per_task(one, x, y, cost=x.shape[1] + y.shape[1], shared=(problem,))


@calls_model(_shape)
def _padded(problem: Problem, points: Array, chunks: Array, *, kind: str) -> Array:
    """The rows [n, K] of the first `chunks` [] of `points` [n, Dx + Dy]."""

    def chunk(index: Array, rows: Array) -> Array:
        part = lax.dynamic_slice_in_dim(points, index * _CHUNK, _CHUNK)
        found = _traced(problem, *jnp.split(part, [len(problem.x_names)], 1), kind=kind)
        return lax.dynamic_update_slice_in_dim(rows, found, index * _CHUNK, 0)

    blank = _shape(problem, points, kind=kind)
    return lax.fori_loop(np.int32(0), chunks, chunk, jnp.zeros(blank.shape, blank.dtype))


@calls_model(_shape)
def _wanted(problem: Problem, x: Array, y: Array, mask: Array, *, kind: str) -> Array:
    """The rows [n, K] in `mask` [n], a chunk at a time. The others may be 0."""
    order = jnp.argsort(~mask)

    def chunk(index: Array, rows: Array) -> Array:
        at = lax.dynamic_slice_in_dim(order, index * _CHUNK, _CHUNK)
        return rows.at[at].set(_traced(problem, x[at], y[at], kind=kind))

    blank, chunks = _shape(problem, x, kind=kind), -(-mask.sum(dtype=np.int32) // _CHUNK)
    return lax.fori_loop(np.int32(0), chunks, chunk, jnp.zeros(blank.shape, blank.dtype))


@calls_host(_shape)
def _simulated(problem: Problem, x: Any, y: Any, mask: Any, *, kind: str) -> np.ndarray:
    level, run = problem.level(kind), problem.simulations
    rows = np.full((len(x), level.row_count), np.nan)
    if not mask.any() or (run is not None and run.error is not None):
        return rows.astype(x.dtype)
    boxes = [function for function in level.functions if isinstance(function, BlackBox)]
    try:
        values = (run or Simulations()).values(boxes, x[mask], y[mask], problem.params)
    except BaseException as error:
        if run is None:
            raise
        run.error = error
    else:
        rows[mask] = 0
        rows[np.ix_(mask, np.repeat(level.simulated, level.widths))] = np.hstack(values)
    with np.errstate(over="ignore"):  # beyond float32 is a failure like any other
        return (rows * level.row_signs).astype(x.dtype)


def _traced_rows(
    problem: Problem, kind: str, x: Array, y: Array, mask: Array, apart: bool
) -> Array:
    count, size = len(x), x.shape[1] + y.shape[1]
    room = min(_MOST_POINTS, _MOST_NUMBERS // size) // _CHUNK * _CHUNK
    if apart or not on_cpu():
        return _traced(problem, x, y, kind=kind)
    if count > _MOST_CALLS * room or not is_staging():
        if is_large(problem) and count > _CHUNK:  # only long points repay the sorting
            return _wanted(problem, x, y, mask, kind=kind)
        return _traced(problem, x, y, kind=kind)
    if count > room:
        parts = ((x[at], y[at], mask[at]) for at in (slice(room), slice(room, None)))
        return jnp.concatenate([_traced_rows(problem, kind, *part, apart) for part in parts])
    points, chunks = jnp.concatenate([x, y], 1), -(-count // _CHUNK)
    # The rest of the last chunk repeats a real point: a model's own loop may not end on another.
    filler = jnp.broadcast_to(points[-1], (room - count, size))
    return _padded(problem, jnp.concatenate([points, filler]), np.int32(chunks), kind=kind)[:count]


def level_rows(problem: Problem, kind: str, x: Array, y: Array, mask: Array, apart: bool) -> Array:
    """The rows [n, K] at `x` [n, Dx] and `y` [n, Dy]. A blackbox sees only those in `mask` [n]."""
    simulated = problem.level(kind).simulated
    if not any(simulated):
        return _traced_rows(problem, kind, x, y, mask, apart)
    rows = _simulated(problem, x, y, mask, kind=kind)
    return rows if all(simulated) else rows + _traced_rows(problem, kind, x, y, mask, apart)
