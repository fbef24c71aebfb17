"""Finding the table in a grid: the header among title rows, the time column, and the rows that hold readings."""

import re
from collections import Counter
from dataclasses import dataclass

from skf_monitor._columns import find_column
from skf_monitor._errors import InputError
from skf_monitor.records.counts import is_datenum
from skf_monitor.records.dates import is_clock, is_date
from skf_monitor.records.grid import Cell, Grid, Row, quoted
from skf_monitor.records.numbers import is_missing, is_number

_SAMPLE_ROWS = 300
_MIDNIGHT = re.compile(r"[T ]0?0:00(:00)?$")
_TIME_NAME = re.compile(
    r"(?<![a-z])(t$|ts$|time|date|datum|zeit|fecha|data(?![a-z])|epoch|unix|mjd|utc$|day$)", re.IGNORECASE
)


@dataclass(frozen=True)
class Table:
    lines: list[int]
    time_name: str
    times: list[Cell]
    columns: list[tuple[str, list[Cell]]]


def holds_table(grid: Grid) -> bool:
    """Whether several rows have a time and a number, as a cover sheet's do not."""
    sample = grid.rows[:_SAMPLE_ROWS]
    position = _time_position(sample)
    return position is not None and sum(_is_time(r.at(position)) and any(map(is_number, r.cells)) for r in sample) > 1


def find_table(grid: Grid, time_column: str | None) -> Table:
    if not grid.rows:
        raise InputError(f"{grid.place.name} is empty. A record has a header row, then a row for each time.")
    sample = grid.rows[:_SAMPLE_ROWS]
    position = _time_position(sample)
    if time_column is not None:
        position = _named_position(grid, time_column, position)
    if position is None:
        raise grid.place.error(
            sample[0].line,
            f"no column of times was found in the table that begins {quoted(_joined(sample[0]))}. It needs a header "
            "row, then rows with a time such as 2024-05-01 12:00 and a value. --time-column names the column.",
        )
    start = _header_index(grid, position)
    names = [_name(cell) for cell in grid.rows[start].cells]
    names[0] = names[0].removeprefix("#").strip()
    while len(names) > position + 1 and not names[-1]:
        names.pop()
    rows = _reading_rows(grid, start, position, len(names))
    columns = {at: (name or f"column {at + 1}", [row.at(at) for row in rows]) for at, name in enumerate(names)}
    time_name, times = columns.pop(position)
    for at, (_, cells) in columns.items():
        if 2 * sum(map(is_clock, cells[:_SAMPLE_ROWS])) > len(cells[:_SAMPLE_ROWS]):
            # Without its time of day, every reading of a day would fall on midnight.
            days = [_MIDNIGHT.sub("", _name(time)) for time in times]
            if not any(":" in day for day in days):
                times = [f"{day} {clock}".strip() for day, clock in zip(days, cells, strict=True)]
                del columns[at]
            break
    kept = [(name, cells) for at, (name, cells) in columns.items() if names[at] or any(c != "" for c in cells)]
    return Table([row.line for row in rows], time_name, times, kept)


def _name(cell: Cell) -> str:
    return f"{cell:.15g}" if isinstance(cell, float) else " ".join(cell.split())


def _joined(row: Row) -> str:
    return ", ".join(map(_name, row.cells))


def _is_time(cell: Cell) -> bool:
    return is_date(cell) or is_number(cell)


def _names_time(cell: Cell) -> bool:
    return _TIME_NAME.search(str(cell)) is not None


def _time_position(sample: list[Row]) -> int | None:
    """The first column that is mostly dates; failing that, one named like a time; failing that, leading datenums."""
    dates = Counter(at for row in sample for at, cell in enumerate(row.cells) if is_date(cell))
    numbers = Counter(at for row in sample for at, cell in enumerate(row.cells) if is_number(cell))
    most = max([*dates.values(), *numbers.values()], default=0)
    if dated := [at for at, count in dates.items() if 2 * count >= most]:
        return min(dated)
    named = [at for row in sample if len(row.cells) > 1 for at, cell in enumerate(row.cells) if _names_time(cell)]
    if named:
        return next((at for at in named if numbers[at] or dates[at]), named[0])
    return 0 if 2 * sum(is_datenum(row.at(0)) for row in sample) > len(sample) else None


def _named_position(grid: Grid, name: str, likely: int | None) -> int:
    for row in grid.rows[:_SAMPLE_ROWS]:
        names = [_name(cell).casefold() for cell in row.cells]
        if len(names) > 1 and name.strip().casefold() in names:
            return names.index(name.strip().casefold())
    names = [_name(cell) for cell in grid.rows[0 if likely is None else _header_index(grid, likely)].cells]
    return names.index(str(find_column(names, name, grid.place.name)))


def _header_index(grid: Grid, position: int) -> int:
    """The header is the fullest row of names above the readings; titles and units have fewer, or do not name a time."""
    ranks: dict[int, tuple[bool, int]] = {}
    for index, row in enumerate(grid.rows[:_SAMPLE_ROWS]):
        filled = [cell for cell in row.cells if cell != ""]
        names_time = _names_time(row.at(position))
        if _is_time(row.at(position)):
            if len(filled) > 1 and ranks:
                ranks = {at: rank for at, rank in ranks.items() if len(grid.rows[at].cells) >= len(filled)} or ranks
                break
        elif len(row.cells) > max(position, 1) and (names_time or not any(map(_is_time, filled))):
            # The time column's name may be blank, as pandas writes it.
            width = len(filled) + (row.at(position) == "")
            if width > 1:
                ranks[index] = (names_time and not any(map(is_date, filled)), width)
    if not ranks:
        raise grid.place.error(
            grid.rows[0].line,
            f"{quoted(_joined(grid.rows[0]))} is not a header. Add a row that names the columns, such as time,value.",
        )
    # Of equals, the first is the header and the next its units, unless the first may be a title: "Time zone,UTC".
    best = [index for index, rank in ranks.items() if rank == max(ranks.values())]
    return best[-1] if ranks[best[0]] == (True, 2) else best[0]


def _reading_rows(grid: Grid, header: int, position: int, width: int) -> list[Row]:
    rows: list[Row] = []
    notes, short = [], []
    for row in grid.rows[header + 1 :]:
        first, time = str(row.cells[0]), str(row.at(position))
        if (first.startswith("#") and not position and first.strip("#")) or row.cells == grid.rows[header].cells:
            continue
        # A row with a number, or with something like a date, is never dropped: its time must be readable.
        if not time[:1].isdigit() and not any(map(_is_time, row.cells)):
            if rows and not all(map(is_missing, row.cells)):
                notes.append(row)
            continue
        if len(row.cells) > width and any(cell != "" for cell in row.cells[width:]):
            fix = (
                "If commas are decimal marks, save it with semicolons; otherwise" if grid.separator == "," else "Please"
            )
            raise grid.place.error(
                row.line, f"{quoted(_joined(row))} has more fields than the header's {width}. {fix} name every column."
            )
        if len(row.cells) < width:
            short.append(row.line)
        rows.append(row)
    if not rows:
        raise InputError(f"{grid.place.name} has a header but no readings under it.")
    if notes:
        grid.place.warn(f"{quoted(_joined(notes[0]))} holds no reading, and was left out.", [n.line for n in notes])
    if short:
        grid.place.warn("there are fewer fields than in the header; the last columns were taken as missing.", short)
    return rows
