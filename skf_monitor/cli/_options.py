"""Arguments that several commands share."""

import math
from pathlib import Path
from typing import Annotated

import typer

from skf_monitor._errors import InputError

Record = Annotated[Path, typer.Argument(metavar="RECORD", help="A CSV file or workbook with a column of times.")]
Sheet = Annotated[str | None, typer.Option(metavar="NAME", help="The workbook's sheet, if several hold a table.")]
Timezone = Annotated[
    str | None,
    typer.Option(metavar="ZONE", help="The zone of times that state none, as Europe/Paris or +01:00. Default: UTC."),
]
DayFirst = Annotated[
    bool | None,
    typer.Option("--day-first/--month-first", help="How to read 03/04/2011, if the file does not show it."),
]
TimeColumn = Annotated[str | None, typer.Option(metavar="NAME", help="The column of times. Default: the first found.")]
Json = Annotated[bool, typer.Option("--json", help="Print the result as JSON.")]


def named_texts(option: str, pairs: list[str] | None, example: str) -> dict[str, str]:
    """A repeated NAME=VALUE option as a mapping."""
    named: dict[str, str] = {}
    for pair in pairs or []:
        name, _, value = (part.strip() for part in pair.partition("="))
        if not name or not value:
            raise InputError(f'{option} "{pair}" needs a name and a value, as in {option} {example}.')
        if name in named:
            raise InputError(f'{option} gives "{name}" twice. Keep one.')
        named[name] = value
    return named


def named_numbers(option: str, pairs: list[str] | None, example: str) -> dict[str, float]:
    numbers = {}
    for name, text in named_texts(option, pairs, example).items():
        try:
            numbers[name] = float(text)
        except ValueError:
            numbers[name] = math.nan
        if not math.isfinite(numbers[name]):
            raise InputError(f'{option} {name}: "{text}" is not a number. Write it as in {option} {example}.')
    return numbers


def refuse_overwriting(output: Path, source: Path) -> None:
    if output.exists() and source.exists() and output.samefile(source):
        raise InputError(f"Writing {output} would destroy the input. Give -o another path.")
