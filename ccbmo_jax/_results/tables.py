"""A `Result` as text: its printed summary, and its front as a table."""

import csv
import dataclasses
import io
import textwrap
from typing import Any

import numpy as np

from .._text import spreadsheet_safe

COLUMNS = "x", "y", "upper", "lower"
LABELS = "unchecked", "local", "proven"  # by grade


def _shown(value: np.floating) -> str:
    """A number without the last digits of its precision, which are rounding."""
    return f"{float(f'{value:.{5 if value.itemsize == 4 else 10}g}'):.10g}"


def _assignments(names: list[str], values: np.ndarray) -> list[str]:
    """At most four lines of `name = value`, leaving out the zeros of a long vector."""
    least = 1e-7 * np.abs(values).max()
    kept = [(n, v) for n, v in zip(names, values, strict=True) if abs(v) > least or len(names) < 9]
    parts = [f"{name} = {_shown(value)}".replace(" ", "\xa0") for name, value in kept]
    parts += ["the rest about 0" if kept else "all 0"] * (len(kept) < len(names))
    lines = textwrap.wrap(", ".join(parts), 80, max_lines=4, placeholder=" ...")
    return [line.replace("\xa0", " ") for line in lines]


def label_counts(result: Any) -> dict[str, int]:
    """How many points have each label, the strongest first."""
    return {label: int((result.optimality == label).sum()) for label in reversed(LABELS)}


def label_text(result: Any) -> str:
    """The labels that occur, with their counts."""
    return ", ".join(f"{n} {label}" for label, n in label_counts(result).items() if n)


def summary_rows(result: Any) -> list[tuple[str, str]]:
    """The printed summary, as a name and a text a line."""
    spent = result.evaluations
    kinds = ", ".join(f"{n:,} {kind}" for kind, n in dataclasses.asdict(spent).items() if n)
    rows = [
        ("points", str(len(result.x))),
        (
            "evaluations",
            f"{spent.total:,} ({kinds or 'none'}) in {result.generations} generations",
        ),
        ("time", f"{result.compile_seconds:.1f} s compile, {result.run_seconds:.2f} s run"),
        ("device", result.device),
    ]
    if len(result.x):
        for name, up, column in zip(
            result.names["upper"], result.maximize["upper"], result.upper.T, strict=True
        ):
            goal = "maximised" if up else "minimised"
            values = dict.fromkeys(_shown(end) for end in (column.min(), column.max()))
            rows.append((name, f"{' to '.join(values)}, {goal}"))
        rows.append(("followers", label_text(result)))
    if len(result.x) == 1:
        for part in ("x", "y"):
            lines = _assignments(result.names[part], getattr(result, part)[0])
            rows += [("" if i else part, line) for i, line in enumerate(lines)]
    lines = textwrap.wrap(f"{result.status}: {result.message}", 80)
    return rows + [("" if i else "status", line) for i, line in enumerate(lines)]


def columns(result: Any) -> tuple[list[str], np.ndarray]:
    """The front's column names, and its values [n, columns]."""
    names = [name for part in COLUMNS for name in result.names[part]]
    return names, np.hstack([getattr(result, part) for part in COLUMNS])


def as_csv(result: Any) -> bytes:
    """The front as a CSV file."""
    names, values = columns(result)
    text = io.StringIO()
    csv.writer(text).writerows([list(map(spreadsheet_safe, names)), *values.astype(str)])
    # Spreadsheets read other alphabets right only after a byte-order mark.
    return text.getvalue().encode("ascii" if text.getvalue().isascii() else "utf-8-sig")
