"""Compiled code in memory. It may hold users' data, so `jax.clear_caches()` must drop it."""

import collections
import threading
from collections.abc import Callable, Hashable
from typing import Any, TypeVar

import jax

T = TypeVar("T")
_lock = threading.Lock()


@jax.tree_util.register_static
class _Shelves:
    def __init__(self) -> None:
        self.by_kind: dict[str, dict[Hashable, Any]] = collections.defaultdict(dict)


@jax.jit
def _shelves() -> _Shelves:
    """Only JAX's cache of this trace holds them, and it has one for each of JAX's settings."""
    return _Shelves()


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
