"""Which files are records, and which of their columns are sensors."""

import os
import re
import warnings
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from skf_monitor._columns import find_column
from skf_monitor._errors import InputError
from skf_monitor.fitting.start import LEAST_READINGS

_SD_ENDING = re.compile(r"[ _.-](?:sd|std|stdev|sigma)(?= ?[(\[]|$)", re.IGNORECASE)
_HOUSEKEEPING = re.compile(
    r"(?:record|recnbr|row|index|quality|satellites|ptemp(?:_c)?|batt(?:ery)?[ _]?(?:v|volts?|voltage)?"
    r"|year|month|week|days?|doy|day_fraction|hour|minute)(?:_(?:avg|min|max))?(?: ?[(\[].*)?",
    re.IGNORECASE,
)


class Source(NamedTuple):
    """`label` begins the names of the file's sensors. A file that is given alone has none."""

    path: Path
    label: str


class Contents(NamedTuple):
    record: pd.DataFrame
    interventions: list[dict[str, Any]]


class NoRecordError(InputError):
    """The file is a table, but of something other than readings."""


def find_sources(paths: Sequence[Path], apart: Sequence[Path]) -> list[Source]:
    """The files among `paths` and directly in the folders among them, without those set `apart`."""
    found: list[Path] = []
    for path in paths:
        if path.is_dir():
            # "~$" begins the name of the lock on a workbook that is open.
            found += [inner for inner in sorted(path.iterdir()) if not inner.name.startswith((".", "~$"))]
        elif path.exists():
            found.append(path)
        else:
            raise InputError(f"{path} does not exist. Give a record, or a folder of records.")
    unwanted = {path.resolve() for path in apart}
    files = [path for place, path in {path.resolve(): path for path in found}.items() if place not in unwanted]
    if not files:
        raise InputError(f"There is no record in {', '.join(map(str, paths))}. Give a record, or a folder of records.")
    if len(paths) == 1 and not paths[0].is_dir():
        return [Source(files[0], "")]
    choices = [(Path(path.name.removesuffix(".gz")).stem, path.name, str(path)) for path in files]
    uses = Counter(label for labels in choices for label in set(labels))
    shortest = [next((label for label in labels if uses[label] == 1), labels[-1]) for labels in choices]
    return [Source(path, legible(label)) for path, label in zip(files, shortest, strict=True)]


def legible(text: str) -> str:
    """`text` without the stand-ins that Python uses for a file name's bytes that are not UTF-8."""
    return os.fsencode(text).decode(errors="backslashreplace")


def read_source(source: Source, read: Callable[[Path], Contents]) -> tuple[Contents, list[str]]:
    """The file's contents, and what the reader assumed or left out."""
    if source.path.is_dir():
        raise NoRecordError(f"{source.path} is a folder. To include its files, name it on the command line too.")
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        contents = read(source.path)
    if source.label and not (contents.record.count() >= LEAST_READINGS).any():
        raise NoRecordError(f"{source.path} has no column with the {LEAST_READINGS} readings that a fit needs.")
    return contents, [legible(str(warning.message)) for warning in caught]


class Column(NamedTuple):
    """`left_out` says why the column is no sensor, if it is none."""

    name: str
    sensor: str
    sd: str | None
    left_out: str = ""


@dataclass(frozen=True)
class Selection:
    """Patterns match a column's or a sensor's whole name, in any case; only `*` is special in them."""

    include: Sequence[str] = ()
    exclude: Sequence[str] = ()

    def columns(self, source: Source, record: pd.DataFrame, regressors: Sequence[str]) -> Iterator[Column]:
        names = [str(name) for name in record.columns]
        causes = {name.strip().casefold() for name in regressors}
        sds = _sd_columns(names)
        spreads = set(sds.values())
        for name in names:
            sensor = f"{source.label} {name}".lstrip()
            if name.strip().casefold() in causes:
                reason = "a regressor"
            elif any(matches(pattern, name, sensor) for pattern in self.exclude):
                reason = "named by --exclude"
            elif self.include and not any(matches(pattern, name, sensor) for pattern in self.include):
                reason = "not named by --column"
            elif name.casefold() in map(str.casefold, self.include):
                reason = ""
            elif name in spreads:
                reason = "a standard deviation"
            else:
                reason = "a counter, date or status of the logger" if _HOUSEKEEPING.fullmatch(name) else ""
            yield Column(name, sensor, sds.get(name), reason)


def matches(pattern: str, *names: str) -> bool:
    expression = ".*".join(map(re.escape, pattern.strip().split("*")))
    return any(re.fullmatch(expression, name, re.IGNORECASE | re.DOTALL) for name in names)


def _sd_columns(names: Sequence[str]) -> dict[str, str]:
    """Each column's standard deviation, as `east_sd` is of `east` and `East sd (mm)` is of `East (mm)`."""
    known = set(names)
    return {of: name for name in names if (of := _SD_ENDING.sub("", name)) != name and of in known}


def regressor_columns(
    record: pd.DataFrame, shared: pd.DataFrame | None, wanted: Sequence[str], place: str
) -> list[pd.Series]:
    """The `wanted` columns: the record's own, or else those of the regressors' file."""
    tables = [record] if shared is None else [record, shared]
    homes = {name: table for table in reversed(tables) for name in table.columns}
    names = dict.fromkeys(find_column(homes, name, place) for name in wanted)
    return [homes[name][name] for name in names]
