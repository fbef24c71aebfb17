"""Writing a table as CSV that reads back exactly and is safe to open in a spreadsheet."""

from typing import TextIO

import numpy as np
import pandas as pd

_FORMULA_STARTS = ("=", "+", "-", "@")
_ROWS_AT_ONCE = 50_000


def write_csv(frame: pd.DataFrame, stream: TextIO, *, header: bool = True) -> None:
    """Write `frame` to `stream`, with its index as the first column if that holds times.

    Times are ISO 8601 in UTC, floats have the digits that read back exactly, and a missing value is an empty field.
    Pass `header=False` to add more rows to the same stream.
    """
    # One pass even with no rows, for the header.
    for start in range(0, max(len(frame), 1), _ROWS_AT_ONCE):
        part = frame.iloc[start : start + _ROWS_AT_ONCE]
        if isinstance(part.index, pd.DatetimeIndex):
            part = part.rename_axis(part.index.name or "time").reset_index()
        cells = pd.DataFrame({position: _cells(column) for position, (_, column) in enumerate(part.items())})
        names = [_as_text(name) for name in part.columns] if header and start == 0 else False
        cells.to_csv(stream, header=names, index=False, lineterminator="\n")


def _cells(column: pd.Series) -> np.ndarray:
    if pd.api.types.is_datetime64_any_dtype(column):
        return _iso_times(pd.DatetimeIndex(column))
    if pd.api.types.is_numeric_dtype(column):
        return column.to_numpy()
    return np.array([_as_text(cell) for cell in column], dtype=object)


def _iso_times(times: pd.DatetimeIndex) -> np.ndarray:
    instants = (times if times.tz is None else times.tz_convert(None)).to_numpy()
    text = np.datetime_as_string(instants, unit="s", timezone="UTC").astype(object)
    # Each time chooses its own digits, so that a row reads the same whatever rows are written with it.
    fractional = instants != instants.astype("datetime64[s]")
    text[fractional] = np.datetime_as_string(instants[fractional], unit="auto", timezone="UTC")
    text[np.isnat(instants)] = ""
    return text


def _as_text(cell: object) -> object:
    """A leading apostrophe makes a spreadsheet show the text and not run it."""
    if not isinstance(cell, str):
        return cell
    # A bare carriage return is not quoted by every Python version, and would start a new row.
    text = cell.replace("\r\n", "\n").replace("\r", "\n")
    return f"'{text}" if text.lstrip().startswith(_FORMULA_STARTS) else text
