"""One run's calls to the host: what they gave, how many there were, and what went wrong."""

import collections
import contextlib
import itertools
import time
import weakref
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from .blackbox import BlackBox, Simulator

_REMEMBERED_BYTES = 2**25  # for each simulator
_ENTRY_BYTES = 250  # that Python adds to a point and its values
_runs = weakref.WeakValueDictionary[int, "Simulations"]()
_tokens = itertools.count(1)


def _keys(x: np.ndarray, y: np.ndarray) -> list[bytes]:
    return [row.tobytes() for row in np.hstack([x, y]) + 0.0]  # the sum turns -0 into 0


class Simulations:
    """Compiled code finds them by their `token`, which is data, so that runs can share it."""

    def __init__(self) -> None:
        self.token = next(_tokens)
        self.calls, self.seconds = 0, 0.0
        # An exception must not cross XLA, which would turn it into a runtime error. Once this is
        # set, no call is made and every value is NaN.
        self.error: BaseException | None = None
        self._known = collections.defaultdict[Simulator, Any](collections.OrderedDict)
        self.problem: Any = None  # with its bounds and data as the user gave them
        self.follower: Any = None  # the state of the solver that it has on the host
        self.staged = False  # so that the host may call JAX
        self.seconds_left: Callable[[], float] | None = None  # of `max_seconds`
        _runs[self.token] = self

    @property
    def is_timed(self) -> bool:
        return self.seconds_left is not None

    def is_late(self) -> bool:
        """Whether no further follower should be begun."""
        return self.error is not None or (
            self.seconds_left is not None and self.seconds_left() <= 0
        )

    @contextlib.contextmanager
    def noting_errors(self) -> Iterator[None]:
        """Keep what a block raises for `check`."""
        try:
            yield
        except BaseException as error:
            self.error = error

    def check(self) -> None:
        """Raise the error that has been noted, if any."""
        if self.error is not None:
            raise self.error

    def forget(self) -> None:
        """Simulate every point anew from here on."""
        self._known.clear()

    def _simulate(self, box: BlackBox, x: np.ndarray, y: np.ndarray, params: Any) -> np.ndarray:
        found, start = [np.zeros((0, box.simulator.outputs))], time.perf_counter()
        if len(x):
            with contextlib.closing(box.simulator.calls(box.shapes, x, y, params)) as calls:
                for values in calls:
                    found.append(values)
                    self.calls += len(values)
                    self.check()
        self.seconds += time.perf_counter() - start
        return np.concatenate(found)

    def _values(
        self, box: BlackBox, x: np.ndarray, y: np.ndarray, params: Any, by_x: bool
    ) -> np.ndarray:
        """All outputs [n, outputs] of the simulator behind `box`."""
        known, keys = self._known[box.simulator], _keys(x, y[:, :0] if by_x else y)
        new = {key: row for row, key in enumerate(keys) if key not in known}
        rows = list(new.values())
        known.update(zip(new, self._simulate(box, x[rows], y[rows], params), strict=True))
        values = np.array([known[key] for key in keys])
        room = _REMEMBERED_BYTES // (len(keys[0]) + values[0].nbytes + _ENTRY_BYTES)
        for _ in range(len(known) - room):
            known.popitem(last=False)
        return values

    def values(
        self, boxes: list[BlackBox], x: np.ndarray, y: np.ndarray, params: Any, by_x: bool = False
    ) -> list[np.ndarray]:
        """Each box's values [n, outputs] at `x` [n, Dx] and `y` [n, Dy], where n is not 0.

        With `by_x`, an x that was simulated before is not simulated with another y.
        """
        sources = {box.simulator: box for box in boxes}
        found = {source: self._values(box, x, y, params, by_x) for source, box in sources.items()}
        return [found[box.simulator][:, box.columns] for box in boxes]

    def remembered(self, boxes: list[Any], x: np.ndarray, y: np.ndarray) -> np.ndarray | None:
        """The boxes' values [n, outputs] side by side; None unless all were simulated before."""
        keys = _keys(x, y)
        if not all(key in self._known[box.simulator] for box in boxes for key in keys):
            return None
        return np.hstack(self.values(boxes, x, y, None))

    def recheck(
        self, boxes: list[BlackBox], x: np.ndarray, y: np.ndarray, params: Any, count: int
    ) -> None:
        """Simulate the `count` oldest of these points again. If one differs, forget all others."""
        keys = {key: row for row, key in enumerate(_keys(x, y))}
        for source, box in {box.simulator: box for box in boxes}.items():
            known = self._known[source]
            oldest = list(itertools.islice(filter(keys.__contains__, known), count))
            rows = [keys[key] for key in oldest]
            fresh = dict(zip(oldest, self._simulate(box, x[rows], y[rows], params), strict=True))
            if any(known[key].tobytes() != fresh[key].tobytes() for key in oldest):
                self._known[source] = collections.OrderedDict(fresh)


def of_token(token: Any) -> Simulations | None:
    """The run's; None for the token of a problem that no `solve` is working on."""
    return None if token is None else _runs.get(int(token))
