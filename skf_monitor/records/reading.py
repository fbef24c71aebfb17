"""From a file to a record."""

import os
from pathlib import Path

import numpy as np
import pandas as pd

from skf_monitor._errors import InputError
from skf_monitor.records.delimited import read_delimited
from skf_monitor.records.excel import is_workbook, read_workbook
from skf_monitor.records.grid import Grid, Place, quoted
from skf_monitor.records.layout import Table, find_table
from skf_monitor.records.numbers import NumberColumn, decimal_marks
from skf_monitor.records.openbdlm import with_plain_header
from skf_monitor.records.times import TimeColumn, find_zone

_MOST_MB = 100
# Beyond this share of rows, clashes are not corrections: the file holds several sensors, or has lost its clock times.
_MOST_CLASHES = 0.1


def read_record(
    path: str | os.PathLike[str],
    *,
    sheet: str | None = None,
    timezone: str | None = None,
    day_first: bool | None = None,
    time_column: str | None = None,
) -> pd.DataFrame:
    """Read a CSV file or a workbook as columns of floats, indexed by sorted, unique UTC times named `time`.

    `sheet` chooses among a workbook's tables. `timezone` ("Europe/Paris", "+01:00") applies to times that state none;
    the default is UTC. `day_first` settles dates such as 03/04/2011, and `time_column` names the column of times.

    Raises InputError, naming the line and the fix, where the file is unreadable or could be read in two ways.
    Whatever is left out, merged or reordered is reported as a warning.
    """
    zone = find_zone(timezone)
    grid = _read_grid(Path(path), sheet)
    table = find_table(grid, time_column)
    times = TimeColumn(table.time_name, table.times, table.lines, grid.place).read(zone, day_first)
    return _in_time_order(_read_values(table, grid).set_axis(times), np.array(table.lines), grid.place)


def _read_grid(path: Path, sheet: str | None) -> Grid:
    most = _MOST_MB * 1_000_000
    try:
        with path.expanduser().open("rb") as file:
            # A pipe has no size to ask for, so the read is bounded too.
            too_large = os.fstat(file.fileno()).st_size > most or len(data := file.read(most + 1)) > most
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}. Check the path and its permissions.") from None
    if too_large:
        raise InputError(f"{path} is larger than {_MOST_MB} MB. Split it, or export only the columns you need.")
    if is_workbook(data):
        return read_workbook(data, str(path), sheet)
    if sheet is not None:
        raise InputError(f"{path} is not a workbook, so it has no sheets. Leave out --sheet.")
    return with_plain_header(read_delimited(data, str(path)))


def _read_values(table: Table, grid: Grid) -> pd.DataFrame:
    columns = [NumberColumn(name, cells) for name, cells in table.columns]
    numeric = [column for column in columns if not column.is_text]
    if not columns:
        raise InputError(f"{grid.place.name} has times but no other column. Add a column of readings.")
    # With nothing else to read, the first cell that is not a number is the error to report.
    marks = decimal_marks(numeric)
    values = [column.finish(grid, table.lines, marks) for column in numeric or columns]
    if text := [quoted(column.name) for column in columns if column.is_text]:
        grid.place.warn(f"left out for holding text and not numbers: {', '.join(text)}.")
    return pd.DataFrame(np.column_stack(values), columns=[column.name for column in numeric])


def _in_time_order(record: pd.DataFrame, lines: np.ndarray, place: Place) -> pd.DataFrame:
    if not (record.index.is_monotonic_increasing or record.index.is_monotonic_decreasing):
        back = np.flatnonzero(np.diff(record.index.asi8) < 0) + 1
        place.warn("the time is earlier than in the row before. Rows were sorted by time.", lines[back].tolist())
    if record.index.is_unique:
        return record.sort_index()
    by_time = record.groupby(level="time")
    earlier = by_time.ffill().groupby(level="time").shift().to_numpy()
    clashes = np.flatnonzero((np.abs(record.to_numpy() - earlier) > 0).any(axis=1))
    if len(clashes) > _MOST_CLASHES * len(record):
        raise place.error(
            lines[clashes[0]],
            f"{record.index[clashes[0]]:%Y-%m-%d %H:%M:%S} comes again with other values, as in {len(clashes)} of "
            f"{len(record)} rows. Give each sensor its own column, and each reading its own time.",
        )
    if len(clashes):
        place.warn(
            "a time comes again with other values, and the later row was kept. If clocks went back, pass --timezone.",
            lines[clashes].tolist(),
        )
    if harmless := np.setdiff1d(lines[record.index.duplicated()], lines[clashes]).tolist():
        place.warn("a time comes again, and its rows were merged.", harmless)
    return by_time.last()
