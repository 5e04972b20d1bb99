"""Running independent tasks side by side, across devices when a mesh is set."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.sharding import PartitionSpec

from ..ops._pairwise import on_cpu, take, tiled
from .pairs import choose

TASKS = "tasks"


def per_task(function: Callable[..., Any], *rows: Any, cost: int, shared: Any = ()) -> Any:
    """`function(*row, *shared)` for each row, where one row touches `cost` elements."""

    def local(rows: Any, shared: Any) -> Any:
        return tiled(lambda *row: function(*row, *shared), cost, *rows)

    devices = jax.sharding.get_abstract_mesh().shape.get(TASKS, 1)
    if devices == 1 or len(jax.tree.leaves(rows)[0]) % devices:
        return local(rows, shared)
    split = PartitionSpec(TASKS)
    specs = split, PartitionSpec()
    return jax.shard_map(local, in_specs=specs, out_specs=split, check_vma=False)(rows, shared)


def per_wanted(
    function: Callable[..., Any], wanted: Array, blank: Any, *rows: Any, cost: int, shared: Any = ()
) -> Any:
    """`blank` [B], with `function(wanted, *row, *shared)` in its `wanted` [B] rows.

    An accelerator does all rows at once. For long work one CPU gains nothing by that, and would
    make each wait for the slowest, so it does the wanted ones in turn.
    """
    if not on_cpu() or jax.sharding.get_abstract_mesh().shape.get(TASKS, 1) > 1:
        return choose(wanted, per_task(function, wanted, *rows, cost=cost, shared=shared), blank)
    order = jnp.argsort(~wanted)

    def one(index: Array, found: Any) -> Any:
        new = function(np.True_, *take(rows, order[index]), *shared)
        return jax.tree.map(lambda table, row: table.at[order[index]].set(row), found, new)

    return lax.fori_loop(np.int32(0), wanted.sum(dtype=np.int32), one, blank)
