"""A file's cells before they are understood, and how to point a user at one."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from skf_monitor._errors import InputError

# Only a workbook has floats; keeping them spares its numbers any doubt about decimal marks.
Cell = str | float

_LONGEST_QUOTE = 60


class Row(NamedTuple):
    line: int
    cells: Sequence[Cell]

    def at(self, position: int) -> Cell:
        return self.cells[position] if position < len(self.cells) else ""


@dataclass(frozen=True)
class Place:
    """A file or a sheet, as messages name it."""

    name: str
    line_word: str = "line"

    def error(self, line: int, message: str) -> InputError:
        return InputError(f"{self.name}, {self.line_word} {line}: {message}")

    def warn(self, message: str, lines: Sequence[int] = ()) -> None:
        more = f" and {len(lines) - 1} more" if len(lines) > 1 else ""
        where = f", {self.line_word} {lines[0]}{more}" if len(lines) else ""
        warnings.warn(f"{self.name}{where}: {message}", stacklevel=2)


@dataclass(frozen=True)
class Grid:
    """The rows that are not blank, with their text trimmed."""

    place: Place
    rows: list[Row]
    separator: str | None = None


def quoted(cell: Cell) -> str:
    text = str(cell)
    return f'"{text[:_LONGEST_QUOTE]}…"' if len(text) > _LONGEST_QUOTE else f'"{text}"'
