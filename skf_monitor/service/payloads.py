"""The JSON that the service takes in and sends out."""

import json
import math
import re
from collections.abc import Mapping
from typing import Any, NamedTuple

import pandas as pd

from skf_monitor._errors import InputError
from skf_monitor.bdlm.model import Model
from skf_monitor.detection import times

SCHEMA = 1
LARGEST_PAYLOAD = 65_536
_LONGEST_RECEIPT = 64
_EXAMPLE = '{"time": "2024-05-01T12:00:00Z", "value": -3.2}'
# pandas alone would also take "now" and "03/04/2011".
_ISO_TIME = re.compile(r"\d{4}-\d\d-\d\d([T ]\d\d:\d\d(:\d\d(\.\d{1,9})?)? ?(Z|[+-]\d\d(:?\d\d)?)?)?", re.ASCII)
_NUMBER = re.compile(r"[+-]?(\d+(\.\d*)?|\.\d+)(e[+-]?\d+)?", re.ASCII | re.IGNORECASE)


class Reading(NamedTuple):
    """One row of a sensor's record. `time` is in nanoseconds since 1970, UTC."""

    time: int
    value: float | None
    sd: float | None
    regressors: dict[str, float]


def iso(nanoseconds: int) -> str:
    return times.iso(times.timestamp(nanoseconds))


def encode(fields: Mapping[str, Any]) -> str:
    """A message from the service, with its format version."""
    return json.dumps({"schema": SCHEMA, **fields}, separators=(",", ":"), allow_nan=False)


def decode(payload: bytes) -> dict[str, Any]:
    """The JSON object in a message."""
    if len(payload) > LARGEST_PAYLOAD:
        raise InputError(f"The message is larger than {LARGEST_PAYLOAD} bytes. Send one reading a message.")
    try:
        fields = json.loads(payload)
    except RecursionError:
        raise InputError(f"The message is nested too deeply. Send {_EXAMPLE}.") from None
    except ValueError as error:
        raise InputError(f"The message is not JSON ({error}). Send {_EXAMPLE}.") from None
    if not isinstance(fields, dict):
        raise InputError(f"The message is not a JSON object. Send {_EXAMPLE}.")
    return fields


def receipt_token(fields: Mapping[str, Any]) -> str | None:
    """The token that the sender wants back once the message is stored, if any."""
    token = fields.get("receipt")
    return token if isinstance(token, str) and len(token) <= _LONGEST_RECEIPT else None


class DefaultPayload:
    """Finds one model's reading in a JSON object. Keys that the model has no use for are ignored."""

    def __init__(self, model: Model) -> None:
        named = {"value": model.column, "sd": model.sd_column, **{n: each.column for n, each in model.inputs.items()}}
        self._names = {_fold(column): name for name, column in named.items() if column}
        self._names |= {_fold(name): name for name in ("time", *named)}
        # Two regressors may read one column, and a message then needs to give it only once.
        self._columns = {name: _fold(each.column) for name, each in model.inputs.items()}

    def read(self, fields: Mapping[str, Any]) -> Reading:
        found: dict[str, Any] = {}
        for key, content in fields.items():
            name = self._names.get(_fold(key))
            if name is not None and found.setdefault(name, content) is not content and found[name] != content:
                raise InputError(f'The message gives "{name}" twice, with different contents. Send it once.')
        if "time" not in found:
            raise InputError(f'The message has no "time". Send {_EXAMPLE}.')
        if found.keys() <= {"time", "sd"}:
            raise InputError('The message has neither "value" nor a regressor. For a missing reading, send null.')
        regressors = {}
        for name, column in self._columns.items():
            number = _number(name, found[name] if name in found else found.get(self._names[column]))
            if number is not None:
                regressors[name] = number
        value, sd = _number("value", found.get("value")), _number("sd", found.get("sd"))
        return Reading(_time(found["time"]), value, sd, regressors)


def _fold(key: str) -> str:
    return key.strip().casefold()


def _shown(content: object) -> str:
    return "a list or an object" if isinstance(content, list | dict) else f"{json.dumps(content):.60}"


def _time(text: object) -> int:
    if isinstance(text, str) and _ISO_TIME.fullmatch(text := text.strip().upper()):
        try:
            return int(pd.Timestamp(text).as_unit("ns").value)
        except (ValueError, OverflowError):
            pass
    raise InputError(f'"time" is {_shown(text)}, not a valid ISO 8601 time. Send it as "2024-05-01T12:00:00Z".')


def _number(name: str, content: Any) -> float | None:
    if content is None:
        return None
    if type(content) in (int, float) or (isinstance(content, str) and _NUMBER.fullmatch(content.strip())):
        # By way of text, so that a huge integer becomes infinite instead of raising.
        number = content if isinstance(content, float) else float(str(content))
        if math.isfinite(number):
            return number
    raise InputError(f'"{name}" is {_shown(content)}, not a finite number. Send a number, or null if it is missing.')
