"""Times written as numbers: MATLAB datenums, Excel serials, MJD, Unix time and 20240501."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from skf_monitor.records.grid import Cell, Place, quoted
from skf_monitor.records.numbers import plain_value

_DAY = 86_400e6


class _Scale(NamedTuple):
    name: str
    low: float
    high: float
    epoch: float  # the count on 1970-01-01
    microseconds: float  # in one count
    utc: bool


_DATENUM = _Scale("MATLAB datenums", 693_962, 767_011, 719_529, _DAY, utc=False)
_MJD = _Scale("modified Julian dates", 15_020, 88_069, 40_587, _DAY, utc=True)
# Excel's range stops in 2036 so that no modified Julian date since 1995 can pass for one of its serials.
_EXCEL = _Scale("Excel serial dates", 10_959, 49_718, 25_569, _DAY, utc=False)
_UNIX = [
    _Scale(f"Unix {unit}", 3e8 * per_second, 4.1e9 * per_second, 0, 1e6 / per_second, utc=True)
    for unit, per_second in (("seconds", 1), ("milliseconds", 1e3), ("microseconds", 1e6), ("nanoseconds", 1e9))
]


def is_datenum(cell: Cell) -> bool:
    return _DATENUM.low <= plain_value(cell) <= _DATENUM.high


def read_counts(cells: Sequence[Cell], lines: Sequence[int], name: str, place: Place) -> tuple[np.ndarray, bool]:
    """The times as datetime64[us], and whether the way of counting says that they are UTC."""
    counts = np.array([plain_value(cell) for cell in cells])
    typical = float(np.nanmedian(counts))

    def check(good: np.ndarray, cause: str) -> None:
        for row in np.flatnonzero(~good)[:1]:
            raise place.error(lines[row], f"{quoted(cells[row])} in column {quoted(name)} {cause}")

    if 1900_01_01 <= typical <= 2100_01_01:
        days = pd.to_datetime([f"{count:.12g}".ljust(8, "?") for count in counts], format="%Y%m%d", errors="coerce")
        check(days.notna(), "is not a date written as YYYYMMDD, as the others are. Correct it.")
        return days.as_unit("us").to_numpy(), False
    scales = [_MJD] if "mjd" in name.casefold() else [_DATENUM, _EXCEL, *_UNIX]
    scale = next((scale for scale in scales if scale.low <= typical <= scale.high), None)
    if scale is None:
        raise place.error(
            lines[0],
            f"{quoted(cells[0])} in column {quoted(name)} is not a time. "
            "Write times as 2024-05-01 12:00, or name another column with --time-column.",
        )
    check((counts >= scale.low) & (counts <= scale.high), f"does not fit the other times, {scale.name}. Correct it.")
    microseconds = (counts - scale.epoch) * scale.microseconds
    if scale.microseconds == _DAY:
        microseconds = _as_meant(microseconds, counts)
    times = np.round(microseconds).astype("int64").astype("datetime64[us]")
    if scale is _EXCEL:
        place.warn(f"{quoted(cells[0])} was read as an Excel serial date, {pd.Timestamp(times[0])}.", lines[:1])
    return times, scale.utc


def _as_meant(microseconds: np.ndarray, days: np.ndarray) -> np.ndarray:
    """Whole minutes or seconds, if every count is one to within its last digit: day .0417 stands for 01:00."""
    float_error = 1e-9
    digits = next((n for n in range(9) if np.abs(days - days.round(n)).max() < float_error), 9)
    tolerance = (0.5 * 10.0**-digits + float_error) * _DAY
    for unit in (60e6, 1e6):
        whole = np.round(microseconds / unit) * unit
        if np.abs(whole - microseconds).max() <= tolerance:
            return whole
    return np.round(microseconds, -3)
