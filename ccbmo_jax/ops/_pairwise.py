"""All-pairs building blocks: faster than a sort on small sets, tiled or sorted on large ones."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from . import _random as random
from ._devices import platform

# Most pairs compared at once on a CPU, and how many times that on an accelerator.
TILE, _WIDER = 1 << 22, 32
# Longest row for which comparing all pairs beats XLA's sort.
SMALL = 256
_COUNTED = 1024  # the same for a sort with two keys

# A select is cheaper than lax.min and lax.max, which also propagate NaN.
_COMBINE: dict[str, Callable[[Array, Array], Array]] = {
    "sum": jnp.add,
    "min": lambda a, b: jnp.where(b < a, b, a),
    "max": lambda a, b: jnp.where(b > a, b, a),
}


def on_cpu() -> bool:
    """Whether to trace small loops for a CPU, and not wide kernels for an accelerator."""
    return platform() == "cpu"


@jax.custom_batching.custom_vmap
def in_any_row(flag: Array) -> Array:
    """`flag` []; under `vmap`, whether it holds in any row.

    A loop with this test runs for all rows alike, and needs no kernels to hold the finished ones.
    """
    return flag


@in_any_row.def_vmap
def _in_any_row(size: int, batched: list[bool], flag: Array) -> tuple[Array, bool]:
    return in_any_row(flag.any()), False


def when(flag: Array, function: Callable[[Any], Any], value: Any) -> Any:
    """`function(value)` if `flag` [] holds, and else `value`.

    Under `vmap`, as an accelerator runs seeds, `lax.cond` would always pay for `function`.
    """
    if on_cpu():
        return lax.cond(flag, function, lambda same: same, value)

    def changed(value: Any) -> Any:
        return jax.tree.map(functools.partial(jnp.where, flag), function(value), value)

    return lax.cond(in_any_row(flag), changed, lambda same: same, value)


def tile() -> int:
    """Most elements in one temporary array."""
    return TILE if on_cpu() else TILE * _WIDER


def fold_in_blocks(kind: str, term: Callable[..., Array], start: Array, *rows: Array) -> Array:
    """`fold` as accelerators run it: many rows in each kernel."""
    count = len(rows[0])
    size = min(max(tile() // start.size, 1), count)

    def block(first: Array | int, size: int) -> Array:
        terms = jax.vmap(term)(*(lax.dynamic_slice_in_dim(row, first, size) for row in rows))
        return getattr(jnp, kind)(terms, 0).astype(start.dtype)

    total = lax.fori_loop(
        0, count // size, lambda i, c: _COMBINE[kind](c, block(i * size, size)), start
    )
    rest = count % size
    return _COMBINE[kind](total, block(count - rest, rest)) if rest else total


def fold(kind: str, term: Callable[..., Array], start: Array, *rows: Array) -> Array:
    """The "sum", "min" or "max" of `start` and each NaN-free `term(*row)`, in bounded memory.

    XLA's CPU backend vectorises a loop of element-wise updates far better than a reduction.
    Two rows a turn halve the loop's own cost; more gain nothing.
    """
    if not on_cpu():
        return fold_in_blocks(kind, term, start, *rows)
    return lax.scan(lambda c, row: (_COMBINE[kind](c, term(*row)), None), start, rows, unroll=2)[0]


def tiled(function: Callable[..., Any], cost: int, *rows: Any) -> Any:
    """`vmap` over rows that each touch `cost` elements, a bounded number of elements at a time."""
    count = len(jax.tree.leaves(rows)[0])
    if count * cost <= tile():
        return jax.vmap(function)(*rows)
    tiles = -(-count // max(tile() // cost, 1))
    size = -(-count // tiles)
    # Repeating the last row fills the last tile, so `function` is compiled once.
    index = np.minimum(np.arange(tiles * size), count - 1).reshape(tiles, size)
    out = lax.map(lambda at: jax.vmap(function)(*take(rows, at)), index)
    return jax.tree.map(lambda leaf: leaf.reshape(index.size, *leaf.shape[2:])[:count], out)


def flatly(function: Callable[..., Array], *arrays: Any) -> Array:
    """The element-wise `function` of `arrays`, which broadcast.

    A CPU vectorises only a kernel's last axis, so a short one is flattened and kept from fusing.
    """
    if not on_cpu():
        return function(*arrays)
    arrays = tuple(jnp.broadcast_arrays(*arrays))
    flat = lax.optimization_barrier([array.ravel() for array in arrays])
    return lax.optimization_barrier(function(*flat)).reshape(arrays[0].shape)


def take(tree: Any, index: Any) -> Any:
    """Rows `index` (all in range) of every leaf."""
    return jax.tree.map(
        lambda leaf: (
            jnp.asarray(leaf).at[index].get(mode="promise_in_bounds", wrap_negative_indices=False)
        ),
        tree,
    )


def zeros_from(function: Callable[..., Any], *arguments: Any) -> Any:
    """Zeros of the form that `function` returns, for the start of a loop that calls it."""
    shapes = jax.eval_shape(function, *arguments)
    return jax.tree.map(lambda shape: jnp.zeros(shape.shape, shape.dtype), shapes)


def row_sum(values: Array) -> Array:
    """The sum along the last axis. A short one is unrolled, and needs no kernel of its own."""
    if not 0 < values.shape[-1] <= 8:
        return values.sum(-1)
    return functools.reduce(jnp.add, (values[..., i] for i in range(values.shape[-1])))


def all_finite(values: Array) -> Array:
    """Whether each row along the last axis is free of NaN and infinity."""
    return row_sum(jnp.where(jnp.abs(values) < jnp.inf, 0, 1)) == 0


def iota(count: int) -> Array:
    """0, ..., count - 1 as int32, whatever the precision."""
    return lax.iota(np.int32, count)


def smallest(key: Array, count: int) -> Array:
    """Indices [count] of the least of `key` [n], ascending, ties in index order."""
    n = len(key)
    index = iota(n)
    if n > SMALL:
        return lax.sort((key, index), num_keys=1)[1][:count]

    def before(other: Array, at: Array) -> Array:
        return ((other < key) | ((other == key) & (at < index))).astype(np.int32)

    position = fold("sum", before, jnp.zeros(n, np.int32), key, index)
    return (
        jnp.zeros(n, np.int32)
        .at[position]
        .set(index, mode="promise_in_bounds", unique_indices=True, wrap_negative_indices=False)[
            :count
        ]
    )


def places(groups: Array, order: Array) -> Array:
    """For each row, how many [n] of the same one of `groups` [n] have a lower `order` [n]."""
    index = iota(len(groups))
    if len(groups) <= _COUNTED:

        def before(group: Array, other: Array) -> Array:
            return ((group == groups) & (other < order)).astype(np.int32)

        return fold("sum", before, jnp.zeros_like(index), groups, order)
    groups, order, rows = lax.sort((groups, order, index), num_keys=2)
    opens = jnp.pad(groups[1:] != groups[:-1], (1, 0))
    rises = opens | jnp.pad(order[1:] != order[:-1], (1, 0))
    value, group = (lax.cummax(jnp.where(starts, index, 0)) for starts in (rises, opens))
    return jnp.zeros_like(index).at[rows].set(value - group, unique_indices=True)


def repeats(points: Array, mask: Array) -> Array:
    """Which of `points` [n, D] equal an earlier row that `mask` [n] holds."""
    index = iota(len(points))

    def equal(point: Array, live: Array, at: Array) -> Array:
        return (points == point).all(-1) & live & (at < index)

    return fold("max", equal, jnp.zeros(len(points), bool), points, mask, index)


def row_digest(rows: Array) -> Array:
    """One word [n] for each of `rows` [n, D], which finds repeats without an [n, n, D] array."""
    words = lax.bitcast_convert_type(rows.astype(np.float32), np.uint32)
    odd = random.bits(jnp.zeros(2, np.uint32), words.shape[1:]) | 1
    return ((words ^ (words >> 15)) * odd).sum(-1, dtype=np.uint32)
