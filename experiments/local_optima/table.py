"""The outcomes on models with several local optima."""

from ..tables import markdown, number

_FEW = 20  # runs, below which the SMD problems of one size share a row


def text(rows):
    """As Markdown."""
    few = rows.groupby("case").case.transform("size") < _FEW
    names = rows.case.where(~few, "the other ten SMD" + rows.case.str.extract("(, .*)")[0])
    cells = [["model", "right", "worst error", "at the cap", "generations", "evaluations"]]
    for name, runs in rows.groupby(names, sort=False):
        right, capped = f"{runs.right.sum()} of {len(runs)}", (runs.status == "cap").sum()
        medians = map(number, runs[["generations", "evaluations"]].median())
        cells.append([name, right, f"{runs.error.abs().max():.0e}", capped, *medians])
    return markdown(cells)
