"""The host's loop around the compiled generations: progress, checkpoints and interruptions."""

import contextlib
import dataclasses
import signal
import threading
import time
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from .._model.problem import Problem
from .._results.result import Result
from .._search.solver import Driven
from . import checkpoints, progress
from .clock import Clock, Rationed
from .endings import BROKEN, INTERRUPTED, LATE, STOPPED, Ending
from .engines import News, engine_for
from .layout import Layout
from .programs import MOST_GENERATIONS
from .report import Record, Run, after_audit, extended, make_result
from .team import Team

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
def _deferred_interrupt(runs: list[Run]) -> Iterator[list[BaseException]]:
    """Note Ctrl-C instead of raising it, so that it lands between generations. A second raises."""
    noted: list[BaseException] = []

    def note(*_: Any) -> None:
        if noted:
            raise KeyboardInterrupt
        noted.append(KeyboardInterrupt())
        for run in runs:  # a slow simulator skips the rest of its generation
            if run.simulations is not None:
                run.simulations.error = noted[0]

    main = threading.current_thread() is threading.main_thread()
    ours = main and signal.getsignal(signal.SIGINT) is signal.default_int_handler
    if ours:
        signal.signal(signal.SIGINT, note)
    try:
        yield noted
    finally:
        if ours:
            signal.signal(signal.SIGINT, signal.default_int_handler)


class Watching(NamedTuple):
    """How the user follows a run, and for how long."""

    callback: Callable[[Result], Any] | None
    progress: bool | None
    max_seconds: float | None


@dataclasses.dataclass
class Driver:
    """Takes `runs` of `problems` to their end."""

    problems: list[Problem]
    solver: Driven
    runs: list[Run]
    layout: Layout
    staged: bool
    watching: Watching
    checkpoint: checkpoints.Checkpoint | None
    writes: bool  # this process is the one that writes files

    def finish(self) -> list[Result]:
        """Advance until every run has stopped. Whatever goes wrong, the runs so far are kept."""
        self._team, self._fetched = Team(self.layout.devices), True
        self._clock = Clock(self.watching.max_seconds)
        with self._team.together():
            self._prepare()
            self._save()
        with _deferred_interrupt(self.runs) as interrupts:
            try:
                return self._results(self._search(interrupts))
            except KeyboardInterrupt:
                raise Interrupted(*self._salvage("Interrupted.", INTERRUPTED)) from None
            except Exception as error:
                what = f"{type(error).__name__}: {error}\nThis ended the run."
                raise RunFailed(*self._salvage(what, BROKEN)) from error

    @property
    def _done(self) -> bool:
        return all(run.state.done for run in self.runs)

    def _prepare(self) -> None:
        """Compile and put the host's states on the devices, unless no run needs a generation."""
        if self._done:
            return
        start, states = time.perf_counter(), [run.state for run in self.runs]
        with progress.compiling(self.watching.progress):
            self._engine = engine_for(
                self.solver, self.layout, self.problems, states[0], self.staged
            )
        for run in self.runs if self._clock.limited else ():
            if run.simulations is not None:
                run.simulations.seconds_left = lambda: self._clock.left
        first = self.problems[0]
        if self._clock.limited and any(first.leader.simulated + first.follower.simulated):
            self._engine = Rationed(self._engine, self._clock, self.solver, self.problems)
        seconds = time.perf_counter() - start
        self._clock.extend(seconds)
        for run in self.runs:
            run.compile_seconds += seconds
        self._states = self._engine.put(states)

    def _search(self, interrupts: list[BaseException]) -> Ending | None:
        """Search and audit in turn, until the audit passes; or says what cut the runs short."""
        for reopenings in range(_MOST_REOPENINGS + 1):
            stopped = self._loop(interrupts)
            with self._team.together():
                self._save()
                changed = self._audit(not stopped and reopenings < _MOST_REOPENINGS)
            if not self._team.any(changed)[0]:
                break
            states = self._team.gather([run.state for run in self.runs])[0]
            for run, state in zip(self.runs, states, strict=True):
                run.state = state
            # The audit of a run that was cut short stays out of its checkpoint, so that resuming
            # gives the unbroken run.
            if stopped:
                break
            with self._team.together():
                self._save()
                self._prepare()
            if self._done:
                break
        return stopped

    def _audit(self, may_reopen: bool) -> bool:
        """Audit the fronts that need it; returns whether any did."""
        self._fetch()
        problems, runs = list(self.problems), list(self.runs)
        settings = self.layout.local_device, self.watching.callback is not None, may_reopen
        for i, run in enumerate(self.runs):
            if run.audited != run.state.generation and (
                audit := self.solver.audit(problems[i], run.state, *settings)
            ):
                problems[i], runs[i] = audit.problem, after_audit(run, audit)
        changed = any(new is not old for new, old in zip(runs, self.runs, strict=True))
        self.problems, self.runs = problems, runs
        return changed

    def _loop(self, interrupts: list[BaseException]) -> Ending | None:
        """Advance until all runs are done, or says what cut them short."""
        boxes, callback = self.problems[0].blackboxes, self.watching.callback
        interval = np.inf if self.checkpoint is None else self.checkpoint.seconds
        interval = 0 if boxes else interval  # simulations are too dear to repeat
        (single,) = self._team.any(callback is not None or interval == 0)
        # Every process must make the same calls, so their length cannot follow a clock.
        paced = not single and not self.layout.spans_processes
        count, saved = 1 if single or paced else 4, time.perf_counter()
        with progress.bar(self.runs, self.watching.progress) as bar:
            while not self._done:
                start = time.perf_counter()
                states, news = self._engine.advance(self._states, count)
                for run in self.runs:
                    if run.simulations is not None:  # a generation that saw false values is dropped
                        run.simulations.check()
                seconds = time.perf_counter() - start
                self._accept(states, news, seconds)
                bar.update(progress.spent(self.runs) - bar.n)
                with self._team.together():
                    stop = callback is not None and _says_stop(callback(self._results()[0]))
                    if interrupts and not stop:
                        raise KeyboardInterrupt
                    if time.perf_counter() - saved >= interval:
                        self._save()
                        saved = time.perf_counter()
                stop, late = self._team.any(stop, self._clock.left <= 0)
                if stop or (late and not self._done):
                    return STOPPED if stop else LATE
                if paced:
                    wanted = min(_CALL_SECONDS, self._clock.left)
                    count = int(np.clip(count * wanted / seconds, 1, MOST_GENERATIONS))
        return None

    def _accept(self, states: Any, news: list[News | None], seconds: float) -> None:
        """Take over new device states; the host's copies get only what the loop looks at."""
        runs = []
        for run, new in zip(self.runs, news, strict=True):
            run = dataclasses.replace(run, run_seconds=run.run_seconds + seconds)
            if new is not None:
                rows = slice(new.generation - run.state.generation)
                run.records = extended(run.records, Record(*(part[rows] for part in new.records)))
                run.state = run.state._replace(generation=new.generation, stop=new.stop)
            runs.append(run)
        self.runs, self._states, self._fetched = runs, states, False
        if self.layout.spans_processes:  # fetching needs them all, and any may fail from here on
            self._fetch()

    def _fetch(self) -> None:
        """Bring the host's states up to date."""
        if not self._fetched:
            for run, state in zip(self.runs, self._engine.get(self._states), strict=True):
                run.state = state
        self._fetched = True

    def _save(self) -> None:
        if self.checkpoint is not None and self.writes:
            self._fetch()
            checkpoints.save(self.checkpoint, self.runs, self.staged)

    def _results(self, ending: Ending | None = None) -> list[Result]:
        self._fetch()
        return [
            make_result(problem, self.solver, run, self.layout.name, self.writes, ending)
            for problem, run in zip(self.problems, self.runs, strict=True)
        ]

    def _salvage(self, what: str, ending: Ending) -> tuple[str, list[Result]]:
        what += " The best front so far is this exception's `result`."
        if self.checkpoint is not None:
            with contextlib.suppress(OSError):  # the last good checkpoint then stands
                self._save()
            what += f" Resume from {self.checkpoint.path}."
        # A simulator may be slow or broken, and a second Ctrl-C must not lose the front.
        if not self.problems[0].blackboxes:
            for run in self.runs:
                if run.simulations is not None:
                    run.simulations.error = None
            with contextlib.suppress(Exception, KeyboardInterrupt):
                self._audit(may_reopen=False)
        return what, self._results(ending)


def _says_stop(answer: Any) -> bool:
    """Only a true boolean stops: a callback that ends in `file.write(...)` returns a number."""
    return getattr(answer, "dtype", type(answer)) == np.dtype(bool) and bool(answer)
