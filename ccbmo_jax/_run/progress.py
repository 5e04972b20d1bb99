"""What a terminal shows during a run."""

import contextlib
import sys
import threading
from collections.abc import Iterator
from typing import Any

from tqdm import tqdm

from .._search import ledger
from .report import Run

_QUIET_SECONDS = 0.5  # a shorter wait needs no explanation


def compiling(progress: bool | None) -> Any:
    """A context that says so."""
    return _waiting("compiling", progress)


def proving(progress: bool | None) -> Any:
    """A context that says that an exact method is at work."""
    return _waiting("proving", progress)


@contextlib.contextmanager
def _waiting(word: str, progress: bool | None) -> Iterator[None]:
    """Show `word` on a terminal, or wherever `progress` is shown, and then remove the line."""
    if not (progress or (sys.stderr is not None and sys.stderr.isatty())):
        yield
        return
    ended = threading.Event()

    def show() -> None:
        if not ended.wait(_QUIET_SECONDS):
            with tqdm(bar_format=word + ", {elapsed_s:.0f} s", leave=False) as line:
                while not ended.wait(_QUIET_SECONDS):
                    line.refresh()

    thread = threading.Thread(target=show, daemon=True)
    thread.start()
    try:
        yield
    finally:
        ended.set()
        thread.join()


def spent(runs: list[Run]) -> int:
    """The evaluations of all `runs` so far."""
    return sum(int(ledger.from_digits(run.records.counts[-1:, :3]).sum()) for run in runs)


def bar(runs: list[Run], progress: bool | None) -> tqdm:
    """Of the evaluations; None shows it on a terminal only."""
    budget = int(ledger.from_digits(runs[0].state.budget[0]))
    return tqdm(
        total=None if budget == ledger.UNLIMITED else budget * len(runs),
        initial=spent(runs),
        unit=" evaluations",
        unit_scale=True,
        leave=False,
        disable=None if progress is None else not progress,
    )
