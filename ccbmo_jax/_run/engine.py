"""Compiling generations for a batch of runs, and placing them on devices."""

import contextlib
import dataclasses
import functools
import math
import time
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from .._model.problem import Problem
from .._search.placement import TASKS
from .._search.solver import Driven, generation
from .._search.state import State
from .report import Record, record

MOST_GENERATIONS = 64  # in one call to the device
_SEEDS = "seeds"
# On loops nested this deep, these passes take a fifth of the compile time and gain nothing.
_SLOW_PASSES = "while-loop-invariant-code-motion,simplify-while-loops"
# Below this many followers, waking a second thread for a kernel costs more than it saves.
_THREADED = 10_000


class _Progress(NamedTuple):
    generations: Array
    state: State
    records: Record


def advance(solver: Driven, problem: Problem, state: State, count: Array) -> tuple[State, Record]:
    """Up to `count` generations, with their records [MOST_GENERATIONS] from the top."""

    def one(now: _Progress) -> _Progress:
        state = generation(solver, problem, now.state)
        records = jax.tree.map(
            lambda r, v: r.at[now.generations].set(v), now.records, record(state)
        )
        return _Progress(now.generations + 1, state, records)

    shapes = jax.eval_shape(record, state)
    blank = jax.tree.map(lambda s: jnp.zeros((MOST_GENERATIONS, *s.shape), s.dtype), shapes)
    start = _Progress(jnp.int32(0), state, blank)
    end = lax.while_loop(lambda now: (now.generations < count) & ~now.state.done, one, start)
    return end.state, end.records


@dataclasses.dataclass(frozen=True)
class Layout:
    """How runs lie on devices: one run's tasks across them all, or whole runs on each."""

    devices: tuple[Any, ...]
    batched: bool

    @property
    def mesh(self) -> Mesh:
        return Mesh(np.array(self.devices), (_SEEDS if self.batched else TASKS,))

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
    def writes(self) -> bool:
        """Whether this process is the one that writes files."""
        return jax.process_index() == self.devices[0].process_index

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
                PartitionSpec(_SEEDS),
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


def _program(solver: Driven, layout: Layout) -> Any:
    one = functools.partial(advance, solver if layout.spans_processes else solver.with_host())
    if not layout.batched:
        return jax.jit(one, out_shardings=NamedSharding(layout.mesh, PartitionSpec()))

    def local(problems: Problem, states: State, count: Array) -> tuple[State, Record]:
        # A core is already busy with one run, and in turn no run waits for a slower one.
        if layout.on_cpu:
            return lax.map(lambda run: one(run[0], run[1], count), (problems, states))
        return jax.vmap(one, (0, 0, None))(problems, states, count)

    split = PartitionSpec(_SEEDS)
    specs = split, split, PartitionSpec()
    program = jax.shard_map(
        local, mesh=layout.mesh, in_specs=specs, out_specs=split, check_vma=False
    )
    # Left to XLA, empty arrays come back replicated and no longer fit the next call.
    return jax.jit(program, out_shardings=NamedSharding(layout.mesh, split))


@functools.lru_cache(maxsize=64)
def _compile(solver: Driven, layout: Layout, structure: Any, shapes: Any, settings: Any) -> Any:
    spread = len(layout.devices) > 1 and not layout.batched
    with jax.set_mesh(layout.mesh) if spread else contextlib.nullcontext():
        lowered = _program(solver, layout).lower(*structure.unflatten(shapes))
        small = math.prod(solver.sizes.values()) < _THREADED
        passes = _SLOW_PASSES + ",cpu-parallel-task-assigner" * small
        return lowered.compile({"xla_disable_hlo_passes": passes} if layout.on_cpu else None)


def compiled(solver: Driven, layout: Layout, *arguments: Any) -> tuple[Any, float]:
    """`advance` for these placed `arguments`, and the seconds spent getting it."""
    start = time.perf_counter()
    leaves, structure = jax.tree.flatten(arguments)
    shapes = tuple(jax.ShapeDtypeStruct(a.shape, a.dtype, sharding=a.sharding) for a in leaves)
    settings = jax.default_matmul_precision.value
    return _compile(solver, layout, structure, shapes, settings), time.perf_counter() - start


def forget() -> None:
    """Drop the compiled programs."""
    _compile.cache_clear()
