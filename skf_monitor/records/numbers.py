"""From cells to floats: decimal marks, digit groups and missing-value markers."""

import re
from collections.abc import Iterable, Sequence

import numpy as np

from skf_monitor.records.grid import Cell, Grid, quoted

_MISSING = frozenset(
    {"", "-", "--", "---", "–", "—", ".", "?", "nan", "-nan", "na", "n/a", "n.a.", "n.c.", "nd", "n.d.", "null", "none"}
    | {"missing", "<na>", "inf", "-inf", "+inf", "#n/a", "#nv", "#value!", "#div/0!", "#num!", "#ref!"}
)
_LOGGER_CODES = (-99999, -9999.99, -9999.9, -9999, -7999, -6999, -999.99, -999.9, -999, 6999, 7999, 9999, 99999)

_GROUP_SPACE = "[ '’\u00a0\u202f\u2009]"
_GROUPED = r"[+-]?[1-9]\d{{0,2}}(?:{group}\d{{3}})+(?:{decimal}\d*)?"
_PLAIN = re.compile(r"[+-]?(?:\d+[.,]?\d*|[.,]\d+)(?:[eE][+-]?\d+)?")
_SPACED = re.compile(_GROUPED.format(group=_GROUP_SPACE, decimal="[.,]"))
_GROUPED_BY = {
    ",": re.compile(_GROUPED.format(group=",", decimal=r"\.")),
    ".": re.compile(_GROUPED.format(group=r"\.", decimal=",")),
}
_TWO_READINGS = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}")
_NOT_PLAIN = re.compile(r"[^-+.0-9eE\nNa]")
_CLEARLY_DECIMAL = re.compile(r"\.(?!\d{3}$)", re.MULTILINE)
_OTHER_MARK = {",": ".", ".": ","}


def is_number(cell: Cell) -> bool:
    return isinstance(cell, float) or _unambiguous(cell) is not None


def is_missing(cell: Cell) -> bool:
    return isinstance(cell, str) and cell.casefold() in _MISSING


def _unambiguous(text: str) -> tuple[float, str] | None:
    """A number and its decimal mark ("" if it shows none), taking a lone mark as decimal; None if it is no number."""
    text = text.replace("−", "-")
    if not _PLAIN.fullmatch(text):
        for group, pattern in _GROUPED_BY.items():
            if pattern.fullmatch(text):
                return float(text.replace(group, "").replace(",", ".")), _OTHER_MARK[group]
        if not _SPACED.fullmatch(text):
            return None
        text = re.sub(_GROUP_SPACE, "", text)
    return float(text.replace(",", ".")), "." if "." in text else "," if "," in text else ""


class NumberColumn:
    """One column, read as far as each cell speaks for itself. `finish` settles cells such as "1,234"."""

    def __init__(self, name: str, cells: Sequence[Cell]) -> None:
        self.name = name
        self.decimal_marks: set[str] = set()
        self._cells = cells
        self._group_marks: set[str] = set()
        self._doubtful: dict[str, list[int]] = {}
        self._unreadable: list[int] = []
        plain = self._read_plain()
        self._values = np.array([self._read(*cell) for cell in enumerate(cells)]) if plain is None else plain

    @property
    def is_text(self) -> bool:
        return len(self._unreadable) > int(np.count_nonzero(~np.isnan(self._values)))

    def _read_plain(self) -> np.ndarray | None:
        """The usual column, of numbers with clearly decimal points and of empty cells, read all at once."""
        text = "\n".join(cell for cell in self._cells if isinstance(cell, str))
        if _NOT_PLAIN.search(text) or not _CLEARLY_DECIMAL.search(text):
            return None
        try:
            values = np.array([np.nan if cell == "" else cell for cell in self._cells], dtype=float)
        except ValueError:
            return None
        self.decimal_marks.add(".")
        return values

    def _read(self, row: int, cell: Cell) -> float:
        if isinstance(cell, float):
            return cell
        number = _unambiguous(cell)
        if number is None:
            if not is_missing(cell):
                self._unreadable.append(row)
            return np.nan
        value, mark = number
        if mark and _TWO_READINGS.fullmatch(cell.replace("−", "-")):
            self._doubtful.setdefault(mark, []).append(row)
        elif mark:
            self.decimal_marks.add(mark)
            if _OTHER_MARK[mark] in cell:
                self._group_marks.add(_OTHER_MARK[mark])
        return value

    def finish(self, grid: Grid, lines: Sequence[int], file_marks: set[str]) -> np.ndarray:
        """The values, NaN where missing. `file_marks` are the decimal marks that the whole file shows."""
        for row in [*self._unreadable[:1], *np.flatnonzero(np.isinf(self._values))[:1]]:
            raise grid.place.error(
                lines[row], f"{self._cite(row)} is not a number. Correct it, or leave it empty if it is missing."
            )
        for mark, rows in self._doubtful.items():
            customary = {mark} if mark == "." or grid.separator == ";" else set()
            if mark in self._group_marks and mark not in self.decimal_marks:
                self._values[rows] = np.round(self._values[rows] * 1000)
            elif mark not in (self.decimal_marks or file_marks or customary):
                small = self._values[rows[0]]
                raise grid.place.error(
                    lines[rows[0]],
                    f"{self._cite(rows[0])} could be {small:g} or {small * 1000:.0f}. "
                    "Save the file with decimal points and no thousands separators.",
                )
        codes = _logger_codes(self._values)
        if len(codes):
            grid.place.warn(f"{self._cite(codes[0])} was taken as a missing reading.", [lines[row] for row in codes])
            self._values[codes] = np.nan
        return self._values

    def _cite(self, row: int) -> str:
        return f"{quoted(self._cells[row])} in column {quoted(self.name)}"


def _logger_codes(values: np.ndarray) -> np.ndarray:
    """Rows with a code such as -9999, unless the column's other values come near enough to make it a reading."""
    coded = np.isin(values, _LOGGER_CODES)
    others = values[~coded & ~np.isnan(values)]
    if len(others):
        low, high = others.min(), others.max()
        margin = np.maximum(min(high - low, 100.0), 0.01 * np.abs(values))
        coded &= (values < low - margin) | (values > high + margin)
    return np.flatnonzero(coded)


def decimal_marks(columns: Iterable[NumberColumn]) -> set[str]:
    return {mark for column in columns for mark in column.decimal_marks}


def plain_value(cell: Cell) -> float:
    """A number that cannot have digit groups, such as a day count; NaN if the cell is no number."""
    if isinstance(cell, float):
        return cell
    number = _unambiguous(cell)
    return np.nan if number is None else number[0]
