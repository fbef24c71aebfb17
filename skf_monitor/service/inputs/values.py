"""Numbers and times as messages spell them."""

import json
import re
from datetime import UTC, datetime, tzinfo
from decimal import Decimal
from typing import Any

from skf_monitor._errors import InputError
from skf_monitor.detection.rows import LARGEST
from skf_monitor.detection.times import EARLIEST, LATEST, RANGE_HINT
from skf_monitor.service.clock import SECOND, since_epoch

_ISO_TIME = re.compile(r"\d{4}-\d\d-\d\d(?:[T ]\d\d:\d\d(?::\d\d(?:\.(\d{1,9}))?)? ?(?:Z|[+-]\d\d(?::?\d\d)?)?)?", re.A)
_NUMBER = re.compile(r"[+-]?(\d+(\.\d*)?|\.\d+)(e[+-]?\d+)?", re.ASCII | re.IGNORECASE)
_UNIX = {"unix": SECOND, "unix_ms": 10**6, "unix_us": 10**3, "unix_ns": 1}


def shown(content: object) -> str:
    return "a list or an object" if isinstance(content, list | dict) else f"{json.dumps(content):.60}"


def number(name: str, content: Any) -> float:
    if type(content) is float and -LARGEST <= content <= LARGEST:
        return content
    if type(content) in (int, float) or (isinstance(content, str) and _NUMBER.fullmatch(content.strip())):
        # By way of text, so that a huge integer becomes infinite instead of raising.
        found = content if isinstance(content, float) else float(str(content))
        if abs(found) <= LARGEST:
            return found
    raise InputError(
        f"{shown(name)} is {shown(content)}, not a finite number under 1e100. Send a number, or null if it is missing."
    )


def in_range(time: int) -> int:
    if not EARLIEST <= time < LATEST:
        raise InputError(f"The time is out of range. {RANGE_HINT} Check the logger's clock and `time_format`.")
    return time


def unix_time(content: Any, unit: int = SECOND) -> int:
    number("time", content)
    # In decimal, since a float cannot hold today's time to the nanosecond.
    return round(Decimal(str(content)) * unit)


def read_time(content: Any, form: str, zone: tzinfo) -> int:
    """`form` is a source's `time_format`, and `zone` serves a time that states none."""
    if form in _UNIX:
        return in_range(unix_time(content, _UNIX[form]))
    try:
        if not isinstance(content, str):
            raise ValueError
        moment, nanoseconds = _read_iso(content) if form == "iso" else (datetime.strptime(content.strip(), form), 0)
    except ValueError:
        wanted = 'a valid ISO 8601 time like "2024-05-01T12:00:00Z"' if form == "iso" else f'of the form "{form}"'
        raise InputError(f"The time is {shown(content)}, not {wanted}. Correct it, or set `time_format`.") from None
    if moment.tzinfo is None:
        moment = moment.replace(tzinfo=zone)
        if zone is not UTC and moment.utcoffset() != moment.replace(fold=1).utcoffset():
            raise InputError(
                f"The time {shown(content)} came twice or not at all in {zone}, as the clocks changed. "
                'Send its offset, or keep the logger on one offset and set that, as in timezone = "+01:00".'
            )
    return in_range(since_epoch(moment) + nanoseconds)


def _read_iso(text: str) -> tuple[datetime, int]:
    """The time to the microsecond, and the nanoseconds beyond."""
    found = _ISO_TIME.fullmatch(text.strip().upper())
    if not found:
        raise ValueError
    whole, fraction = found.group(0, 1)
    moment = datetime.fromisoformat(whole.replace(" ", "T", 1).replace(" ", "") if " " in whole else whole)
    return moment, int(fraction[6:].ljust(3, "0")) if fraction else 0
