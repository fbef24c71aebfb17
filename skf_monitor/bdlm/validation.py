"""Pydantic's findings as sentences for the person who wrote the file."""

from difflib import get_close_matches
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError

from skf_monitor._errors import InputError

T = TypeVar("T", bound=BaseModel)
_MOST_FAULTS = 4


def validated(kind: type[T], fields: Any, place: str) -> T:
    """`fields` as a `kind`, or an InputError that names each faulty key."""
    try:
        return kind.model_validate(fields)
    except ValidationError as error:
        faults: dict[str, str] = {}
        for fault in error.errors():
            # A list whose only item is faulty is also reported as too short, which would mislead.
            if not (faults and fault["type"] == "too_short"):
                key = _key(fault["loc"], fields, fault["type"] == "missing")
                faults.setdefault(key, _sentence(key, fault, kind))
        raise InputError(f"{place}: " + "; ".join(list(faults.values())[:_MOST_FAULTS]) + ".") from None


def _key(location: tuple[int | str, ...], fields: Any, missing: bool) -> str:
    """The key as the file has it: without the names of union members, and counting tables from 1."""
    key = ""
    for number, part in enumerate(location, start=1):
        if isinstance(part, int) and isinstance(fields, list | tuple) and part < len(fields):
            key, fields = f"{key}[{part + 1}]", fields[part]
        elif isinstance(fields, dict) and (part in fields or (missing and number == len(location))):
            key, fields = f"{key}.{part}", fields.get(part)
    return key.lstrip(".")


def _sentence(key: str, fault: Any, kind: type[BaseModel]) -> str:
    if fault["type"] == "missing":
        return f"{key} is missing"
    if fault["type"] == "extra_forbidden":
        schema = kind.model_json_schema()
        known = {name for table in (schema, *schema.get("$defs", {}).values()) for name in table.get("properties", ())}
        name = str(fault["loc"][-1])
        near = get_close_matches(name, sorted(known - {name}), n=1, cutoff=0.75)
        hint = f' (did you mean "{near[0]}"?)' if near and name not in known else ""
        if not hint and len(fault["loc"]) == 1 and len(kind.model_fields) <= 8:
            hint = f" (the keys are {', '.join(kind.model_fields)})"
        return f"{key} is not a known key{hint}"
    if fault["type"] == "value_error":
        return f"{key}: {fault['ctx']['error']}".lstrip(": ")
    if fault["type"] == "string_pattern_mismatch":
        return f'{key}: "{fault["input"]}" must start with a letter and hold only letters, digits and underscores'
    message = fault["msg"].removeprefix("Input ")
    given = "" if isinstance(fault["input"], dict | list) else f", not {fault['input']!r:.40}"
    return f"{key} {message[0].lower()}{message[1:]}{given}"
