"""Compiling programs on every core, unless the same one is in memory or on disk."""

import contextlib
import gc
import os
import pickle
import threading
import uuid
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, Self

import jax
import jaxlib

from .._model import traces
from .._model.workers import core_count
from . import disk
from .shelf import Shelf, make_room

_KEPT = 512  # programs in memory; a solver has about forty
_DISABLED = "xla_disable_hlo_passes"
# On loops nested this deep, these passes take a fifth of the compile time and gain nothing.
_SLOW_PASSES = "while-loop-invariant-code-motion,simplify-while-loops"
# This one drops each `optimization_barrier` before the fusion that it is there to prevent.
_UNWANTED = _SLOW_PASSES + ",cse_barrier_expander"

# A scatter that adds floats has no fixed order otherwise, and a seed would not repeat.
_GPU = {"xla_gpu_exclude_nondeterministic_ops": True}
_LOG_LEVELS = {
    "DEBUG": 0,
    "INFO": 0,
    "WARNING": 1,
    "ERROR": 2,
    "CRITICAL": 3,
}  # as XLA numbers them
_lock, _loading = threading.Lock(), list[None]()  # an entry for each thread that is


def options_for(device: Any, large: bool, quick: bool = False) -> dict[str, Any]:
    """XLA's options. Only the kernels of a `large` population repay a second core.

    `quick` halves the compile time, for long models, and for small stages whose calls cost more
    than their kernels.
    """
    if device.platform == "gpu":
        return dict(_GPU)
    if device.platform != "cpu":
        return {}
    if large:
        return {_DISABLED: _UNWANTED}
    options: dict[str, Any] = {_DISABLED: _UNWANTED + ",cpu-parallel-task-assigner"}
    if quick:
        options |= {"xla_backend_optimization_level": 1, "xla_cpu_parallel_codegen_split_count": 1}
    if quick and jaxlib.__version__.startswith("0.10."):  # later ones lack this code generator
        options["xla_cpu_use_fusion_emitters"] = False
    return options


def _compile_afresh(lowered: Any, options: dict[str, Any]) -> Any:
    """Not from JAX's own cache: what a CPU loads from there loses its kernels if stored again."""
    if jax.config.values["jax_compilation_cache_dir"] is None:
        return lowered.compile(options)
    unique = ",".join(filter(None, (options.get(_DISABLED), uuid.uuid4().hex)))
    with contextlib.ExitStack() as stack:
        with contextlib.suppress(ImportError):  # without this, JAX only keeps a needless copy
            from jax._src.config import persistent_cache_min_compile_time_secs as least

            stack.enter_context(least(float("inf")))
        return lowered.compile(options | {_DISABLED: unique})


@contextlib.contextmanager
def _quietly() -> Iterator[None]:
    """Without XLA's log, in which jaxlib 0.10 takes LLVM's tuning flags for missing features.

    An entry's name holds the true features, and a failure to load it is raised all the same.
    """
    if not jaxlib.__version__.startswith("0.10."):
        yield
        return
    from jaxlib.utils import absl_set_min_log_level

    usual = _LOG_LEVELS.get(jax.config.values["jax_logging_level"])
    usual = int(os.environ.get("TF_CPP_MIN_LOG_LEVEL") or 0) if usual is None else usual
    with _lock:
        _loading.append(None)
        absl_set_min_log_level(_LOG_LEVELS["CRITICAL"])
    try:
        yield
    finally:
        with _lock:
            _loading.pop()
            if not _loading:
                absl_set_min_log_level(usual)


def _hidden_constants(lowered: Any) -> str | None:
    """A digest of the large constants, which newer JAX keeps out of the text; None if unknown."""
    try:
        return traces.digest("", lowered._lowering.const_args)  # noqa: SLF001
    except AttributeError:
        return None


class Compiler:
    """Takes programs for these `devices` as they are traced. `finish` waits for them all."""

    def __init__(self, devices: Sequence[Any]) -> None:
        make_room()
        self.devices = list(devices)
        self.folder = disk.folder() if jax.process_count() == 1 else None
        self.unnamed = 0  # programs that cannot be found again by their digest
        self._shelf, self._jobs = Shelf("programs", _KEPT), dict[str, Future]()
        self._pool, self._wrote = ThreadPoolExecutor(core_count()), False

    def __enter__(self) -> Self:
        # Tracing makes many objects that stay alive, and the collector would scan them repeatedly.
        self._collecting = gc.isenabled()
        gc.disable()
        return self

    def __exit__(self, *_: Any) -> None:
        if self._collecting:
            gc.enable()
        self._pool.shutdown(wait=False, cancel_futures=True)

    def submit(self, lowered: Any, options: dict[str, Any]) -> str:
        """Start on a `lowered` program from and to flat arrays; returns its digest."""
        text, hidden = lowered.as_text(), _hidden_constants(lowered)
        forms = lowered.args_info, lowered.out_tree, options
        digest = disk.name(self.devices, text, repr(forms), hidden or "")
        if hidden is None or "callback" in text:  # which does not say what it calls
            self.unnamed += 1
            digest += str(self.unnamed)
            self._jobs[digest] = self._pool.submit(lowered.compile, options)
        elif digest not in self._jobs:
            self._jobs[digest] = self._pool.submit(self._obtain, digest, lowered, options)
        return digest

    def submit_flat(self, function: Callable[..., Any], types: Any, options: dict[str, Any]) -> str:
        """`submit` for a function on one device, given the `types` of its arguments."""
        place = jax.sharding.make_single_device_sharding(self.devices[0])
        shapes = [jax.ShapeDtypeStruct(t.shape, t.dtype, sharding=place) for t in types]
        return self.submit(jax.jit(function, out_shardings=place).lower(*shapes), options)

    def recall(self, digest: str) -> None:
        """Start to load a stored program."""
        if digest not in self._jobs:
            self._jobs[digest] = self._pool.submit(self._obtain, digest, None, {})

    def finish(self) -> dict[str, Any]:
        """The programs by digest; None for a recalled one that is lost."""
        found = {digest: job.result() for digest, job in self._jobs.items()}
        self._jobs = {digest: job for digest, job in self._jobs.items() if found[digest]}
        if self._wrote:
            disk.trim(self.folder)
        return found

    def _obtain(self, digest: str, lowered: Any, options: dict[str, Any]) -> Any:
        if (program := self._shelf.find(digest)) is not None:
            return program
        if stored := disk.read(self.folder, digest):
            with contextlib.suppress(Exception):  # it is compiled again, and replaced
                from jax.experimental.serialize_executable import deserialize_and_load

                (code, takes, gives), client = pickle.loads(stored), self.devices[0].client
                with _quietly():
                    program = deserialize_and_load(code, takes, gives, client, self.devices)
                return self._shelf.keep(digest, program)
        if lowered is None:
            return None
        if self.folder is None:
            return self._shelf.keep(digest, lowered.compile(options))
        program, self._wrote = _compile_afresh(lowered, options), True
        with contextlib.suppress(Exception):  # some programs cannot be stored
            from jax.experimental.serialize_executable import serialize

            disk.write(self.folder, digest, pickle.dumps(serialize(program)))
        return self._shelf.keep(digest, program)
