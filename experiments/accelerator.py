"""What makes an accelerator slow, counted on its code path while a CPU runs it.

Kernels that run in turn each cost a launch. A loop or branch whose test depends on the data costs a
trip to the host. Neither count is a time, and another backend fuses a little differently.
"""

import argparse
import collections
import json
import re
from pathlib import Path
from unittest import mock

import jax

import ccbmo_jax as cc

from .profiling import kernel_times
from .speed import child, machine

UNCAPPED = {"max_upper_evaluations": None, "max_lower_evaluations": None}
SOLVERS = {
    "published": lambda size: cc.CCBMO.paper(upper_size=size, **UNCAPPED),
    "default": lambda size: cc.CCBMO(upper_size=size),
}
POINTS = [("published", 20), ("default", 128)]
# With this pass a CPU would run a whole small loop as one kernel.
_OPTIONS = {"xla_disable_hlo_passes": "small-while-loop-hoisting"}


def _operations(text):
    """By computation of an HLO module: each operation's name, kind and other text."""
    bodies = re.findall(r"^(?:ENTRY )?%(\S+) \(.*?\{\n(.*?)^\}", text, re.S | re.M)
    return {name: re.findall(r"%(\S+) = .*? ([a-z-]+)\((.*)", body) for name, body in bodies}


def counts(function, *arguments):
    """The kernels and the data-dependent tests in a call of the compiled `function`."""
    runs = collections.Counter({k: len(v) for k, v in kernel_times(function, *arguments).items()})
    computations, kernels, tests = _operations(function.as_text()), 0, 0
    for name, kind, rest in (one for some in computations.values() for one in some):
        if kind == "while" and "known_trip_count" not in rest:
            test = computations[re.search(r"condition=%([\w.-]+)", rest)[1]]
            body = computations[re.search(r"body=%([\w.-]+)", rest)[1]]
            # A test that only reads a flag has no kernel, and runs once more than the body.
            turns = [runs[one] for one, kind, _ in body if kind != "while"]
            tests += max(runs[name] + max(turns), *(runs[one] for one, *_ in test))
        elif kind == "conditional":
            tests += runs[name]
        elif kind not in ("while", "call"):
            kernels += runs[name]
    return {"kernels": kernels, "tests": tests}


def measure(name, size):
    """Of the second generation on DS1; the first has no parents to compete with."""
    problem, solver = cc.problems.get("DS1"), SOLVERS[name](int(size))
    with mock.patch.object(jax, "default_backend", lambda: "gpu"):
        state = solver.init(problem, jax.random.key(0))
        step = jax.jit(solver.step).lower(problem, state).compile(_OPTIONS)
    return counts(step, problem, jax.block_until_ready(step(problem, state)))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("runs/study"))
    parser.add_argument("--one", nargs=2, metavar=("SOLVER", "UPPER"))
    options, points = parser.parse_args(), []
    if options.one:
        print(json.dumps(measure(*options.one)))
        return
    for name, size in POINTS:
        *_, output = child("-m", "experiments.accelerator", "--one", name, size)
        points.append({"solver": name, "upper": size} | json.loads(output))
        print(points[-1], flush=True)
    options.out.mkdir(parents=True, exist_ok=True)
    found = {"format_version": 1, "machine": machine(), "points": points}
    (options.out / "accelerator.json").write_text(json.dumps(found, indent=1) + "\n")


if __name__ == "__main__":
    main()
