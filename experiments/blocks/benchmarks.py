"""From the suites of `experiments.study`."""

import numpy as np

from ccbmo_jax._studies.tables import tables

from ..pages import markdown, number
from ..quoted import PAPER, PROBLEMS, PUBLIC


def _by_problem(lines):
    cells = [[name, *map(cell, PROBLEMS)] for name, cell in lines.items()]
    return markdown([["", *PROBLEMS], *cells])


def _quality(runs, average="median"):
    igd, gap = runs[["igd", "follower_gap"]].agg(average)
    return f"{number(igd)} ({gap:.1g})"


def _compared(rows):
    """The study's own table of the IGD."""
    _, caption, cells = tables(rows.to_dict("records"))[0]
    return f"{markdown(cells)}\n\n{caption}"


def _spread(rows):
    cells = [["problem", "seeds", "evaluations", "IGD", "worst IGD", "follower gap", "worst gap"]]
    for name, runs in rows.groupby("problem", sort=False):
        igd = (f"{value:.2g}" for value in runs.igd.agg(["median", "max"]))
        gaps = (f"{value:.0e}" for value in runs.follower_gap.agg(["median", "max"]))
        cells.append([name, len(runs), number(runs.evaluations.median()), *igd, *gaps])
    return markdown(cells)


def _agreement(rows):
    of, theirs = rows[rows.solver == "CCBMO"].groupby("problem").get_group, PAPER["CCBMO"]
    return _by_problem(
        {
            "the paper's IGD": lambda p: theirs["igd"][p],
            "our IGD (follower gap)": lambda p: _quality(of(p), "mean"),
            "the paper's evaluations": lambda p: number(theirs["evaluations"][p]),
            "our evaluations": lambda p: number(of(p).evaluations.mean()),
        }
    )


def _public(rows):
    head = "quoted algorithm", "its IGD (gap)", "its evaluations", "our IGD (gap)", "ours"
    cells = [["problem", *head]]
    for problem, (name, igd, gap, spent) in PUBLIC.items():
        runs = rows[rows.problem == problem]
        ours = _quality(runs), number(runs.evaluations.median())
        cells.append([problem, name, f"{igd} ({gap})", number(spent), *ours])
    return markdown(cells)


def ablations(rows):
    """By part: the median IGD over the whole solver's, as a geometric mean and at worst."""
    igd = rows.groupby(["solver", "problem"], sort=False).igd.median()
    gaps = rows.groupby(["solver", "problem"], sort=False).follower_gap.median()
    cells = [["without", "IGD, times", "at worst", "on", "largest follower gap"]]
    for part in rows.solver.unique():
        ratios = igd[part] / igd["nothing"]
        worst = [f"{ratios.max():.3g}", ratios.idxmax()] if part != "nothing" else ["", ""]
        mean = np.exp(np.log(ratios).mean())
        cells.append([part, f"{mean:.2f}", *worst, f"{gaps[part].max():.0e}"])
    return markdown(cells)


def blocks(stored):
    of = stored("comparators").groupby(["solver", "problem"]).get_group
    headline = {
        "the default solver": lambda p: _quality(of(("default", p))),
        "the same without derivatives": lambda p: _quality(of(("derivative-free", p))),
        "the paper's mean IGD, quoted": lambda p: PAPER["CCBMO"]["igd"][p],
    }
    spreads = "benchmarks", "budgets", "hard", "smd", "refined"
    return {name: _spread(stored(name)) for name in spreads} | {
        "headline": _by_problem(headline),
        "agreement": _agreement(stored("paper")),
        "paper": _compared(stored("paper")),
        "comparators": _compared(stored("comparators")),
        "public": _public(stored("benchmarks")),
        "ablations": ablations(stored("ablations")),
    }
