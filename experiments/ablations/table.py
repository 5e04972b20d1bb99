"""The effect of leaving out each part, by a regression on all parts at once."""

import numpy as np
import pandas as pd
from scipy import stats

from ..tables import LEVEL, holm, markdown
from .study import GROUPS
from .switches import PARTS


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
