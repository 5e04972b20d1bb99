"""Compiled code in memory. It may hold users' data, so `jax.clear_caches()` must drop it."""

import collections
import contextlib
import threading
import weakref
from collections.abc import Callable, Hashable
from pathlib import Path
from typing import Any, TypeVar

import jax

T = TypeVar("T")
_lock = threading.Lock()
_everywhere: "weakref.WeakSet[_Shelves]" = weakref.WeakSet()


@jax.tree_util.register_static
class _Shelves:
    def __init__(self) -> None:
        self.by_kind: dict[str, dict[Hashable, Any]] = collections.defaultdict(dict)
        with _lock:
            _everywhere.add(self)


@jax.jit
def _shelves() -> _Shelves:
    """Only JAX's cache of this trace holds them, and it has one for each of JAX's settings."""
    return _Shelves()


def _mapped_share() -> float:
    """Of the memory mappings that Linux allows a process; 0 on other systems."""
    with contextlib.suppress(OSError):
        used = Path("/proc/self/maps").read_bytes().count(b"\n")
        return used / int(Path("/proc/sys/vm/max_map_count").read_text())
    return 0


def make_room() -> None:
    """Empty the shelves before compiling fails: a CPU's kernels each take mappings of their own."""
    if _mapped_share() > 1 / 2:
        with _lock:
            for shelves in _everywhere:
                for values in list(shelves.by_kind.values()):
                    values.clear()


class Shelf:
    """The `size` most recently used values of one `kind`, under JAX's present settings."""

    def __init__(self, kind: str, size: int) -> None:
        self._values, self._size = _shelves.eval_shape().by_kind[kind], size

    def find(self, key: Hashable) -> Any:
        """The value under `key`, or None."""
        with _lock:
            if (value := self._values.pop(key, None)) is not None:
                self._values[key] = value
            return value

    def keep(self, key: Hashable, value: T) -> T:
        """Put `value` under `key`, and return it."""
        with _lock:
            self._values[key] = value
            if len(self._values) > self._size:
                del self._values[next(iter(self._values))]
        return value

    def get(self, key: Hashable, make: Callable[[], T]) -> T:
        """The value under `key`, made if there is none."""
        found = self.find(key)
        return self.keep(key, make()) if found is None else found
