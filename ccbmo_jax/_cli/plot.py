"""`ccbmo plot`."""

import argparse

from .. import problems
from .._results.plots import plot_convergence, plot_follower, plot_front
from .._results.result import load
from . import folder, models


def run(options: argparse.Namespace) -> int:
    """Draw the front, the convergence and, if the problem is at hand, one point's follower."""
    result = load(options.folder)
    place = options.folder if options.folder.is_dir() else options.folder.parent
    problem, benchmark = None, None
    if options.problem is not None:
        problem, benchmark = models.find(options.problem, dict(options.param), options.aux)
    elif stored := folder.stored_benchmark(place):  # a stored file never makes us run a model
        benchmark = problems.benchmark(stored[0], **stored[1])
        problem = benchmark.problem
    elif options.row is not None:
        raise ValueError("--row solves that point's follower again: also pass --problem model.py.")
    figures = {
        "front.png": plot_front(result, benchmark.front() if benchmark else None),
        "convergence.png": plot_convergence(result),
    }
    if problem is not None and len(result.x) and (options.row is not None or not problem.players):
        figures["follower.png"] = plot_follower(problem, result, options.row)
    for name, figure in figures.items():
        folder.save_figure(figure, place / name)
        print(f"Wrote {place / name}")
    return 0
