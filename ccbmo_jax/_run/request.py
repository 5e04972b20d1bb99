"""Checking a request, then starting or resuming its runs."""

import contextlib
import dataclasses
import numbers
import zlib
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np

from .._certify.correction import precision
from .._model.current import alike, on_host, retraced
from .._model.params import check_whole_numbers
from .._model.problem import Problem, float_type
from .._model.variables import check_resolution, whole_number
from .._reductions import prices
from .._results import storage
from .._results.result import Result
from .._search import ledger
from .._search.solver import Correction, Driven, blank_state, out_of_budget, read_budget
from .._search.state import State, Stop
from ..ops._devices import placed
from ..ops._settings import usual_settings
from . import auditing, checkpoints, correcting, memory, mode, progress, team
from .batch import Batch
from .driver import Driver, Watching
from .layout import Layout
from .report import Run, no_records

Limits = tuple[int | None, int | None, int | None]  # by `ledger.BUDGETS`


class Saving(NamedTuple):
    """The checkpoint that the user asked for."""

    path: storage.PathLike | None
    seconds: float
    resume: bool


@dataclasses.dataclass(frozen=True, kw_only=True)
class Request:
    """The arguments of a solve, with a problem for each seed."""

    problems: list[Problem]
    solver: Driven
    seeds: list[int]
    layout: Layout
    devices_given: bool
    limits: Limits
    saving: Saving
    watching: Watching
    staged: bool | None


def _current(problems: list[Problem], solver: Driven) -> tuple[list[Problem], list[str]]:
    """The problems as they are now, and notes for the results' messages."""
    posed = {problem: prices.apply(problem) for problem in problems}
    for problem in posed:
        prices.check_kinks(problem)
    problems = [posed[problem] for problem in problems]
    for problem in dict.fromkeys(problems):
        solver.check(problem)
        # The precision may have changed since the problem was made.
        check_whole_numbers("params", problem.data)
        check_resolution("x", problem.x_exact, float_type())
        check_resolution("y", problem.y_exact, float_type())
    problems, changed = retraced(on_host(problems))
    problems, forms = alike(problems), set()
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
    return problems, notes


def _check_options(request: Request) -> None:
    saving, layout = request.saving, request.layout
    if saving.resume and saving.path is None:
        raise ValueError("resume=True needs the file to resume from: also pass checkpoint=.")
    if not (isinstance(saving.seconds, numbers.Real) and float(saving.seconds) >= 0):
        raise ValueError(f"checkpoint_seconds is {saving.seconds!r}; use a number of at least 0.")
    seconds = request.watching.max_seconds
    if seconds is not None and not (isinstance(seconds, numbers.Real) and float(seconds) > 0):
        raise ValueError(f"max_seconds is {seconds!r}; use a number above 0.")
    size = getattr(request.solver, "upper_size", None) or 0
    if not layout.batched and size % len(layout.devices):
        raise ValueError(
            f"upper_size={size} does not split evenly over {len(layout.devices)} devices; use a "
            "multiple of their number."
        )


def _key(seed: Any) -> np.ndarray:
    """The words [2] of `jax.random.key(seed)`."""
    if whole_number("seed", seed, 0) >> 64:
        raise ValueError(f"seed is {seed}; use a number below 2**64.")
    return np.array(divmod(int(seed), 2**32), np.uint32)


def _with_budget(
    problem: Problem, solver: Driven, state: State, given: np.ndarray, limits: Limits
) -> State:
    """A stored state under those of the `given` [3, 2] `limits` that the user set.

    A larger one reopens a run that had ended.
    """
    budget = np.where([[limit is None] for limit in limits], state.budget, given)
    old, new = ledger.from_digits(state.budget), ledger.from_digits(budget)
    for name, limit, spent in zip(ledger.BUDGETS, new, ledger.bounded(state.counts), strict=True):
        if limit < spent:
            raise ValueError(f"{name} is {limit:,}, but the run has spent {spent:,}. Raise it.")
    first = (old == ledger.UNLIMITED).all()
    if (
        state.stop == Stop.PROVEN
        or (new == old).all()
        or (state.done and (new <= old).all() and not first)
    ):
        return state
    state = state._replace(budget=budget)  # type: ignore[arg-type]
    stop = Stop.BUDGET if out_of_budget(solver, problem, state) else Stop.RUNNING
    calm = np.int32(0) if state.done else state.calm
    return state._replace(stop=np.int32(stop), calm=calm)  # type: ignore[arg-type]


def _writes(request: Request) -> tuple[bool, bool]:
    """Whether this process writes the files, and whether the checkpoint exists.

    Of the processes that name one checkpoint, the first writes it, once all have looked.
    """
    path, layout = request.saving.path, request.layout
    alone = request.devices_given or path is None
    group = team.Team(layout.devices) if layout.spans_processes or alone else team.everyone()
    exists = path is not None and Path(path).exists()
    name = 0 if layout.spans_processes else zlib.crc32(str(path).encode())
    answers = zip(group.ranks, group.gather(np.array([name, exists], np.uint32)), strict=True)
    sharing = [(rank, seen) for rank, (theirs, seen) in answers if theirs == name]
    if layout.spans_processes and len({seen for _, seen in sharing}) > 1:
        raise FileNotFoundError(f"Only some processes see {path}. Put it where all of them do.")
    return sharing[0][0] == jax.process_index(), exists


def _driver(request: Request, writes: bool, exists: bool) -> Driver:
    solver, layout, saving = request.solver, request.layout, request.saving
    _check_options(request)
    problems, notes = _current(request.problems, solver)
    may_stage = request.staged is not False and mode.can_stage(solver, layout)
    if not layout.spans_processes:
        solver = solver.with_host(may_stage)
    leaves = solver.leaves_device(problems[0])
    budget = read_budget(solver, problems[0], *request.limits)
    keys, seeds = list(map(_key, request.seeds)), list(map(int, request.seeds))
    work = len(seeds), min(filter(None, request.limits), default=None)
    staged = mode.in_stages(request.staged, problems[0], solver, layout, *work)
    memory.check_fits(problems[0], solver, layout, len(seeds), staged)
    checkpoint = None
    if saving.path is not None:
        if exists and not saving.resume:
            raise FileExistsError(
                f"{saving.path} exists. Pass resume=True to go on, or use a new name."
            )
        identity = checkpoints.identity(problems, solver, seeds)
        checkpoint = checkpoints.Checkpoint(Path(saving.path), identity, saving.seconds)
        if writes:
            storage.check_writable(checkpoint.path.parent)

    def begun(index: int, correction: Correction) -> tuple[Problem, Run]:
        run = Run(seeds[index], None, None, notes=list(notes), correction=correction)  # type: ignore[arg-type]
        problem = correcting.served(problems[index], solver, run)
        with precision(correction), progress.compiling(request.watching.progress):
            device = correcting.layout_for(layout, run).local_device
            run.state = solver.run(blank_state, device, problem, keys[index], budget)
            run.state = solver.tuned(run.state)
        run.records = no_records(run.state)
        return problem, run

    if checkpoint is None or not exists:
        served, runs = map(
            list, zip(*(begun(i, Correction()) for i in range(len(seeds))), strict=True)
        )
    else:
        served, runs, stored = checkpoints.restore(checkpoint, solver, begun)
        if request.staged is None and stored is not None and not leaves:
            staged = stored and mode.can_stage(solver, layout)
        for problem, run in zip(served, runs, strict=True):
            with precision(run.correction):
                run.state = _with_budget(problem, solver, run.state, budget, request.limits)
                run.state = auditing.resumed(solver, problem, run.state, layout.local_device)
            if run.simulations is not None:
                run.simulations.check()
    watched = request.watching.callback is not None
    batch = Batch(problems, served, solver, runs, layout, watched, request.watching.progress)
    return Driver(batch, staged, may_stage, request.watching, checkpoint, writes)


@usual_settings()
def carry_out(request: Request) -> list[Result]:
    """A result for each seed."""
    # A run has its own mesh. JAX's caches are by mesh, so a needless change would trace all again.
    unset = (
        contextlib.nullcontext() if jax.sharding.get_abstract_mesh().empty else jax.set_mesh(None)
    )
    with unset, placed(request.layout.local_device):
        writes, exists = _writes(request)
        with team.Team(request.layout.devices).together():
            driver = _driver(request, writes, exists)
        return driver.finish()
