"""All-pairs building blocks: faster than a sort on small sets, tiled or sorted on large ones."""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

# Most pairs compared at once.
TILE = 1 << 22
# Longest row for which comparing all pairs beats XLA's sort.
SMALL = 256

_FOLDS: dict[str, Callable[[Array, Array], Array]] = {
    "sum": lax.add,
    # A select is cheaper than lax.min and lax.max, which also propagate NaN.
    "min": lambda a, b: lax.select(a < b, a, b),
    "max": lambda a, b: lax.select(a > b, a, b),
}


def _identity(kind: str, dtype: Any) -> np.ndarray:
    if kind == "sum":
        return np.zeros((), dtype)
    if jnp.issubdtype(dtype, jnp.floating):
        return np.array(np.inf if kind == "min" else -np.inf, dtype)
    return np.array(np.iinfo(dtype).max if kind == "min" else np.iinfo(dtype).min, dtype)


def fold_rows(*terms: tuple[str, Array], axis: int = 0) -> Sequence[Array]:
    """Reduce equally shaped, NaN-free arrays along `axis` in one pass, each by sum, min or max."""
    kinds = [kind for kind, _ in terms]
    return lax.reduce(
        [array for _, array in terms],
        [_identity(kind, array.dtype) for kind, array in terms],
        lambda a, b: [_FOLDS[kind](p, q) for kind, p, q in zip(kinds, a, b, strict=True)],
        (axis,),
    )


def tiled(function: Callable[..., Any], cost: int, *rows: Any) -> Any:
    """`vmap` over rows that each touch `cost` elements, a bounded number of elements at a time."""
    count = len(jax.tree.leaves(rows)[0])
    if count * cost <= TILE:
        return jax.vmap(function)(*rows)
    tiles = -(-count // max(TILE // cost, 1))
    size = -(-count // tiles)
    # Repeating the last row fills the last tile, so `function` is compiled once.
    index = np.minimum(np.arange(tiles * size), count - 1).reshape(tiles, size)
    out = lax.map(lambda at: jax.vmap(function)(*take(rows, at)), index)
    return jax.tree.map(lambda leaf: leaf.reshape(-1, *leaf.shape[2:])[:count], out)


def take(tree: Any, index: Any) -> Any:
    """Rows `index` (all in range) of every leaf."""
    return jax.tree.map(
        lambda leaf: (
            jnp.asarray(leaf).at[index].get(mode="promise_in_bounds", wrap_negative_indices=False)
        ),
        tree,
    )


def iota(count: int) -> Array:
    """0, ..., count - 1 as int32, whatever the precision."""
    return lax.iota(np.int32, count)


def smallest(key: Array, count: int) -> Array:
    """Indices [count] of the least of `key` [n], ascending, ties in index order."""
    n = len(key)
    index = iota(n)
    if n > SMALL:
        return lax.sort((key, index), num_keys=1)[1][:count]
    before = (key[:, None] < key) | ((key[:, None] == key) & (index[:, None] < index))
    (position,) = fold_rows(("sum", before.astype(np.int32)))
    return fold_rows(("sum", jnp.where(position[:, None] == iota(count), index[:, None], 0)))[0]


def repeats(points: Array, mask: Array) -> Array:
    """Which of `points` [n, D] equal an earlier row that `mask` [n] holds."""
    index = iota(len(points))
    return tiled(
        lambda point, at: ((points == point).all(-1) & mask & (index < at)).any(),
        points.size,
        points,
        index,
    )
