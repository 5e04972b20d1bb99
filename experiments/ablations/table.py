"""The effect of leaving out each part: by a regression on all parts at once, and in duels."""

import numpy as np
import pandas as pd
from scipy import stats

from ..tables import LEVEL, holm, markdown
from .study import GROUPS
from .switches import PARTS

_SOLVED = 1e-12  # a score below which none is better


def _regression(lacking, values, cases):
    """The coefficients [P] of `lacking` [n, P] on `values` [n] within `cases`, and their errors."""
    x, y = (part - part.groupby(cases).transform("mean") for part in (lacking, values))
    inverse = np.linalg.pinv(x.T @ x)
    effect = inverse @ (x.T @ y).to_numpy()
    freedom = len(y) - len(effect) - cases.nunique()
    return effect, np.sqrt(((y - x @ effect) ** 2).sum() / freedom * np.diag(inverse)), freedom


def effects(rows):
    """By part and group: how many percentiles worse a run is without it, and the p-value.

    Runs are ranked within their round and case, since a few failed runs would decide any mean.
    Holm's correction covers the groups of one part.
    """
    found = {}
    for group, runs in rows.groupby("group", sort=False):
        lacking = runs.without.fillna("").str.get_dummies("; ").astype(float)
        blocks = runs.groupby(["case", "round"]).ngroup()
        ranks = 100 * runs.score.groupby(blocks).rank(pct=True)
        loss, error, freedom = _regression(lacking, ranks, blocks)
        columns = {"loss": loss, "p": 2 * stats.t.sf(np.abs(loss / error), freedom)}
        found[group] = pd.DataFrame(columns, lacking.columns)
    table = pd.concat(found, names=["group", "part"]).swaplevel()
    return table.assign(p=table.p.groupby("part").transform(holm))


def text(rows):
    """As Markdown, with the significant effects in bold."""
    table = effects(rows)
    cells = table.loss.round().astype(int).map("{:+d}".format)
    cells = cells.where(table.p >= LEVEL, "**" + cells + "**").unstack(fill_value="")
    cells = cells.loc[cells.index.isin(PARTS), [group for group in GROUPS if group in cells]]
    return markdown([["without", *cells.columns], *cells.reset_index().to_numpy()])


def _logarithms(scores):
    """Of one case's `scores`, in their order. A run without an answer ties with the worst other."""
    positive = scores.where(scores >= 0, -1 / scores)
    return np.log(positive.clip(_SOLVED, positive[np.isfinite(positive)].max()))


def duel_effects(rows):
    """By part and case: how many times worse a run is without it, and the p-value.

    The factor is a geometric mean, so unlike a rank it shows a rare failure. The test is a paired
    permutation test that the part helps, and Holm's correction covers the cases of one part.
    """
    found = {}
    for case, runs in rows.fillna({"without": ""}).groupby("case", sort=False):
        logs = runs.assign(score=_logarithms(runs.score))
        logs = logs.pivot(index="seed", columns="without", values="score")
        for part in logs.columns.drop(""):
            loss = (logs[part] - logs[""]).to_numpy()
            test = stats.permutation_test(
                (loss,), np.mean, permutation_type="samples", alternative="greater", rng=0
            )
            found[part, case] = {"factor": np.exp(loss.mean()), "p": test.pvalue}
    table = pd.DataFrame(found).T.rename_axis(["part", "case"])
    return table.assign(p=table.p.groupby("part").transform(holm))


def duel_text(rows):
    """As Markdown, with the significant effects in bold."""
    table = duel_effects(rows).reset_index()
    factors = table.factor.map(lambda factor: f"{float(f'{factor:.3g}'):g}")
    cells = table.case + ": " + factors.where(table.p >= LEVEL, "**" + factors + "**")
    lines = cells.groupby(table.part).agg("; ".join).reset_index().to_numpy()
    return markdown([["without", "how many times worse, by case"], *lines])
