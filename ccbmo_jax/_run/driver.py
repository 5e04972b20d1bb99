"""The host's loop around the compiled generations: progress, checkpoints and interruptions."""

import contextlib
import dataclasses
import functools
import itertools
import signal
import threading
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import jax
import numpy as np
from tqdm import tqdm

from .._model.blackbox import raise_noted
from .._model.problem import Problem
from .._results.result import Result
from .._search import ledger
from .._search.solver import Driven
from .._search.state import State, Stop
from . import checkpoints, engine
from .report import BROKEN, INTERRUPTED, STOPPED, Run, after_audit, extended, make_result

# Long enough to hide the trip to the host, short enough for Ctrl-C to feel prompt.
_CALL_SECONDS = 0.5
_MOST_REOPENINGS = 2  # by audits: a function that keeps changing must not keep a run going


class _Early:
    """`results` holds each run's best front so far, and `result` the first of them."""

    def __init__(self, message: str, results: list[Result]) -> None:
        super().__init__(message)  # type: ignore[call-arg]
        self.results, self.result = results, results[0]

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (str(self), self.results)


class Interrupted(_Early, KeyboardInterrupt):
    """Ctrl-C during a run. `result` is the best front so far (`results` after `solve_many`)."""


class RunFailed(_Early, RuntimeError):
    """The error in `__cause__` ended a run. `result` is the best front so far."""


@contextlib.contextmanager
def _deferred_interrupt(problem: Problem) -> Iterator[list[BaseException]]:
    """Note Ctrl-C instead of raising it, so that it lands between generations. A second raises."""
    noted: list[BaseException] = []

    def note(*_: Any) -> None:
        if noted:
            raise KeyboardInterrupt
        noted.append(KeyboardInterrupt())
        for box in problem.blackboxes:  # a slow simulator skips the rest of its generation
            box.errors.append(noted[0])

    main = threading.current_thread() is threading.main_thread()
    ours = main and signal.getsignal(signal.SIGINT) is signal.default_int_handler
    if ours:
        signal.signal(signal.SIGINT, note)
    try:
        yield noted
    finally:
        if ours:
            signal.signal(signal.SIGINT, signal.default_int_handler)
        for box in problem.blackboxes:
            box.errors.clear()


@dataclasses.dataclass
class Driver:
    """Takes `runs` of `problems` to their end."""

    problems: list[Problem]
    solver: Driven
    runs: list[Run]
    layout: engine.Layout
    callback: Callable[[Result], Any] | None
    progress: bool | None
    checkpoint: tuple[Path, dict[str, Any]] | None
    checkpoint_seconds: float

    def finish(self) -> list[Result]:
        """Advance until every run has stopped. Whatever goes wrong, the runs so far are kept."""
        self._place()
        program = self._program()
        self._save()
        with _deferred_interrupt(self.problems[0]) as interrupts:
            try:
                self._search(program, interrupts)
            except KeyboardInterrupt:
                raise Interrupted(*self._salvage("Interrupted.", INTERRUPTED)) from None
            except Exception as error:
                what = f"{type(error).__name__}: {error}\nThis ended the run."
                raise RunFailed(*self._salvage(what, BROKEN)) from error
        return self._results(STOPPED)

    @property
    def _done(self) -> bool:
        return all(run.state.done for run in self.runs)

    def _place(self) -> None:
        """Put the host's states on the devices."""
        states = [run.state for run in self.runs]
        filler = states[-1]._replace(stop=np.int32(Stop.RULE))  # type: ignore[arg-type]
        spare = -len(states) % len(self.layout.devices) if self.layout.batched else 0
        self._states: State = self.layout.put(states + [filler] * spare)
        self._fetched = True

    def _program(self) -> Any:
        """The compiled generations, unless no run needs any."""
        if self._done:
            return None
        problems = self.layout.put(jax.device_get(self.problems))
        program, seconds = engine.compiled(
            self.solver, self.layout, problems, self._states, self._count(1)
        )
        for run in self.runs:
            run.compile_seconds += seconds
        return functools.partial(program, problems)

    def _search(self, program: Any, interrupts: list[BaseException]) -> None:
        """Search and audit in turn, until the audit passes or the callback says stop."""
        for reopenings in itertools.count():
            stopped = self._loop(program, interrupts)
            self._save()
            # The audit of a run that was cut short stays out of its checkpoint, so that resuming
            # gives the unbroken run.
            if not self._audit(not stopped and reopenings < _MOST_REOPENINGS) or stopped:
                return
            self._save()
            if self._done:
                return
            self._place()
            program = self._program()

    def _audit(self, may_reopen: bool, agree: bool = True) -> bool:
        """Audit the fronts that need it; returns whether any did."""
        self._fetch()
        problems, runs, watched = list(self.problems), list(self.runs), self.callback is not None
        settings = self.layout.local_device, watched, may_reopen
        for i, run in enumerate(self.runs):
            if run.audited != run.state.generation and (
                audit := self.solver.audit(problems[i], run.state, *settings)
            ):
                problems[i], runs[i] = audit.problem, after_audit(run, audit)
        if all(new is old for new, old in zip(runs, self.runs, strict=True)):
            return False
        if agree:  # processes that went on from different states would wait for each other
            states = self._gathered([run.state for run in runs])[0]
            runs = [dataclasses.replace(r, state=s) for r, s in zip(runs, states, strict=True)]
        self.problems, self.runs = problems, runs
        return True

    def _count(self, generations: int) -> Any:
        return self.layout.put([np.int32(generations)], whole=True)

    def _loop(self, program: Callable[..., Any], interrupts: list[BaseException]) -> bool:
        """Advance until all runs are done; returns whether the callback said stop first."""
        boxes, layout = self.problems[0].blackboxes, self.layout
        # Every process must make the same calls, so their length cannot follow a clock.
        single = self.callback is not None or bool(boxes) or self.checkpoint_seconds == 0
        paced = not single and not layout.spans_processes
        count, saved = 1 if single or paced else 4, time.perf_counter()
        with self._bar() as bar:
            while not self._done:
                start = time.perf_counter()
                states, records = program(self._states, self._count(count))
                news = layout.get((states.generation, states.stop, records), len(self.runs))
                raise_noted(boxes)  # if so, this generation saw false values, so it is dropped
                seconds = time.perf_counter() - start
                self._accept(states, news, seconds)
                bar.update(sum(map(_spent, self.runs)) - bar.n)
                if self.callback is not None and _says_stop(self.callback(self._results()[0])):
                    return True
                interrupted, due = self._agree(
                    bool(interrupts), time.perf_counter() - saved >= self.checkpoint_seconds
                )
                if interrupted:
                    raise KeyboardInterrupt
                if due:
                    self._save()
                    saved = time.perf_counter()
                if paced:
                    count = int(
                        np.clip(count * _CALL_SECONDS / seconds, 1, engine.MOST_GENERATIONS)
                    )
        return False

    def _accept(self, states: State, news: list[Any], seconds: float) -> None:
        """Take over new device states; the host's copies get only what the loop looks at."""
        runs = []
        for run, (generation, stop, records) in zip(self.runs, news, strict=True):
            rows = slice(generation - run.state.generation)
            records = extended(run.records, records._make(part[rows] for part in records))
            state = run.state._replace(generation=generation, stop=stop)
            seconds_now = run.run_seconds + seconds
            runs.append(
                dataclasses.replace(run, state=state, records=records, run_seconds=seconds_now)
            )
        self.runs, self._states, self._fetched = runs, states, False

    def _gathered(self, tree: Any) -> list[Any]:
        """`tree` as the process of each device has it."""
        if not self.layout.spans_processes:
            return [tree]
        everywhere = engine.Layout(self.layout.devices, batched=True)
        count = len(self.layout.devices)
        return everywhere.get(everywhere.put([tree] * count), count)

    def _agree(self, *flags: bool) -> list[bool]:
        """Each flag, if any process raises it."""
        return list(np.any(self._gathered(np.array(flags)), 0))

    def _bar(self) -> tqdm:
        budget = int(ledger.from_digits(self.runs[0].state.budget))
        return tqdm(
            total=None if budget == ledger.UNLIMITED else budget * len(self.runs),
            initial=sum(map(_spent, self.runs)),
            unit=" evaluations",
            unit_scale=True,
            leave=False,
            disable=None if self.progress is None else not self.progress,
        )

    def _fetch(self) -> None:
        """Bring the host's states up to date."""
        if not self._fetched:
            states = self.layout.get(self._states, len(self.runs))
            for run, state in zip(self.runs, states, strict=True):
                run.state = state
        self._fetched = True

    def _save(self) -> None:
        if self.checkpoint is not None:
            self._fetch()
            if self.layout.writes:
                checkpoints.save(*self.checkpoint, self.runs)

    def _results(self, ending: tuple[str, str] | None = None) -> list[Result]:
        self._fetch()
        return [
            make_result(problem, self.solver, run, self.layout.name, self.layout.writes, ending)
            for problem, run in zip(self.problems, self.runs, strict=True)
        ]

    def _salvage(self, what: str, ending: tuple[str, str]) -> tuple[str, list[Result]]:
        what += " The best front so far is this exception's `result`."
        if self.checkpoint is not None:
            with contextlib.suppress(OSError):  # the last good checkpoint then stands
                self._save()
            what += f" Resume from {self.checkpoint[0]}."
        # A simulator may be slow or broken, and a second Ctrl-C must not lose the front.
        if not self.problems[0].blackboxes:
            with contextlib.suppress(Exception, KeyboardInterrupt):
                self._audit(may_reopen=False, agree=False)
        return what, self._results(ending)


def _spent(run: Run) -> int:
    return int(ledger.from_digits(run.records.counts[-1:, :3]).sum())


def _says_stop(answer: Any) -> bool:
    """Only a true boolean stops: a callback that ends in `file.write(...)` returns a number."""
    return getattr(answer, "dtype", type(answer)) == np.dtype(bool) and bool(answer)
