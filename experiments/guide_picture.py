"""The guide's picture of a bilevel problem: the mining tax, drawn from its closed form."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

PRICE = 99
_ANSWERS = {"color": "#c6dbef", "label": "the firm's optimal answers"}
_FRONT = {"color": "#d95f02", "linewidth": 3, "label": "the state's Pareto front"}


def picture():
    figure = Figure((8, 3.2), layout="constrained")
    decisions, objectives = figure.subplots(1, 2)
    tax = np.linspace(0, PRICE, 201)
    most, best = (PRICE - tax) / 4, tax >= PRICE / 2
    decisions.fill_between(tax, most, **_ANSWERS)
    decisions.plot(tax[best], most[best], **_FRONT)
    decisions.set(title="Decisions", xlabel="tax x", ylabel="output y")
    decisions.legend(frameon=False)
    objectives.fill_betweenx(most, tax * most, **_ANSWERS)
    objectives.plot((tax * most)[best], most[best], **_FRONT)
    objectives.set(
        title="The state's objectives",
        xlabel="revenue (more is better)",
        ylabel="damage (less is better)",
    )
    return figure


if __name__ == "__main__":
    picture().savefig(Path(__file__).parents[1] / "docs" / "images" / "problem.png", dpi=110)
