"""Pictures of a result. Each function returns a Matplotlib figure and changes no global setting."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from .._model.problem import Problem
from .._text import printable
from .._verify import checked_pairs, follower_front
from .result import Result
from .tables import LABELS

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# A layer is points [n, M], a legend label and Matplotlib's style for them.
_Layer = tuple[np.ndarray, str, dict[str, Any]]
_BEHIND = {"color": "0.75", "markersize": 7, "zorder": 1}
_LABELLED = {
    "proven": {"color": "tab:blue", "markersize": 2.5, "zorder": 2},
    "local": {"color": "tab:green", "marker": "s", "markersize": 2.5, "zorder": 2.1},
    "unchecked": {"color": "tab:orange", "marker": "X", "markersize": 4, "zorder": 2.2},
}
_CHOSEN = {"color": "tab:red", "markersize": 9, "zorder": 3}


def _figure(title: str, height: float = 4.8) -> Figure:
    from matplotlib.figure import Figure  # slow to import

    figure = Figure(figsize=(6.4, height), dpi=130, layout="constrained")
    figure.suptitle(title)
    return figure


def _plain(name: str) -> str:
    return printable(name).replace("$", r"\$")


def _labels(result: Result, level: str) -> list[str]:
    return [
        f"{_plain(name)} ({'max' if up else 'min'})"
        for name, up in zip(result.names[level], result.maximize[level], strict=True)
    ]


def _parallel(axes: Any, layers: list[_Layer], labels: list[str]) -> None:
    everything = np.concatenate([points for points, _, _ in layers])
    low, high = everything.min(0), everything.max(0)
    for points, label, style in layers:
        scaled = (points - low) / np.where(high > low, high - low, 1)
        width = 0.5 if len(points) > 1 else 2
        lines = axes.plot(scaled.T, color=style["color"], zorder=style["zorder"], linewidth=width)
        lines[0].set_label(label)
    ticks = [f"{name}\n{a:.3g} to\n{b:.3g}" for name, a, b in zip(labels, low, high, strict=True)]
    axes.set_xticks(range(len(labels)), ticks)
    axes.set_yticks([0, 1], ["least", "greatest"])


def _objective_space(title: str, layers: list[_Layer], labels: list[str]) -> Figure:
    figure, count = _figure(title, 2.2 if len(labels) == 1 else 4.8), len(labels)
    axes: Any = figure.add_subplot(projection="3d" if count == 3 else None)
    if not (layers := [layer for layer in layers if len(layer[0])]):
        return figure
    if count > 3:
        _parallel(axes, layers, labels)
    else:
        for points, label, style in layers:
            columns = (points[:, 0], 0 * points[:, 0]) if count == 1 else points.T
            size = max(style["markersize"], 5 if len(points) < 30 else 0)
            style = {"marker": "o"} | style | {"markersize": size}
            axes.plot(*columns, label=label, linestyle="", markeredgewidth=0, **style)
        axes.set(**dict(zip(("xlabel", "ylabel", "zlabel"), labels, strict=False)))
    if count == 1:
        axes.set_yticks([])
        axes.set_title(f"{layers[-1][0][0, 0]:.6g}")
    if count == 3:
        axes.view_init(25, 35)
        axes.set_box_aspect(None, zoom=0.88)
    axes.grid(alpha=0.3)
    axes.legend()
    return figure


def plot_front(result: Result, true_front: ArrayLike | None = None) -> Figure:
    """The leader's front, marked by its followers' labels, over `true_front` [n, Mu] if given.

    Up to three objectives are axes; more are parallel coordinates.
    """
    rows = {label: result.optimality == label for label in reversed(LABELS)}
    layers = [
        (result.upper[own], f"{own.sum()} {label}", _LABELLED[label]) for label, own in rows.items()
    ]
    if true_front is not None:
        layers.insert(0, (np.asarray(true_front), "true front", _BEHIND))
    title = "The leader's front" if len(result.x) else "No feasible point was found"
    return _objective_space(title, layers, _labels(result, "upper"))


def plot_convergence(result: Result) -> Figure:
    """Each leader objective's range over the front, and the front's size, against evaluations."""
    labels, history = _labels(result, "upper"), result.history
    figure = _figure("Convergence", 2 + 1.3 * len(labels))
    *rows, last = figure.subplots(len(labels) + 1, sharex=True)
    spent = history["evaluations"]
    for axes, label, best, worst in zip(
        rows, labels, history["best"].T, history["worst"].T, strict=True
    ):
        axes.fill_between(spent, best, worst, alpha=0.25, label="range of the front")
        axes.plot(spent, best, ".-", label="best")
        axes.set_ylabel(label)
    rows[0].legend()
    last.plot(spent, history["points"], ".-")
    last.set(xlabel="evaluations", ylabel="points", ylim=(0, None))
    return figure


def plot_follower(problem: Problem, result: Result, row: int | None = None) -> Figure:
    """The follower's own front behind one point, the compromise by default. It solves it afresh."""
    x, y = checked_pairs(problem, result)
    row = result.compromise() if row is None else row
    if not -len(x) <= row < len(x):
        raise ValueError(f"row is {row}, and the result has {len(x)} points, counted from 0.")
    layers = [
        (follower_front(problem, x[row], y[row]), "the follower's front", _BEHIND),
        (result.lower[[row]], f"the answer, {result.optimality[row]}", _CHOSEN),
    ]
    return _objective_space(f"The follower behind row {row}", layers, _labels(result, "lower"))
