"""A study's runs as CSV, and its statistics as Markdown and LaTeX. Users' names stay text."""

import re
from typing import Any, NamedTuple

import numpy as np

from .._results.storage import FORMAT_VERSION
from .._text import csv_file, printable, spreadsheet_safe
from .statistics import LEVEL, compared, quartiles

_MEASURES = {"igd": "IGD", "igd_plus": "IGD+", "hypervolume": "Hypervolume"}
_LATEX = {char: "\\" + char for char in "_%&#${}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",  # which would be read as an option of the row before
    "*": "{*}",
}


class Table(NamedTuple):
    """Plain text."""

    title: str
    caption: str
    cells: list[list[str]]  # the header first


def number(value: float) -> str:
    return f"{value:,.0f}" if 1000 <= abs(value) < np.inf else f"{value:.3g}"


def tables(rows: list[dict[str, Any]]) -> list[Table]:
    """One for each measure, from the `rows` of all runs, by problem, solver and seed."""
    problems, solvers = (list(dict.fromkeys(row[k] for row in rows)) for k in ("problem", "solver"))

    def column(name: str) -> np.ndarray:
        return np.array([row[name] for row in rows], float).reshape(len(problems), len(solvers), -1)

    gaps, made = quartiles(column("follower_gap"))[1], []
    for measure, title in _MEASURES.items():
        found = compared(values := column(measure), -1 if measure == "hypervolume" else 1)
        cells = [["", *solvers]]
        columns = found.median, found.spread, found.verdict, gaps
        for name, *parts in zip(problems, *columns, strict=True):
            cells.append([name])
            for median, spread, verdict, gap in zip(*parts, strict=True):
                mark = ("", " +", " -")[verdict]
                cells[-1].append(f"{number(median)} ({number(spread)}){mark}, gap {gap:.1g}")
        cells.append(["mean rank", *(f"{rank:.2f}" for rank in found.ranks)])
        caption = (
            f"Medians of {values.shape[2]} seeds, with the interquartile range and the median "
            f"follower gap. + and - are better and worse than {solvers[0]}, by a rank-sum test "
            f"with Holm's correction, at {LEVEL}."
        )
        caption += f" Friedman's test has p = {found.friedman:.2g}." * bool(found.friedman >= 0)
        made.append(Table(title, caption, cells))
    return made


def as_markdown(found: list[Table]) -> str:
    def text(cell: str) -> str:
        return re.sub(r"([\\`*_\[\]<>|&!#~$:@])", r"\\\1", printable(cell))

    parts = []
    for title, caption, cells in found:
        lines = [list(map(text, line)) for line in cells]
        lines.insert(1, ["---"] * len(cells[0]))
        parts += [f"## {title}", text(caption), "\n".join(f"| {' | '.join(c)} |" for c in lines)]
    return "\n\n".join(parts) + "\n"


def as_latex(found: list[Table]) -> str:
    def text(cell: str) -> str:
        return printable(cell).translate(str.maketrans(_LATEX))

    lines = []
    for title, caption, cells in found:
        head, *body, ranks = (" & ".join(map(text, line)) + r" \\" for line in cells)
        lines += [r"\begin{table}", rf"\caption{{{title}. {text(caption)}}}"]
        lines += [rf"\begin{{tabular}}{{l{'r' * (len(cells[0]) - 1)}}}", r"\hline", head]
        lines += [r"\hline", *body, r"\hline", ranks, r"\hline"]
        lines += [r"\end{tabular}", r"\end{table}", ""]
    return "\n".join(lines)


def as_csv(rows: list[dict[str, Any]]) -> bytes:
    def safe(cell: Any) -> Any:
        return spreadsheet_safe(cell) if isinstance(cell, str) else cell

    lines = ([FORMAT_VERSION, *map(safe, row.values())] for row in rows)
    return csv_file([["format_version", *rows[0]], *lines])
