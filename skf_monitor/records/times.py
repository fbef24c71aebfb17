"""From a column of cells to UTC times: the order of day and month, and time zones."""

import datetime as dt
import re
from collections.abc import Sequence
from zoneinfo import ZoneInfo, available_timezones

import numpy as np
import pandas as pd

from skf_monitor._errors import InputError
from skf_monitor.records.counts import read_counts
from skf_monitor.records.dates import MONTHS, Written, split_date
from skf_monitor.records.grid import Cell, Place, quoted
from skf_monitor.records.numbers import is_number

_OFFSET = re.compile(r"(?:UTC|GMT)?([+-])([01]?\d)(?::?([0-5]\d))?", re.IGNORECASE)
_PLAIN_ISO = re.compile(r"(?:19|20)\d\d-\d\d-\d\d(?:[T ]\d\d:\d\d(?::\d\d(?:\.\d{1,6})?)?Z?)?")
_FIRST_YEAR, _LAST_YEAR = 1800, 2200
_EPOCH = dt.date(1970, 1, 1).toordinal()


def find_zone(name: str | None) -> dt.tzinfo:
    if name is None:
        return dt.UTC
    if offset := _OFFSET.fullmatch(name.strip()):
        return dt.timezone(int(offset[1] + "1") * dt.timedelta(hours=int(offset[2]), minutes=int(offset[3] or 0)))
    for known in available_timezones():
        if known.casefold() == name.strip().casefold():
            return ZoneInfo(known)
    raise InputError(
        f"{quoted(name)} is not a time zone. Give a name such as Europe/Paris or an offset such as +01:00."
    )


class TimeColumn:
    def __init__(self, name: str, cells: Sequence[Cell], lines: Sequence[int], place: Place) -> None:
        self._name, self._cells, self._lines, self._place = name, cells, lines, place

    def read(self, zone: dt.tzinfo, day_first: bool | None) -> pd.DatetimeIndex:
        """UTC times in the file's order. `zone` applies to those that state none."""
        if "gpst" in self._name.casefold():
            self._place.warn("GPS times were taken as UTC; since 2017 they are 18 seconds ahead of it.")
        sample = self._cells[:: max(1, len(self._cells) // 100)]
        if 2 * sum(map(is_number, sample)) > len(sample):
            times, utc = read_counts(self._cells, self._lines, self._name, self._place)
            stated = np.full(len(times), utc)
        else:
            times, stated = self._read_dates(day_first)
        if zone is not dt.UTC:
            times = times.copy()
            times[~stated] = self._local_to_utc(times[~stated], np.flatnonzero(~stated), zone)
        elif stated.any() and not stated.all():
            self._place.warn(
                "this time states no zone while others do, and was taken as UTC. Pass --timezone if it is local.",
                [self._lines[row] for row in np.flatnonzero(~stated).tolist()],
            )
        return pd.DatetimeIndex(times, name="time").tz_localize("UTC")

    def _error(self, row: int, cause: str) -> InputError:
        return self._place.error(self._lines[row], f"{quoted(self._cells[row])} {cause}")

    def _read_dates(self, day_first: bool | None) -> tuple[np.ndarray, np.ndarray]:
        if plain := _read_iso(self._cells):
            return plain
        dates = []
        for row, cell in enumerate(self._cells):
            date = split_date(str(cell))
            if date is None:
                fix = "Write it as 2024-05-01 12:00, or remove the row."
                raise self._error(row, f"in column {quoted(self._name)} is not a time. {fix}")
            dates.append(date)
        if day_first is None:
            day_first = self._day_comes_first(dates)
        times = np.array([self._microseconds(row, date, day_first) for row, date in enumerate(dates)], dtype="int64")
        return times.astype("datetime64[us]"), np.array([date.offset_minutes is not None for date in dates])

    def _microseconds(self, row: int, date: Written, day_first: bool) -> int:
        month, day = (date.day, date.month) if date.unordered and not day_first else (date.month, date.day)
        year = date.year if date.year > 99 else date.year + (1900 if date.year > 68 else 2000)
        if not _FIRST_YEAR <= year <= _LAST_YEAR:
            raise self._error(row, f"is not between the years {_FIRST_YEAR} and {_LAST_YEAR}. Correct it.")
        try:
            days = dt.date(year, month, day).toordinal() - _EPOCH
        except ValueError:
            order = f" when the {'day' if day_first else 'month'} comes first" if date.unordered else ""
            raise self._error(row, f"is not in the calendar{order}. Correct it.") from None
        return (days * 1440 - (date.offset_minutes or 0)) * 60_000_000 + date.microseconds

    def _day_comes_first(self, dates: list[Written]) -> bool:
        unordered = {row: date for row, date in enumerate(dates) if date.unordered}
        if _may_begin_with_year(list(unordered.values())):
            raise self._error(
                next(iter(unordered)),
                "could begin or end with the year. Write years in four digits, or pass --day-first or --month-first.",
            )
        day_first = next((row for row, date in unordered.items() if date.day > 12), None)
        month_first = next((row for row, date in unordered.items() if date.month > 12), None)
        if day_first is not None and month_first is not None and day_first != month_first:
            earlier, later = sorted((day_first, month_first))
            raise self._error(
                later,
                f"has day and month the other way round from {quoted(self._cells[earlier])} on "
                f"{self._place.line_word} {self._lines[earlier]}. Write all dates one way.",
            )
        if day_first is None and month_first is None:
            for row, (_, b, a, *_) in unordered.items():
                if a != b and a and b:
                    readings = f"{a} {MONTHS[b - 1]} or {b} {MONTHS[a - 1]}"
                    raise self._error(row, f"could be {readings}. Pass --day-first or --month-first.")
        return month_first is None

    def _local_to_utc(self, times: np.ndarray, rows: np.ndarray, zone: dt.tzinfo) -> np.ndarray:
        local = pd.DatetimeIndex(times)
        fix = "If the logger keeps one offset all year, pass that, as in --timezone +01:00"

        def utc(summer: np.ndarray) -> np.ndarray:
            return local.tz_localize(zone, ambiguous=summer, nonexistent="NaT").tz_convert(None).to_numpy()

        either = utc(np.ones(len(local), bool)), utc(np.zeros(len(local), bool))
        first, second = np.minimum(*either), np.maximum(*either)
        for position in np.flatnonzero(np.isnat(first))[:1]:
            raise self._error(rows[position], f"does not exist in {zone}: the clocks went forward. {fix}.")
        # In the hour that comes twice, only the file's order can tell: the clock is seen to go back, once.
        twice = np.flatnonzero(first != second)
        newest_first = len(times) > 0 and times[0] > times[-1]
        for night in np.unique(first[twice].astype("datetime64[D]")):
            hour = twice[first[twice].astype("datetime64[D]") == night][:: -1 if newest_first else 1]
            back = np.flatnonzero(times[hour][1:] <= times[hour][:-1])
            if len(back) != 1:
                raise self._error(
                    rows[hour[0]],
                    f"came twice in {zone}: the clocks went back. {fix}; or add this time's offset to it.",
                )
            first[hour[back[0] + 1 :]] = second[hour[back[0] + 1 :]]
        return first


def _read_iso(cells: Sequence[Cell]) -> tuple[np.ndarray, np.ndarray] | None:
    """The usual column, of valid ISO times with no offset, read all at once. None leaves it to the general way."""
    texts = list(map(str, cells))
    if not all(map(_PLAIN_ISO.fullmatch, texts)):
        return None
    try:
        times = np.array([text.removesuffix("Z") for text in texts], dtype="datetime64[us]")
    except ValueError:
        return None
    return times, np.array([text.endswith("Z") for text in texts])


def _may_begin_with_year(dates: list[Written]) -> bool:
    """Whether dates such as 21-03-04 would also be valid, and in order, read as year, month, day."""
    if not dates or not all(1 <= date.year <= 31 and date.month <= 12 for date in dates):
        return False
    year_first = [(date.day, date.month, date.year) for date in dates]
    return sorted(year_first) in (year_first, year_first[::-1])
