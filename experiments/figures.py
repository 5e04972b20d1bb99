"""The study's pictures."""

import numpy as np
from matplotlib.figure import Figure

from . import plan


def _panels(runs):
    """A figure, one axes a case with that case's runs, and a spare axes for the legend."""
    cases = runs.groupby("case", sort=False)
    columns = min(len(cases) + 1, 4)
    lines = -(-(len(cases) + 1) // columns)
    figure = Figure(figsize=(3.2 * columns, 3 * lines), dpi=100, layout="constrained")
    axes = figure.subplots(lines, columns, squeeze=False).ravel()
    for spare in axes[len(cases) :]:
        spare.axis("off")
    for one, (name, _) in zip(axes, cases, strict=False):
        one.set_title(name)
    return figure, list(zip(axes, cases, strict=False)), axes[-1]


def fronts(runs):
    """The median run's front over the true one, for the first solver and the default."""
    figure, panels, spare = _panels(runs)
    for axes, (name, part) in panels:
        axes.plot(*plan.CASES[name].benchmark().front().T[:2], "o", color="0.8", label="true front")
        for solver, style in ((runs.solver.iloc[0], "x"), ("default", ".")):
            ordered = part[part.solver == solver].sort_values("igd")
            if len(ordered):
                axes.plot(
                    *ordered.front.iloc[len(ordered) // 2].T[:2], style, markersize=3, label=solver
                )
        axes.set(xlabel="F1", ylabel="F2")
    spare.legend(*axes.get_legend_handles_labels(), loc="center")
    return figure


def convergence(runs):
    """Median IGD against evaluations, up to each solver's median count."""
    figure, panels, spare = _panels(runs)
    for axes, (_, part) in panels:
        for solver, own in part.groupby("solver", sort=False):
            spent = np.geomspace(
                max(curve[0, 0] for curve in own.curve), own.evaluations.median(), 40
            )
            igd = [c[(np.searchsorted(c[:, 0], spent, "right") - 1).clip(0), 1] for c in own.curve]
            axes.loglog(spent, np.median(igd, 0), label=solver)
        axes.set(xlabel="evaluations", ylabel="IGD")
    spare.legend(*axes.get_legend_handles_labels(), loc="center")
    return figure
