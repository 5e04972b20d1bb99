"""What JAX's profiler records of a program."""

import collections
import tempfile
from pathlib import Path

import jax


def traced(function, *arguments):
    """What JAX's profiler records of one call."""
    options = jax.profiler.ProfileOptions()
    options.python_tracer_level = 0
    with tempfile.TemporaryDirectory() as folder:
        with jax.profiler.trace(folder, profiler_options=options):
            jax.block_until_ready(function(*arguments))
        return jax.profiler.ProfileData.from_file(str(next(Path(folder).rglob("*.xplane.pb"))))


def kernel_times(function, *arguments):
    """The nanoseconds of each run of each operation, in one call."""
    times = collections.defaultdict(list)
    for line in (line for plane in traced(function, *arguments).planes for line in plane.lines):
        for event in line.events:
            times[event.name].append(event.duration_ns)
    return times
