"""Placing runs on devices."""

import dataclasses
import functools
from collections.abc import Sequence
from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from .._search.placement import TASKS

SEEDS = "seeds"


@dataclasses.dataclass(frozen=True)
class Layout:
    """How runs lie on devices: one run's tasks across them all, or whole runs on each."""

    devices: tuple[Any, ...]
    batched: bool

    @property
    def mesh(self) -> Mesh:
        return Mesh(np.array(self.devices), (SEEDS if self.batched else TASKS,))

    @property
    def on_cpu(self) -> bool:
        return self.devices[0].platform == "cpu"

    @property
    def spans_processes(self) -> bool:
        return len({device.process_index for device in self.devices}) > 1

    @property
    def local_device(self) -> Any:
        """The first of the devices that belongs to this process."""
        return next(d for d in self.devices if d.process_index == jax.process_index())

    @property
    def separate(self) -> bool:
        """Whether each run has one device, and needs no program in common with the others."""
        return len(self.devices) == 1 and (self.on_cpu or not self.batched)

    @property
    def name(self) -> str:
        kind = self.devices[0].device_kind
        return kind if len(self.devices) == 1 else f"{len(self.devices)} x {kind}"

    def put(self, trees: Sequence[Any], whole: bool = False) -> Any:
        """Host trees, one a run, on the devices; `whole` puts the first on every device.

        A batch is filled up with copies of the last tree.
        """
        tree, spec = trees[0], PartitionSpec()
        if self.batched and not whole:
            filled = [*trees, *[trees[-1]] * (-len(trees) % len(self.devices))]
            tree, spec = (
                jax.tree.map(lambda *parts: np.stack(parts), *filled),
                PartitionSpec(SEEDS),
            )
        sharding = NamedSharding(self.mesh, spec)
        if not self.spans_processes:
            return jax.device_put(tree, sharding)
        return jax.tree.map(
            lambda leaf: jax.make_array_from_callback(
                np.shape(leaf), sharding, np.asarray(leaf).__getitem__
            ),
            tree,
        )

    def get(self, tree: Any, count: int) -> list[Any]:
        """The first `count` runs of `tree`, on the host of every process."""
        if self.batched and self.spans_processes:
            tree = _replicate(self.mesh)(tree)
        leaves, structure = jax.tree.flatten(jax.device_get(tree))
        if not self.batched:
            return [jax.tree.unflatten(structure, leaves)]
        return [jax.tree.unflatten(structure, [leaf[i] for leaf in leaves]) for i in range(count)]


@functools.cache
def _replicate(mesh: Mesh) -> Any:
    return jax.jit(lambda tree: tree, out_shardings=NamedSharding(mesh, PartitionSpec()))
