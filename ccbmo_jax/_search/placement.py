"""Running independent tasks side by side, across devices when a mesh is set."""

from collections.abc import Callable
from typing import Any

import jax
from jax.sharding import PartitionSpec

from ..ops._pairwise import tiled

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
