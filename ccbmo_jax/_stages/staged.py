"""What `jax.jit` is to a function of a problem, with the model compiled apart from all else."""

import contextlib
import functools
import pickle
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np

from .._model.problem import Problem
from . import disk, support
from .calls import Call, shapes_of, staging
from .compiler import Compiler, options_for
from .partition import partition
from .plan import Block, Runner, Stage, link, programs
from .shelf import Shelf

_KEPT = 128  # plans in memory, and as many with their models
_PACKAGE = __name__.partition(".")[0]


class _Plan(NamedTuple):
    block: Block
    structure: Any  # of the results

    @property
    def stages(self) -> dict[Stage, str]:
        return {one: one.digest for one in programs(self.block) if isinstance(one, Stage)}

    @property
    def calls(self) -> list[Call]:
        return list(dict.fromkeys(one for one in programs(self.block) if isinstance(one, Call)))


class Staged(NamedTuple):
    """A function that is compiled for problems of one model, and for arguments of one form."""

    plan: _Plan
    compiled: dict[Any, Runner]  # by stage or call
    device: Any

    def bind(self, problem: Problem) -> Callable[..., Any]:
        """The function of its other arguments, for `problem`."""
        parts = jax.tree.leaves(problem.outline()), jax.tree.leaves(problem.unbounded())
        (bounds, data), runners = jax.device_put(parts, self.device), dict(self.compiled)

        def on_host(call: Call, *leaves: Any) -> list[Any]:
            return call.flat(problem, *map(np.asarray, leaves))

        for call in self.plan.calls:
            if call.on_host:
                runners[call] = functools.partial(on_host, call)
            else:
                runners[call] = functools.partial(self.compiled[call], *data)
        run = link(self.plan.block, runners)
        return lambda *rest: self.plan.structure.unflatten(run(*bounds, *jax.tree.leaves(rest)))


def _spelled(value: Any) -> Any:
    """`value` as lists of numbers and text; a LookupError if it holds any of the user's code."""
    if isinstance(value, int | float | str | None):
        return value
    if type(value) is not tuple and type(value).__module__.partition(".")[0] != _PACKAGE:
        raise LookupError(value)
    parts = value if isinstance(value, tuple) else vars(value).items()
    return [type(value).__name__, *map(_spelled, parts)]


class _Build:
    """Finds or makes the plan of `function(*settings, problem, *arguments)`, and its programs."""

    def __init__(self, compiler: Compiler, problem: Problem, large: bool) -> None:
        self.compiler, self.problem, self.device = compiler, problem, compiler.devices[0]
        self.large = large

    def name(self, function: Any, settings: Any, *form: Any) -> str | None:
        """The plan's name on disk, if this package's code alone decides it."""
        with contextlib.suppress(LookupError):
            modes = jax.enable_x64.value, jax.default_matmul_precision.value
            what = function.__module__, function.__name__, _spelled(settings), form, modes
            return disk.name([self.device], disk.SOURCE_DIGEST, repr(what))
        return None

    def stored(self, name: str | None) -> _Plan | None:
        with contextlib.suppress(Exception):  # it is traced again, and replaced
            if name and (content := disk.read(self.compiler.folder, name)):
                return pickle.loads(content)
        return None

    def trace(self, function: Any, arguments: Any) -> _Plan:
        options, outline = options_for(self.device, self.large, quick=True), self.problem.outline()
        with staging(self.problem):
            closed, results = jax.make_jaxpr(function, return_shape=True)(outline, *arguments)
        submit = functools.partial(self.compiler.submit_flat, options=options)
        block = partition(closed, lambda *stage: Stage(submit(*stage)))
        return _Plan(block, jax.tree.structure(results))

    def complete(self, plan: _Plan | None) -> Staged | None:
        """`plan` with its stages and the model's programs, unless a stage is lost."""
        if plan is None:
            return None
        data, structure = jax.tree.flatten(self.problem.unbounded())
        known, form = Shelf("models", _KEPT), (structure, shapes_of(data), self.device, self.large)

        def submit(call: Call) -> str:
            def model(*leaves: Any) -> list[Any]:
                problem = jax.tree.unflatten(structure, leaves[: len(data)])
                return call.flat(problem, *leaves[len(data) :])

            long = self.problem.leader.costly or self.problem.follower.costly
            options = options_for(self.device, self.large, quick=long)
            return self.compiler.submit_flat(model, shapes_of(data) + call.arguments, options)

        for digest in plan.stages.values():
            self.compiler.recall(digest)
        # Plans share their calls, and tracing a long model again takes long.
        calls = {call: known.find((call, form)) for call in plan.calls if not call.on_host}
        new = {call: submit(call) for call, program in calls.items() if program is None}
        found = self.compiler.finish()
        compiled = {stage: found[digest] for stage, digest in plan.stages.items()} | calls
        compiled |= {call: known.keep((call, form), found[digest]) for call, digest in new.items()}
        return Staged(plan, compiled, self.device) if all(compiled.values()) else None


def stage(
    function: Callable[..., Any],
    settings: tuple[Any, ...],
    device: Any,
    problem: Problem,
    *arguments: Any,
    large: bool = False,
) -> Staged:
    """`function(*settings, problem, *arguments)`, for arrays of these shapes on `device`."""
    leaves, structure = jax.tree.flatten((problem.outline(), arguments))
    form = function, settings, structure, shapes_of(leaves), device, large
    data, model = jax.tree.flatten(problem.unbounded())

    def build() -> Staged:
        with Compiler([device]) as compiler:
            work, plans = _Build(compiler, problem, large), Shelf("plans", _KEPT)
            name = work.name(*form)
            staged = work.complete(plans.find(form) or work.stored(name))
            if staged is None:
                plan = work.trace(functools.partial(function, *settings), arguments)
                if name and not compiler.unnamed:
                    disk.write(compiler.folder, name, pickle.dumps(plan))
                staged = work.complete(plan)
        assert staged is not None
        plans.keep(form, staged.plan)
        return staged

    return Shelf("staged", _KEPT).get((form, model, shapes_of(data)), build)


@functools.partial(jax.jit, static_argnums=(0, 1))
def jitted(function: Callable[..., Any], settings: tuple[Any, ...], *arguments: Any) -> Any:
    """`function(*settings, *arguments)` as one program."""
    return function(*settings, *arguments)


def run_whole(
    function: Callable[..., Any], settings: tuple[Any, ...], device: Any, *arguments: Any
) -> Any:
    """As `run`, in one program."""
    return jax.device_get(jitted(function, settings, *jax.device_put(arguments, device)))


def run(
    function: Callable[..., Any],
    settings: tuple[Any, ...],
    device: Any,
    problem: Problem,
    *arguments: Any,
) -> Any:
    """`function(*settings, problem, *arguments)` in stages on `device`, from and to the host."""
    if not support.has_stages():
        return run_whole(function, settings, device, problem, *arguments)
    placed = jax.device_put(arguments, device)
    return jax.device_get(
        stage(function, settings, device, problem, *placed).bind(problem)(*placed)
    )
