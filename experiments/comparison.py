"""The docs' tables on the paper's two comparators."""

from . import plan, tables
from .quoted import MOBEA_DPL_RUNS, PAPER, PROBLEMS
from .tables import markdown, number

_BASE = "CCBMO, equal budget"


def replication(rows):
    """Medians of `cc.MOBEADPL`, and each as a multiple of its authors'."""
    measures = "igd", "upper_evaluations", "lower_evaluations"
    cells = [["problem", "seeds", *(tables.MEASURES[m] for m in measures), "follower gap"]]
    for name, runs in rows.groupby("case", sort=False):
        ours = runs[list(measures)].median()
        both = zip(ours, MOBEA_DPL_RUNS[name], strict=True)
        beside = (f"{number(own)} ({own / theirs:.2f})" for own, theirs in both)
        cells.append([name, len(runs), *beside, number(runs.follower_gap.median())])
    return markdown(cells)


def quality(rows):
    """Median IGD with its verdict against CCBMO and its follower gap, and the evaluations spent."""
    verdicts = tables.summary(rows, "igd").verdict
    medians = rows.groupby(["solver", "case"])[["igd", "follower_gap", "evaluations"]].median()

    def cell(solver, case):
        igd, gap, _ = medians.loc[solver, case]
        return f"{number(igd)}{('', ' +', ' -')[int(verdicts[case, solver])]} ({gap:.2g})"

    def share(solver, case):
        owner = "CCBMO" if "equal" in solver else "BLMOCC" if "BLMOCC" in solver else "MOBEA-DPL"
        return f"{medians.evaluations[solver, case] / PAPER[owner]['evaluations'][case]:.0%}"

    igd, spent = (
        markdown([["", *PROBLEMS]] + [[s, *(f(s, p) for p in PROBLEMS)] for s in plan.COMPARATORS])
        for f in (cell, share)
    )
    return f"{igd}\n\nThe share of its budget that each spent before it stopped:\n\n{spent}"


def verdicts(rows):
    """On which problems the published CCBMO is significantly better, and worse."""
    cells = [["against", "measure", "CCBMO is better on", "CCBMO is worse on"]]
    for measure in ("igd", "follower_gap"):
        verdict = tables.summary(rows, measure).verdict
        for solver in plan.COMPARATORS:
            if solver != _BASE:
                own = verdict[:, solver]
                sides = (", ".join(own.index[own == side]) or "none" for side in (-1, 1))
                cells.append([solver, tables.MEASURES[measure], *sides])
    return markdown(cells)
