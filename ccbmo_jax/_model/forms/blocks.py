"""The parts of y that never meet, and each one's share of the objectives."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from scipy import sparse
from scipy.sparse import csgraph

from .convexity import largest
from .flat import replayed
from .form import ONE, Form
from .graph import row_of_entry

Table = tuple[tuple[int, ...], ...]  # of equal rows, filled up with -1


class Blocks(NamedTuple):
    """A block is a follower of its own. It consists of parts, which meet only in sums of costs."""

    variables: Table  # [blocks, size]
    objectives: Table  # [blocks, m]
    inequalities: Table  # [blocks, i] counted among all K rows
    equalities: Table  # [blocks, e]
    variable_parts: tuple[int, ...]  # [Dy]
    constraint_parts: tuple[int, ...]  # [C]
    operation_parts: tuple[bytes, ...]  # of the results of each numbered equation, as int32

    @property
    def part_count(self) -> int:
        return max(self.variable_parts) + 1


def _labels(form: Form, joining: list[Any]) -> np.ndarray:
    """A number [nodes] from 1 for each set of variables that meet in an atom or a `joining` row.

    It is 0 for a node that holds no y.
    """
    count, tails, heads = len(form.factor), [np.arange(len(form.factor))], [form.symbol]
    for layer in form.atoms:
        tails += [layer.nodes.start + row_of_entry(matrix) for matrix in layer.arguments]
        heads += [matrix.indices for matrix in layer.arguments]
    for matrix in joining:
        tails.append(count + row_of_entry(matrix))
        heads.append(matrix.indices)
        count += matrix.shape[0]
    tail, head = np.concatenate(tails), form.symbol[np.concatenate(heads)]
    edges = tail[head != ONE], head[head != ONE]
    graph = sparse.coo_array((np.ones(len(edges[0]), bool), edges), (count, count))
    found = csgraph.connected_components(graph, directed=False)[1]
    own, numbers = np.unique(found[form.y]), np.zeros(count, int)
    numbers[own] = 1 + np.arange(len(own))
    return numbers[found[: len(form.factor)]]


def _packed(sizes: np.ndarray) -> np.ndarray:
    """A bin [n] for each of `sizes` [n], so that padding all to the largest wastes little."""
    bins, count, room = np.zeros(len(sizes), int), -1, 0
    for item in np.argsort(-sizes, kind="stable"):
        count, room = (count, room) if sizes[item] <= room else (count + 1, sizes.max())
        bins[item], room = count, room - sizes[item]
    return bins


def _table(owner: np.ndarray, count: int, first: int = 0) -> Table:
    """For each of `count` blocks, its items, which are numbered from `first`."""
    order, sizes = np.argsort(owner, kind="stable"), np.bincount(owner, minlength=count)
    table = np.full((count, sizes.max()), -1)
    table[np.arange(sizes.max()) < sizes[:, None]] = first + order
    return tuple(map(tuple, table.tolist()))


def find_blocks(form: Form, count: int, inequalities: int) -> Blocks | None:
    """Of rows that are `count` objectives and then constraints; None if there is one block."""
    joining = [form.rows[count:], *(operation.results for operation in form.operations)]
    parts = _labels(form, joining)
    # Objectives that trade against each other make their variables one follower's.
    labels = parts if count == 1 else _labels(form, [*joining, form.rows[:count]])
    if count == 1:
        block = np.append(0, _packed(np.bincount(labels[form.y])[1:]))
    else:
        owned = np.isin(np.arange(labels.max() + 1), largest(form.rows[:count], labels))
        owned[0] = False
        block = np.where(owned, np.cumsum(owned) - 1, 0)
    if (size := block.max() + 1) < 2:
        return None
    rows, head = block[largest(form.rows, labels)], count + inequalities

    def part(matrix: Any) -> np.ndarray:
        return np.maximum(largest(matrix, parts) - 1, 0).astype(np.int32)

    return Blocks(
        _table(block[labels[form.y]], size),
        ((0,),) * size if count == 1 else _table(rows[:count], size),
        _table(rows[count:head], size, count),
        _table(rows[head:], size, head),
        tuple((parts[form.y] - 1).tolist()),
        tuple(part(form.rows[count:]).tolist()),
        tuple(part(operation.results).tobytes() for operation in form.operations),
    )


def shares(
    rows: Callable[..., Array], blocks: Blocks, count: int, x: Array, y: Array, params: Any
) -> tuple[Array, Array]:
    """The rows [K] at one point, and each part's share [count, parts] of the first `count`.

    A row is linear in y and in the results of its other operations. So if those of each part are
    multiplied by a number, the row's derivative by that number is the part's share.
    """

    def scaled(by: Array) -> tuple[Array, Array]:
        def change(number: int, inputs: list[Array], equation: Any) -> list[Array]:
            parts, found = np.frombuffer(blocks.operation_parts[number], np.int32), []
            for result in equation(lax.stop_gradient(inputs)):
                own, parts = np.split(parts, [result.size])
                factor = by[own.reshape(result.shape)].astype(result.dtype)
                found.append(result * factor)
            return found

        values = replayed(rows, (x, y * by[np.array(blocks.variable_parts)], params), change)
        return values[:count], values

    found, values = jax.jacrev(scaled, has_aux=True)(jnp.ones(blocks.part_count, y.dtype))
    return values, found
