"""Compiled code on disk. An entry that is damaged or missing is made again, and none is needed."""

import contextlib
import functools
import hashlib
import os
import platform
import sys
import tempfile
import zlib
from collections.abc import Sequence
from importlib import metadata
from pathlib import Path
from typing import Any

import jax
import jaxlib
import numpy as np
import platformdirs

_LIMIT = 2**29  # bytes, unless JAX's own cache has a limit
_HEADER = b"ccbmo-jax compiled code, format 1\n"
_SUFFIX = ".code"


def folder() -> Path | None:
    """Within JAX's own cache if that is set; None if it is off, remote, or has no place."""
    settings = jax.config.values
    chosen = settings["jax_compilation_cache_dir"]
    if not settings["jax_enable_compilation_cache"] or not _limit() or "://" in (chosen or ""):
        return None
    if chosen:
        return Path(chosen) / "ccbmo-jax"
    with contextlib.suppress(RuntimeError, KeyError):  # a container's user may have no home
        if (own := platformdirs.user_cache_path("ccbmo-jax")).is_absolute():
            return own
    return None


def _limit() -> int:
    chosen = jax.config.values["jax_compilation_cache_max_size"]
    return _LIMIT if chosen < 0 else chosen


@functools.cache
def _compiler() -> str:
    """What compiled code depends on, beside its program. Machines may share a home folder."""
    features = platform.processor()
    with contextlib.suppress(OSError):
        lines = Path("/proc/cpuinfo").read_text().splitlines()
        features = next((line for line in lines if line.startswith(("flags", "Features"))), "")
    versions = jax.__version__, jaxlib.__version__, np.__version__, _OPTAX
    return repr((versions, sys.version, platform.machine(), features, os.environ.get("XLA_FLAGS")))


def _source_digest() -> str:
    found = hashlib.sha256()
    for path in sorted(Path(__file__).parents[1].rglob("*.py")):
        found.update(path.read_bytes())
    return found.hexdigest()


# This package's code stands for its traces. It is read on import, since an upgrade may replace the
# files before the first solve.
SOURCE_DIGEST, _OPTAX = _source_digest(), metadata.version("optax")


def name(devices: Sequence[Any], *parts: str) -> str:
    """The name of the entry that `parts` describe, for these `devices`."""
    kind = devices[0].client.platform_version, devices[0].device_kind, str([d.id for d in devices])
    return hashlib.sha256("\0".join((_compiler(), *kind, *parts)).encode()).hexdigest()[:40]


def read(place: Path | None, name: str) -> bytes | None:
    """An entry, if it is there and whole."""
    if place is None:
        return None
    path = place / (name + _SUFFIX)
    with contextlib.suppress(OSError, zlib.error):
        if (stored := path.read_bytes()).startswith(_HEADER):
            content = zlib.decompress(stored[len(_HEADER) :])  # which checks its length and sum
            with contextlib.suppress(OSError):
                path.touch()
            return content
    return None


def write(place: Path | None, name: str, content: bytes) -> None:
    """Store an entry in one step, over any damaged one."""
    if place is None:
        return
    with contextlib.suppress(OSError):
        place.mkdir(mode=0o700, parents=True, exist_ok=True)
        with tempfile.NamedTemporaryFile(dir=place, suffix=_SUFFIX, delete=False) as file:
            file.write(_HEADER + zlib.compress(content, 1))
        os.replace(file.name, place / (name + _SUFFIX))


def trim(place: Path | None) -> None:
    """Remove the least recently used entries until the rest are within the limit."""
    entries = []
    # The first release left JAX's own entries here.
    for path in [*place.glob("*" + _SUFFIX), *place.glob("jit_*-cache")] if place else ():
        with contextlib.suppress(OSError):  # another process may be trimming too
            entries.append(((facts := path.stat()).st_mtime, facts.st_size, path))
    room = _limit()
    for _, size, path in sorted(entries, reverse=True):
        if (room := room - size) < 0:
            with contextlib.suppress(OSError):
                path.unlink()
