"""A single-level program from an MPS file, which HiGHS reads."""

import tempfile
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from .text import lines_of

MOST_VARIABLES, MOST_ROWS, MOST_ENTRIES = 20_000, 20_000, 1_000_000
_SECTIONS = {"NAME", "OBJSENSE", "ROWS", "COLUMNS", "RHS", "RANGES", "BOUNDS", "ENDATA"}
_NONLINEAR = {"QUADOBJ", "QMATRIX", "QSECTION", "QCMATRIX", "SOS", "INDICATORS", "CSECTION"}
_WITHOUT_VALUE = {"FR", "MI", "PL", "BV"}
_BOUNDS = {"UP", "LO", "FX", "LI", "UI", *_WITHOUT_VALUE}


class Program(NamedTuple):
    """`cost` z plus `offset`, with `matrix` z and z within their bounds."""

    columns: list[str]
    rows: list[str]
    cost: np.ndarray  # [n]
    offset: float
    maximize: bool
    matrix: Any  # sparse [m, n]
    row_bounds: np.ndarray  # [m, 2]
    bounds: np.ndarray  # [n, 2]
    whole: np.ndarray  # [n]


class _Tidy:
    """An MPS file's lines in one spelling. HiGHS would skip a line that names nothing known."""

    def __init__(self, path: Path) -> None:
        self._path, self._section, self._number = path, "", 0
        self._rows: set[str] = set()
        self._columns: set[str] = set()
        self._entries: set[tuple[str, str]] = set()

    def _error(self, cause: str) -> ValueError:
        return ValueError(f"{self._path}, line {self._number}: {cause}.")

    def _value(self, word: str) -> str:
        try:
            if not np.isnan(value := float(word.upper().replace("D", "E").replace("\u2212", "-"))):
                return repr(value)
        except ValueError:
            pass
        raise self._error(f"{word!r} is not a number. Write it with a decimal point")

    def _pairs(self, words: list[str]) -> list[str]:
        """Rows with their values."""
        if len(words) not in (2, 4):
            raise self._error("expected one or two rows, each with a value. A name has no spaces")
        if unknown := [name for name in words[::2] if name not in self._rows]:
            raise self._error(
                f"there is no row {unknown[0]!r}. Add it under ROWS, or mend the name"
            )
        return [self._value(word) if at % 2 else word for at, word in enumerate(words)]

    def _row(self, words: list[str]) -> list[str]:
        if len(words) != 2 or words[0].upper() not in ("N", "L", "G", "E"):
            raise self._error("expected N, L, G or E, and then a name without spaces")
        if words[1] in self._rows:
            raise self._error(f"the row {words[1]!r} is there twice. Give each its own name")
        self._rows.add(words[1])
        return [words[0].upper(), words[1]]

    def _column(self, words: list[str]) -> list[str]:
        if len(words) == 3 and words[1].upper() == "'MARKER'":
            return [words[0], *map(str.upper, words[1:])]
        pairs = self._pairs(words[1:])
        for row in pairs[::2]:
            if (words[0], row) in self._entries:
                raise self._error(f"{words[0]!r} has a second value in the row {row!r}. Keep one")
            self._entries.add((words[0], row))
        self._columns.add(words[0])
        return [words[0], *pairs]

    def _bound(self, words: list[str]) -> list[str]:
        if (kind := words[0].upper()) not in _BOUNDS:
            raise self._error(
                f"a bound of the kind {words[0]!r} is not read. Use one of {sorted(_BOUNDS)}"
            )
        valued = kind not in _WITHOUT_VALUE or len(words) == 4
        if len(words) - valued not in (2, 3):
            raise self._error("expected a kind, a label, a variable and its bound")
        if (name := words[-1 - valued]) not in self._columns:
            raise self._error(
                f"there is no variable {name!r}. Add it under COLUMNS, or mend the name"
            )
        return [
            kind,
            "BOUND",
            name,
            *([self._value(words[-1])] if kind not in _WITHOUT_VALUE else []),
        ]

    def _entry(self, words: list[str]) -> list[str]:
        if self._section in ("RHS", "RANGES"):
            return ["SET", *self._pairs(words[len(words) % 2 :])]
        readers = {"ROWS": self._row, "COLUMNS": self._column, "BOUNDS": self._bound}
        if self._section == "OBJSENSE" and words[0].upper()[:3] in ("MIN", "MAX"):
            return [words[0].upper()[:3]]
        if self._section not in readers:
            raise self._error(f"{words[0]!r} begins no section of an MPS file, such as ROWS")
        return readers[self._section](words)

    def _check_size(self) -> None:
        for what, count, most in (
            ("variables", len(self._columns), MOST_VARIABLES),
            ("rows", len(self._rows) - 1, MOST_ROWS),
            ("coefficients", len(self._entries), MOST_ENTRIES),
        ):
            if count > most:
                raise self._error(f"the model has over {most:,} {what}, which is more than is read")

    def lines(self) -> list[str]:
        found = []
        for line in lines_of(self._path):
            self._number += 1
            if not (words := line.split()) or words[0].startswith("*"):
                continue
            head = words[0].upper()
            titled = head in ("NAME", "OBJSENSE") and self._section in ("", "NAME")
            if head in _NONLINEAR and (len(words) == 1 or not line[0].isspace()):
                raise self._error(
                    f"the section {head} is not read. State such a model as a cc.Problem"
                )
            if head in _SECTIONS and (len(words) == 1 or titled):
                self._section, words = head, words[1:] * (head == "OBJSENSE")
                found.append(head)
            if self._section == "ENDATA":
                return found
            if words:
                found.append("  " + "  ".join(self._entry(words)))
                self._check_size()
        raise self._error("the file ends without ENDATA, so it may be cut off. Use another copy")


def read_program(path: Path) -> Program:
    """That of an MPS file in the free or the fixed format, with no space in a name."""
    import highspy  # slow to import

    highs, lines = highspy.Highs(), _Tidy(path).lines()
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("small_matrix_value", 1e-12)
    with tempfile.TemporaryDirectory() as folder:
        (tidy := Path(folder) / "model.mps").write_text("\n".join([*lines, ""]), "utf-8")
        status = highs.readModel(str(tidy))
    lp = highs.getLp()
    names = list(lp.col_names_)
    if status == highspy.HighsStatus.kError or not 0 < len(set(names)) == lp.num_col_:
        raise ValueError(
            f"{path} is not a whole MPS model. It needs ROWS and COLUMNS, with the lines of each "
            "variable together."
        )
    entries = lp.a_matrix_.value_, lp.a_matrix_.index_, lp.a_matrix_.start_
    whole = [kind == highspy.HighsVarType.kInteger for kind in lp.integrality_]
    return Program(
        names,
        list(lp.row_names_),
        np.array(lp.col_cost_),
        lp.offset_,
        lp.sense_ == highspy.ObjSense.kMaximize,
        sparse.csc_array(entries, (lp.num_row_, lp.num_col_), float).tocsr(),
        np.column_stack([lp.row_lower_, lp.row_upper_]),
        np.column_stack([lp.col_lower_, lp.col_upper_]),
        np.array(whole or [False] * lp.num_col_),
    )
