"""`solve` and `solve_many`: check the request, then start or resume its runs."""

import functools
import numbers
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

import jax
import numpy as np

from .._model.problem import Problem, float_type, retraced
from .._model.variables import check_resolution, whole_number
from .._results import storage
from .._results.result import Result
from .._search import ledger
from .._search.solver import (
    Driven,
    Solver,
    blank_state,
    check_problem,
    driven,
    out_of_budget,
    read_budget,
)
from .._search.state import State, Stop
from .._solvers.default.solver import CCBMO
from . import checkpoints, memory
from .driver import Driver
from .engine import Layout
from .report import Run, record


def solve(
    problem: Problem,
    solver: Solver | None = None,
    *,
    seed: int = 0,
    max_evaluations: int | None = None,
    callback: Callable[[Result], Any] | None = None,
    checkpoint: storage.PathLike | None = None,
    checkpoint_seconds: float = 60.0,
    resume: bool = False,
    devices: Sequence[Any] | None = None,
    progress: bool | None = False,
) -> Result:
    """Find the leader's Pareto front.

    Args:
        solver: `CCBMO()` by default, or any `Solver`.
        max_evaluations: a budget that is never exceeded. Without one the solver stops by itself.
        callback: gets the result so far after each generation, and returns True to stop.
        checkpoint: a file, written every `checkpoint_seconds` and whenever the run ends.
        resume: go on from `checkpoint` if it exists, with its budget unless a new one is given.
        devices: JAX devices over which to split the follower populations; one by default.
        progress: show a progress bar; None shows it on a terminal only.

    Raises:
        Interrupted, RunFailed: with the best front so far as their `result`.
    """
    if callback is not None and not callable(callback):
        raise TypeError("callback must be a function that takes a Result.")
    problems, runner, notes = _checked([problem], solver)
    layout = Layout(_devices(devices, [_default_device()], problem), batched=False)
    name, size = next(iter(runner.sizes.items()), ("", 0))
    if size % len(layout.devices):
        raise ValueError(
            f"{name}={size} does not split evenly over {len(layout.devices)} devices; use a "
            "multiple of their number."
        )
    saving = checkpoint, checkpoint_seconds, resume
    watching = callback, progress, notes
    return _run(problems, runner, [seed], max_evaluations, layout, saving, *watching)[0]


def solve_many(
    problem: Problem | Sequence[Problem],
    solver: Solver | None = None,
    *,
    seeds: Iterable[int] | None = None,
    max_evaluations: int | None = None,
    checkpoint: storage.PathLike | None = None,
    checkpoint_seconds: float = 60.0,
    resume: bool = False,
    devices: Sequence[Any] | None = None,
    progress: bool | None = False,
) -> list[Result]:
    """Many runs as one batch, each stopping on its own and each with the whole budget.

    `problem` is one problem for all `seeds`, or instances of one (see `Problem.with_params`), each
    with its seed: 0 by default. Runs are spread over `devices`, all of JAX's by default. The other
    arguments are those of `solve`.
    """
    problems = list(problem) if isinstance(problem, Sequence) else [problem]
    if seeds is not None and not isinstance(seeds, Iterable):
        raise TypeError(f"seeds is {seeds!r}; pass the seeds themselves, such as range({seeds!r}).")
    seeds = [0] * len(problems) if seeds is None else list(seeds)
    if len(problems) == 1:
        problems *= len(seeds)
    if not seeds or len(seeds) != len(problems):
        raise ValueError(f"seeds has {len(seeds)} entries; give at least one, and one a problem.")
    problems, runner, notes = _checked(problems, solver)
    chosen = _devices(devices, jax.devices(), problems[0])
    layout = Layout(chosen if jax.process_count() > 1 else chosen[: len(seeds)], batched=True)
    saving = checkpoint, checkpoint_seconds, resume
    return _run(problems, runner, seeds, max_evaluations, layout, saving, None, progress, notes)


def _default_device() -> Any:
    chosen = jax.default_device.value
    return chosen if isinstance(chosen, jax.Device) else jax.local_devices(backend=chosen)[0]


def _devices(given: Any, default: list[Any], problem: Problem) -> tuple[Any, ...]:
    if given is None:
        return (_default_device(),) if problem.blackboxes else tuple(default)
    if not (
        isinstance(given, Sequence) and given and all(isinstance(d, jax.Device) for d in given)
    ):
        raise TypeError(f"devices is {given!r}; pass a list of devices, such as jax.devices().")
    if problem.blackboxes and len(given) > 1:
        raise ValueError("A blackbox function runs on the host, so pass one device in devices.")
    return tuple(given)


def _checked(
    problems: list[Problem], solver: Solver | None
) -> tuple[list[Problem], Driven, list[str]]:
    """The problems as they are now, the solver, and notes for the results' messages."""
    runner = driven(CCBMO() if solver is None else solver)
    for problem in dict.fromkeys(problems):
        check_problem(problem)
        runner.check(problem)
        # The precision may have changed since the problem was made.
        check_resolution("x", problem.x_exact, float_type())
        check_resolution("y", problem.y_exact, float_type())
    problems, changed = retraced(problems)
    forms = set()
    for problem in dict.fromkeys(problems):
        leaves, structure = jax.tree.flatten(problem)
        forms.add((structure, tuple(map(np.shape, leaves))))
    if len(forms) > 1:
        raise ValueError(
            "The problems of one batch must share their functions, names and shapes. Make them "
            "with problem.with_params(...)."
        )
    notes = [
        f"The {level} level was traced again: a global that it reads has changed since the "
        "problem was made."
        for level in changed
    ]
    return problems, runner, notes


@functools.lru_cache(maxsize=64)
def _record_shapes(structure: Any, shapes: Any) -> Any:
    return jax.eval_shape(record, structure.unflatten(shapes))


def _blank_run(problem: Problem, solver: Driven, seed: Any, budget: np.ndarray) -> Run:
    seed = whole_number("seed", seed, 0)
    if seed >> 64:
        raise ValueError(f"seed is {seed}; use a number below 2**64.")
    key = np.array(divmod(seed, 2**32), np.uint32)  # the words of jax.random.key(seed)
    state = jax.device_get(blank_state(solver, *jax.device_put((problem, key, budget))))
    leaves, structure = jax.tree.flatten(state)
    shapes = _record_shapes(
        structure, tuple(jax.ShapeDtypeStruct(a.shape, a.dtype) for a in leaves)
    )
    return Run(seed, state, jax.tree.map(lambda s: np.zeros((0, *s.shape), s.dtype), shapes))


def _with_budget(problem: Problem, solver: Driven, state: State, budget: np.ndarray) -> State:
    """A stored state under a new budget. A larger one reopens a run that had ended."""
    old, new, spent = (
        int(ledger.from_digits(d).sum()) for d in (state.budget, budget, state.counts[:3])
    )
    if new < spent:
        raise ValueError(f"max_evaluations is {new:,}, but the run has spent {spent:,}. Raise it.")
    if new == old or (state.done and new < old < ledger.UNLIMITED):
        return state
    state = state._replace(budget=budget)  # type: ignore[arg-type]
    stop = Stop.BUDGET if out_of_budget(solver, problem, state) else Stop.RUNNING
    calm = np.int32(0) if state.done else state.calm
    return state._replace(stop=np.int32(stop), calm=calm)  # type: ignore[arg-type]


def _run(
    problems: list[Problem],
    solver: Driven,
    seeds: list[int],
    max_evaluations: int | None,
    layout: Layout,
    saving: tuple[storage.PathLike | None, float, bool],
    callback: Callable[[Result], Any] | None,
    progress: bool | None,
    notes: list[str],
) -> list[Result]:
    checkpoint, seconds, resume = saving
    if resume and checkpoint is None:
        raise ValueError("resume=True needs the file to resume from: also pass checkpoint=.")
    if not (isinstance(seconds, numbers.Real) and float(seconds) >= 0):
        raise ValueError(f"checkpoint_seconds is {seconds!r}; use a number of at least 0.")
    # Virtual CPU devices share one memory, and each runs one seed at a time.
    runs = len(seeds) if layout.on_cpu else -(-len(seeds) // len(layout.devices))
    at_once = min(len(layout.devices), runs) if layout.on_cpu else runs
    memory.check_fits(problems[0], solver, runs, at_once, layout.local_device)
    budget = read_budget(solver, problems[0], max_evaluations)
    started = [_blank_run(p, solver, seed, budget) for p, seed in zip(problems, seeds, strict=True)]
    for run in started:
        run.notes += notes
    target = None
    if checkpoint is not None:
        path = Path(checkpoint)
        target = path, checkpoints.identity(problems, solver, [run.seed for run in started])
        exists = path.exists()
        if layout.spans_processes:  # all must look before the first one writes
            from jax.experimental import multihost_utils

            multihost_utils.assert_equal(exists, f"All processes must see {path}, or none.")
        if exists and not resume:
            raise FileExistsError(f"{path} exists. Pass resume=True to go on, or use a new name.")
        if layout.writes:
            storage.check_writable(path.parent)
        if exists:
            started = checkpoints.restore(*target, solver, problems, started)
        for problem, run in zip(problems, started, strict=True):
            if exists and max_evaluations is not None:
                run.state = _with_budget(problem, solver, run.state, budget)
            run.state = solver.resume(problem, run.state)
    return Driver(problems, solver, started, layout, callback, progress, target, seconds).finish()
