"""Worker processes for the studies: one core and one job each, so that no job affects another."""

import concurrent.futures
import contextlib
import multiprocessing
import os
import resource
import sys
import threading

import pandas as pd
from threadpoolctl import threadpool_limits

from ccbmo_jax._results.storage import replacing

FORMAT_VERSION = 1
_worker = {}  # in a worker process: the queue of free cores


def _start(cores):
    def exit_with_parent():
        multiprocessing.parent_process().join()
        os._exit(1)

    threading.Thread(target=exit_with_parent, daemon=True).start()
    _worker["cores"] = cores


def pinned(folder, function, *arguments):
    """Call `function` in a worker, on a core of its own and with compiled code kept in `folder`."""
    import jax

    cores = _worker["cores"]
    core = cores.get()
    try:
        # Left to roam, the threads of several workers get in each other's way.
        with contextlib.suppress(AttributeError):
            os.sched_setaffinity(0, {core})
        if "JAX_COMPILATION_CACHE_DIR" not in os.environ:
            jax.config.update("jax_compilation_cache_dir", str(folder / "compiled"))
        # BLAS has started its threads already. They would spin on other cores, as CPU time.
        with threadpool_limits(1):
            return function(*arguments)
    finally:
        cores.put(core)


@contextlib.contextmanager
def pool():
    """An executor for `pinned`."""
    usable = os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else range(os.cpu_count())
    context = multiprocessing.get_context("spawn")
    cores = context.SimpleQueue()
    for core in usable:
        cores.put(core)
    executor = concurrent.futures.ProcessPoolExecutor(
        len(usable), context, _start, (cores,), max_tasks_per_child=1
    )
    try:
        yield executor
    finally:
        executor.shutdown(cancel_futures=True)


def peak_gigabytes():
    """The most memory that this process has held."""
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 2**30


def _store(path, function, job):
    rows = pd.DataFrame(function(*job))
    rows.insert(0, "format_version", FORMAT_VERSION)
    with replacing(path) as file:
        rows.to_csv(file, index=False, float_format="%.8g")


def table(folder, name, function, jobs):
    """Write `name`.csv from the rows of `function(*job)`. After a kill, it goes on."""
    (folder / name).mkdir(parents=True, exist_ok=True)
    paths = {job: folder / name / f"{' '.join(map(str, job))}.csv" for job in jobs}
    with pool() as executor:
        for future in [
            executor.submit(pinned, folder, _store, path, function, job)
            for job, path in paths.items()
            if not path.exists()
        ]:
            future.result()
    pd.concat(map(pd.read_csv, paths.values())).to_csv(folder / f"{name}.csv", index=False)
