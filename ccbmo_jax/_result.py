"""The answer of a run. It needs no problem code to be stored, loaded or shown."""

from __future__ import annotations

import csv
import dataclasses
import io
import textwrap
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from . import _storage as storage
from ._text import spreadsheet_safe, table

if TYPE_CHECKING:
    import pandas

_COLUMNS = ("x", "y", "upper", "lower")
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


@dataclasses.dataclass(frozen=True)
class Evaluations:
    """What a run spent. `failed` counts those of `upper` and `lower` that gave NaN or infinity."""

    upper: int
    lower: int
    gradient: int  # three for each gradient
    failed: int

    @property
    def total(self) -> int:
        """The sum that `max_evaluations` bounds."""
        return self.upper + self.lower + self.gradient


@dataclasses.dataclass(frozen=True)
class Infeasibility:
    """The least violating pair of a run that found nothing feasible."""

    level: str  # "upper" or "lower"
    violation: float  # infinite if the pair's evaluation failed
    x: list[float]
    y: list[float]


@dataclasses.dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class Result:
    """The leader's front, a row a point, in the user's signs and sorted by the first objective.

    Attributes:
        x, y, upper, lower: variables [n, Dx], [n, Dy] and objectives [n, Mu], [n, Ml].
        optimality: of each point's follower [n]: "proven", "local" or "unchecked".
        status, message: why the run stopped, as a word and as advice.
        history: arrays with one row a generation.
        least_violating: set when `status` is "infeasible".
        names, maximize: by "x", "y", "upper" and "lower".
        settings: the solver's.
    """

    x: np.ndarray
    y: np.ndarray
    upper: np.ndarray
    lower: np.ndarray
    optimality: np.ndarray = None  # type: ignore[assignment]
    evaluations: Evaluations
    status: str
    message: str
    history: dict[str, np.ndarray]
    least_violating: Infeasibility | None
    names: dict[str, list[str]]
    maximize: dict[str, list[bool]]
    seed: int
    settings: dict[str, Any]
    device: str
    compile_seconds: float
    run_seconds: float
    # True in all processes but the first of a run that spans several: they write no files.
    _replica: bool = False

    def __post_init__(self) -> None:
        # Labels that were given for other points say nothing of these.
        if self.optimality is None or len(self.optimality) != len(self.x):
            object.__setattr__(self, "optimality", np.full(len(self.x), LABELS[0]))

    @property
    def generations(self) -> int:
        """How many generations ran."""
        return len(self.history["generation"])

    def __repr__(self) -> str:
        return table(self._rows())

    def _label_counts(self) -> dict[str, int]:
        return {label: int((self.optimality == label).sum()) for label in reversed(LABELS)}

    def _label_text(self) -> str:
        return ", ".join(f"{n} {label}" for label, n in self._label_counts().items() if n)

    def _rows(self) -> list[tuple[str, str]]:
        spent = self.evaluations
        kinds = ", ".join(f"{n:,} {kind}" for kind, n in dataclasses.asdict(spent).items() if n)
        rows = [
            ("points", str(len(self.x))),
            (
                "evaluations",
                f"{spent.total:,} ({kinds or 'none'}) in {self.generations} generations",
            ),
            ("time", f"{self.compile_seconds:.1f} s compile, {self.run_seconds:.2f} s run"),
            ("device", self.device),
        ]
        if len(self.x):
            for name, up, column in zip(
                self.names["upper"], self.maximize["upper"], self.upper.T, strict=True
            ):
                goal = "maximised" if up else "minimised"
                values = dict.fromkeys(_shown(end) for end in (column.min(), column.max()))
                rows.append((name, f"{' to '.join(values)}, {goal}"))
            rows.append(("followers", self._label_text()))
        if len(self.x) == 1:
            for part in ("x", "y"):
                lines = _assignments(self.names[part], getattr(self, part)[0])
                rows += [("" if i else part, line) for i, line in enumerate(lines)]
        lines = textwrap.wrap(f"{self.status}: {self.message}", 80)
        return rows + [("" if i else "status", line) for i, line in enumerate(lines)]

    def compromise(self, weights: ArrayLike | None = None) -> int:
        """The row whose worst weighted shortfall from the best of each leader objective is least.

        Shortfalls are fractions of the front's range; `weights` [Mu] are equal by default.
        """
        if not len(self.x):
            raise ValueError(f"This result has no points to choose from. {self.message}")
        count = self.upper.shape[1]
        w = np.ones(count) if weights is None else np.asarray(weights, float)
        if w.shape != (count,) or not (np.isfinite(w).all() and (w >= 0).all() and w.any()):
            raise ValueError(
                f"weights is {w.tolist()}; give {count} numbers, none negative, not all 0."
            )
        cost = np.where(self.maximize["upper"], -1.0, 1.0) * self.upper
        span = np.ptp(cost, axis=0)
        shortfall = w * (cost - cost.min(0)) / np.where(span > 0, span, 1)
        return int(np.lexsort((shortfall.sum(1), shortfall.max(1)))[0])

    def _table(self) -> tuple[list[str], np.ndarray]:
        names = [name for part in _COLUMNS for name in self.names[part]]
        return names, np.hstack([getattr(self, part) for part in _COLUMNS])

    def to_pandas(self) -> pandas.DataFrame:
        """The front as a table, with the user's names as columns."""
        try:
            import pandas
        except ImportError:
            raise ImportError("to_pandas needs pandas: pip install pandas") from None
        names, values = self._table()
        return pandas.DataFrame(values, columns=names)

    def _csv(self) -> bytes:
        names, values = self._table()
        text = io.StringIO()
        csv.writer(text).writerows([list(map(spreadsheet_safe, names)), *values.astype(str)])
        # Spreadsheets read other alphabets right only after a byte-order mark.
        return text.getvalue().encode("ascii" if text.getvalue().isascii() else "utf-8-sig")

    def _facts(self) -> dict[str, Any]:
        """Every field but the arrays, ready for JSON."""
        arrays = (*_COLUMNS, "optimality", "history", "_replica")
        return {name: fact for name, fact in dataclasses.asdict(self).items() if name not in arrays}

    def save(self, path: storage.PathLike, *, overwrite: bool = False) -> None:
        """Write one .npz file, which `cc.load` reads."""
        path = Path(path)
        if self._replica:
            return
        if path.exists() and not overwrite:
            raise FileExistsError(f"{path} exists. Choose another name, or pass overwrite=True.")
        storage.check_writable(path.parent)
        arrays = {part: getattr(self, part) for part in (*_COLUMNS, "optimality")}
        arrays |= {f"history.{name}": column for name, column in self.history.items()}
        storage.write(path, "result", self._facts(), arrays)


def load(path: storage.PathLike) -> Result:
    """Read a file of `Result.save`, or the result in a folder of `ccbmo solve --out`."""
    path = Path(path)
    with storage.reading(path / "result.npz" if path.is_dir() else path, "result") as stored:
        header, arrays = stored
        history = {
            name.removeprefix("history."): column
            for name, column in arrays.items()
            if name.startswith("history.")
        }
        known = (
            header
            | {part: arrays[part] for part in _COLUMNS}
            | {"history": history, "_replica": False}
        )
        known["optimality"] = arrays["optimality"] if header["format_version"] > 1 else None
        fields: dict[str, Any] = {
            field.name: known[field.name] for field in dataclasses.fields(Result)
        }
        fields["evaluations"] = Evaluations(**fields["evaluations"])
        if fields["least_violating"] is not None:
            fields["least_violating"] = Infeasibility(**fields["least_violating"])
        return Result(**fields)
