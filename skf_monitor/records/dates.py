"""The ways of writing a date and a time of day. Nothing here guesses: `times` decides between day and month."""

import re
from typing import NamedTuple

from skf_monitor.records.grid import Cell

# Spelled out because `calendar` follows the machine's locale.
MONTHS = (
    *("January", "February", "March", "April", "May", "June"),
    *("July", "August", "September", "October", "November", "December"),
)
_MONTH_NUMBERS = {"sept": 9} | {
    spelling.casefold(): number for number, name in enumerate(MONTHS, start=1) for spelling in (name, name[:3])
}

_CLOCK = (
    r"(?P<hour>\d\d?)(?::(?P<minute>\d\d)(?::(?P<second>\d\d)(?:[.,](?P<fraction>\d+))?)?|(?=\s*[ap]\.?m))"
    r"\s*(?:(?P<half>[ap])\.?m\.?)?"
)
_ZONE = r"\s*(?P<utc>Z|UTC|GMT)?(?:(?P<sign>[+-])(?P<zone_hours>\d\d?)(?::?(?P<zone_minutes>[0-5]\d))?)?"
_WEEKDAY = r"'?(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,?\s+)?"
_YEAR = r"(?P<year>\d{4}|\d\d)"
_DAY = r"(?P<day>\d\d?)(?:st|nd|rd|th)?"
_MONTH_NAME = r"(?P<month>[a-z]{3,9})\.?"
_DATES = (
    r"(?P<year>\d{4})[-/.年](?P<month>\d\d?)[-/.月](?P<day>\d\d?)日?",
    rf"(?P<day>\d\d?)(?P<unordered>[-/.]) ?(?P<month>\d\d?)[-/.] ?{_YEAR}",
    rf"{_DAY}[-/. ]+{_MONTH_NAME}[-/, ]+{_YEAR}",
    rf"{_MONTH_NAME}[-/ ]+{_DAY}[-/, ]+{_YEAR}",
    rf"(?P<year>\d{{4}})[-/ ]{_MONTH_NAME}[-/ ]{_DAY}",
)
_PATTERNS = [
    *(re.compile(rf"{_WEEKDAY}{date}(?:(?:T|,?\s+|[-_]){_CLOCK}{_ZONE})?", re.IGNORECASE) for date in _DATES),
    re.compile(
        r"(?P<year>\d{4})(?P<month>\d\d)(?P<day>\d\d)[T ](?P<hour>\d\d):?(?P<minute>\d\d):?(?P<second>\d\d)?" + _ZONE
    ),
]
_CLOCK_ALONE = re.compile(_CLOCK + _ZONE, re.IGNORECASE)


class Written(NamedTuple):
    """A date as it is written. When `unordered`, as in 03/04/2011, day and month may be the other way round."""

    year: int
    month: int
    day: int
    unordered: bool
    microseconds: int  # since midnight
    offset_minutes: int | None


def is_date(cell: Cell) -> bool:
    return isinstance(cell, str) and split_date(cell) is not None


def is_clock(cell: Cell) -> bool:
    return isinstance(cell, str) and _CLOCK_ALONE.fullmatch(cell) is not None


def split_date(text: str) -> Written | None:
    for pattern in _PATTERNS:
        if found := pattern.fullmatch(text):
            break
    else:
        return None
    parts = found.groupdict()
    month = int(parts["month"]) if parts["month"].isdigit() else _MONTH_NUMBERS.get(parts["month"].casefold())
    microseconds = _since_midnight(parts)
    if month is None or microseconds is None:
        return None
    offset = 0 if parts["utc"] else None
    if parts["sign"]:
        offset = int(parts["sign"] + "1") * (60 * int(parts["zone_hours"]) + int(parts["zone_minutes"] or 0))
    return Written(int(parts["year"]), month, int(parts["day"]), "unordered" in parts, microseconds, offset)


def _since_midnight(parts: dict[str, str]) -> int | None:
    hour, minute, second = int(parts["hour"] or 0), int(parts["minute"] or 0), int(parts["second"] or 0)
    if half := parts.get("half"):
        if hour > 12:
            return None
        hour = hour % 12 + (12 if half in "pP" else 0)
    seconds = 3600 * hour + 60 * minute + second
    # Loggers write the end of a day as 24:00.
    if minute > 59 or second > 59 or seconds > 86_400:
        return None
    return seconds * 1_000_000 + int((parts.get("fraction") or "")[:6].ljust(6, "0"))
