"""From the studies of generated models whose answers are known."""

import numpy as np

from ..pages import markdown, number

_RIGHT = 0.005  # of a design's optimum


def _families(rows):
    cells = [["family", "leader right", "followers right", "worst loss", "labels", "evaluations"]]
    for name, runs in rows.groupby("family", sort=False):
        right = (
            f"{runs[part].sum()} of {len(runs)}" for part in ("leader_right", "follower_right")
        )
        labels = ", ".join(f"{count} {label}" for label, count in runs.label.value_counts().items())
        cells.append(
            [name, *right, f"{runs.loss.max():.0e}", labels, number(runs.evaluations.median())]
        )
    return markdown(cells)


def _designs(rows):
    right, worst = (rows.error.abs() <= _RIGHT).sum(), rows.error.max()
    return (
        f"Of {len(rows)} designs, {right} end within {_RIGHT:.1%} of that optimum, and the worst "
        f"ends {worst:.2%} above it. The median run takes {number(rows.evaluations.median())} "
        "evaluations."
    )


def _leaders(rows):
    igd = rows.groupby(["solver", "case"], sort=False).igd.median()
    ratios = igd["default"] / np.minimum(igd["NSGA-II"], igd["NSGA-III"])
    cells = [["suite", "problems", "geometric mean", "best", "worst", "on", "follower gap"]]
    for suite, own in ratios.groupby(lambda name: name.split(",")[0].rstrip("0123456789")):
        figures = (f"{value:.2f}" for value in (np.exp(np.log(own).mean()), own.min(), own.max()))
        gap = rows[rows.case.isin(own.index)].follower_gap.max()
        cells.append([suite, len(own), *figures, own.idxmax(), f"{gap:.1g}"])
    return markdown(cells)


def _planted(rows):
    exact, planted = rows[rows.kind == "exact"], rows[rows.kind == "planted"]
    return (
        f"`verify` passes {(exact.verdict == 'passed').sum()} of the {len(exact)} exact answers, "
        f"and fails {(planted.verdict == 'failed').sum()} of the {len(planted)} planted ones, "
        f"whose median loss is {planted.loss.median():.1%}."
    )


def _proofs(rows):
    cells = [["family", "models", "right", "proven", "false claims"]]
    for name, own in [*rows.groupby("family", sort=False), ("all", rows)]:
        counts = len(own), *(own[part].sum() for part in ("right", "proven", "false"))
        cells.append([name, *(f"{count:,}" for count in counts)])
    return markdown(cells)


def _exact(rows):
    head = (
        "right",
        "proven to 0.5%",
        "sound bounds",
        "seconds",
        "the script's",
        "within 3 times that + 3 s",
    )
    cells = [["family", *head]]
    for name, own in rows.groupby("family", sort=False):
        proven = own.gap <= 0.005
        quick = proven & (own.seconds <= 3 * own.script_seconds + 3)
        counts = [f"{n.sum()} of {len(own)}" for n in (own.right, proven, own.sound, quick)]
        times = (f"{own[name].median():.1f}" for name in ("seconds", "script_seconds"))
        cells.append([name, *counts[:3], *times, counts[3]])
    return markdown(cells)


def blocks(stored):
    makers = _families, _designs, _leaders, _planted, _proofs, _exact
    names = "families", "designs", "leaders", "planted", "proofs", "exact"
    return {name: make(stored(name)) for name, make in zip(names, makers, strict=True)}
