"""Several generations of one run as a program: compiled whole, or in stages."""

import contextlib
import dataclasses
import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.sharding import NamedSharding, PartitionSpec

from .._model.problem import Problem
from .._search.solver import Driven, generation
from .._search.state import State, Stop
from .._stages.compiler import Compiler, options_for
from .._stages.shelf import Shelf
from .._stages.staged import stage
from .layout import SEEDS, Layout
from .report import Record, record

MOST_GENERATIONS = 64  # in one call to the device
_KEPT = 32  # whole programs in memory
# With fewer followers and fewer numbers in them, a second thread costs a kernel more than it saves.
_FOLLOWERS, _NUMBERS = 10_000, 200_000
# From a state and a count, to the state after that many generations and their records.
Advance = Callable[[State, Any], tuple[State, Record]]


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


def is_large(solver: Driven, problem: Problem) -> bool:
    """Whether its kernels repay a second thread."""
    followers = math.prod(solver.sizes(problem).values())
    variables = len(problem.x_names) + len(problem.y_names)
    return followers >= _FOLLOWERS or followers * variables >= _NUMBERS


def _laid_out(solver: Driven, layout: Layout) -> Callable[..., tuple[State, Record]]:
    one = functools.partial(advance, solver)
    if not layout.batched:
        return one

    def local(problems: Problem, states: State, count: Array) -> tuple[State, Record]:
        # A core is already busy with one run, and in turn no run waits for a slower one.
        if layout.on_cpu:
            return lax.map(lambda run: one(run[0], run[1], count), (problems, states))
        return jax.vmap(one, (0, 0, None))(problems, states, count)

    split = PartitionSpec(SEEDS)
    specs = split, split, PartitionSpec()
    return jax.shard_map(local, mesh=layout.mesh, in_specs=specs, out_specs=split, check_vma=False)


@dataclasses.dataclass(frozen=True)
class Whole:
    """A program from and to flat arrays. A problem's tree holds functions, which no file can."""

    compiled: Any
    results: Any  # their structure

    def __call__(self, *arguments: Any) -> tuple[State, Record]:
        return self.results.unflatten(self.compiled(*jax.tree.leaves(arguments)))


def whole(solver: Driven, layout: Layout, *arguments: Any, large: bool = False) -> Whole:
    """`advance` as one program with the model in it, for these placed `arguments`."""
    solver, (leaves, structure) = solver.static, jax.tree.flatten(arguments)
    shapes = tuple(jax.ShapeDtypeStruct(a.shape, a.dtype, sharding=a.sharding) for a in leaves)
    traced = []

    def generations(*leaves: Array) -> list[Array]:
        results = _laid_out(solver, layout)(*jax.tree.unflatten(structure, leaves))
        traced.append(jax.tree.structure(results))
        return jax.tree.leaves(results)

    def build() -> Whole:
        options = options_for(layout.devices[0], large)
        spread = len(layout.devices) > 1 and not layout.batched
        # Left to XLA, empty arrays come back replicated and no longer fit the next call.
        split = PartitionSpec(SEEDS) if layout.batched else PartitionSpec()
        jitted = jax.jit(generations, out_shardings=NamedSharding(layout.mesh, split))
        with Compiler(layout.devices) as compiler:
            with jax.set_mesh(layout.mesh) if spread else contextlib.nullcontext():
                lowered = jitted.lower(*shapes)
            digest = compiler.submit(lowered, options)
            return Whole(compiler.finish()[digest], traced[0])

    return Shelf("whole", _KEPT).get((solver, layout, structure, shapes, large), build)


def _recorded(solver: Driven, problem: Problem, state: State) -> tuple[State, Record]:
    state = generation(solver, problem, state)
    return state, record(state)


def in_stages(solver: Driven, device: Any, problem: Problem, state: State) -> Advance:
    """`advance` for `problem`, from a state that has not stopped, with the model apart."""
    large = is_large(solver, problem)
    staged = stage(_recorded, (solver.static,), device, problem, state, large=large)
    step = staged.bind(problem)

    def generations(state: State, count: Any) -> tuple[State, Record]:
        records = []
        for _ in range(count):
            state, last = step(state)
            records.append(last)
            if np.asarray(state.stop) != Stop.RUNNING:
                break
        return state, jax.tree.map(lambda *rows: np.stack(rows), *jax.device_get(records))

    return generations
