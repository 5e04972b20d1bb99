"""Carrying to a worker the globals that a user has set since a simulator's module was imported.

A worker imports the module afresh, and would otherwise compute with the values in its file.
"""

import contextlib
import hashlib
import importlib
import os
import pickle
import platform
import sys
import sysconfig
import types
from collections.abc import Callable, Iterator
from typing import Any

from .workers import in_new_process

Name = tuple[str, str]  # of a module, and of a global in it
_INSTALLED = tuple(sysconfig.get_path(part) for part in ("stdlib", "purelib", "platlib"))
_CODE = types.ModuleType, types.FunctionType, types.MethodType, type


def _is_importable(name: Any) -> bool:
    """Whether a worker imports this module. What is in `__main__` is sent with its values."""
    return name != "__main__" and bool(getattr(sys.modules.get(name), "__file__", None))


def _is_library(name: Any) -> bool:
    path = getattr(sys.modules.get(name), "__file__", None)
    return name != "__main__" and (path is None or path.startswith(_INSTALLED))


def _words(code: types.CodeType) -> set[str]:
    inner = (_words(one) for one in code.co_consts if isinstance(one, types.CodeType))
    return set(code.co_names).union(*inner)


def _held(value: Any) -> Iterator[Any]:
    """What a callable calls, other than through its globals."""
    yield from (getattr(value, name, None) for name in ("__func__", "__wrapped__", "func"))
    if isinstance(value, types.FunctionType):
        for cell in value.__closure__ or ():
            with contextlib.suppress(ValueError):  # an empty cell
                yield cell.cell_contents
    elif isinstance(value, type):
        yield from (*vars(value).values(), *value.__bases__)
    elif isinstance(value, types.MethodType):
        yield type(value.__self__)
    else:
        yield type(value)


def globals_read(function: Any) -> list[Name]:
    """The data in imported modules that `function` may read, itself or through what it calls.

    Beyond its own package, the code of installed libraries is not followed.
    """
    home = str(getattr(getattr(function, "func", function), "__module__", "")).partition(".")[0]
    found, seen, waiting = set[Name](), dict[Any, Any](), [(function, frozenset[str]())]
    while waiting:
        value, words = waiting.pop()
        is_module = isinstance(value, types.ModuleType)
        module = value.__name__ if is_module else getattr(value, "__module__", None)
        foreign = _is_library(module) and str(module).partition(".")[0] != home
        if value is None or (id(value), words) in seen:
            continue
        seen[id(value), words] = value
        if not is_module and callable(value) and not (foreign and isinstance(value, _CODE)):
            waiting += [(one, frozenset()) for one in _held(value)]
        if foreign or not (is_module or isinstance(value, types.FunctionType)):
            continue
        space = vars(value) if is_module else value.__globals__
        words = words if is_module else frozenset(_words(value.__code__))
        for word in words & space.keys():
            one = space[word]
            waiting.append((one, words if isinstance(one, types.ModuleType) else frozenset()))
            if _is_importable(space.get("__name__")) and not isinstance(one, _CODE):
                found.add((space["__name__"], word))
    return sorted(found)


def digests_in_a_worker(names: list[Name]) -> Callable[[], dict[Name, bytes | None]]:
    """A function that gives the digests of these globals. It is sent whole."""

    def digest(module: str, name: str) -> bytes | None:
        with contextlib.suppress(Exception):  # such as a lock, or an open file
            value = getattr(importlib.import_module(module), name)
            return hashlib.sha256(pickle.dumps(value)).digest()
        return None

    return lambda: {name: digest(*name) for name in names}


class ModuleState:
    """Of one `function`."""

    def __init__(self, function: Any) -> None:
        self._function = function
        self._names: list[Name] | None = None
        self._imported: dict[Name, bytes | None] = {}

    def function(self) -> Any:
        """The function, which first gives its process the globals as they are here now.

        One that differs from process to process when it is imported, such as a scratch folder,
        stays each process's own. So does one that only the worker has changed, such as a cache.
        """
        if self._names is None:
            names = globals_read(self._function)
            self._imported = in_new_process(digests_in_a_worker(names)) if names else {}
            self._names = [name for name in names if self._imported[name] is not None]
        own, imported, function = digests_in_a_worker(self._names), self._imported, self._function
        if not self._names:
            return function
        now, here = own(), (os.getpid(), platform.node())
        changed = {
            name: getattr(sys.modules[name[0]], name[1])
            for name, digest in now.items()
            if digest not in (None, imported[name])
        }

        def call(*arguments: Any) -> Any:
            if here == (os.getpid(), platform.node()):  # a thread, which shares them
                return function(*arguments)
            # By name: the digest and the value at import, and the digest of the value in use.
            notes = vars(sys).setdefault("_ccbmo_jax_globals", {})
            if not now.keys() <= notes.keys():
                for name, digest in own().items():
                    notes.setdefault(
                        name, [digest, getattr(sys.modules[name[0]], name[1], None), digest]
                    )
            for name, digest in now.items():
                first, value, current = notes[name]
                if first == imported[name] and digest not in (None, current):
                    setattr(sys.modules[name[0]], name[1], changed.get(name, value))
                    notes[name][2] = digest
            return function(*arguments)

        return call
