"""`ccbmo bench`."""

import argparse
import dataclasses
import time

from .. import problems
from .._result import Result
from .._solve import solve
from .._solver.ccbmo import CCBMO
from .arguments import solver_from


def timed_solve(solver: CCBMO) -> tuple[Result, float, float]:
    """A short run on DS1, with the seconds of its compilation and of a whole warm `solve`."""
    problem = problems.get("DS1")
    if not solver._refines:  # large populations reach the paper's caps in one generation
        solver = dataclasses.replace(solver, _caps=(2**60, 2**60))
    least = solver._least_cost(problem)
    cold = solve(problem, solver, max_evaluations=least)
    start = time.perf_counter()
    result = solve(problem, solver, max_evaluations=max(300_000, 25 * least))
    return result, cold.compile_seconds, time.perf_counter() - start


def run(options: argparse.Namespace) -> int:
    """Print one line a population size, as each is measured."""
    base = solver_from(options)
    solvers = [dataclasses.replace(base, upper_size=size) for size in options.sizes]
    print(f"DS1, {'published' if options.paper else 'default'} solver, warm")
    print(f"{'size':>14} {'compile s':>10} {'ms a generation':>16} {'evaluations/s':>14}  device")
    for solver in solvers:
        result, compiling, seconds = timed_solve(solver)
        print(
            f"{f'{solver.upper_size} x {solver.lower_size}':>14} {compiling:10.1f} "
            f"{1e3 * seconds / result.generations:16.1f} "
            f"{result.evaluations.total / seconds:14,.0f}  {result.device}",
            flush=True,
        )
    return 0
