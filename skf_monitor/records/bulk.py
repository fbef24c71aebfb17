"""Reading a piece of delimited text at once, with pandas' parser.

This is only a short cut. A piece with anything but whole rows of readings is declined, and then read row by row.
"""

import io
import re
from collections.abc import Collection
from typing import NamedTuple

import numpy as np
import pandas as pd

from skf_monitor.records.dates import is_date
from skf_monitor.records.numbers import MISSING

_MARKERS = sorted({form for marker in MISSING for form in (marker, marker.upper(), marker.title())} | {"NaN"})
_TRUTH = re.compile(rb"true|false", re.IGNORECASE)
_LINE_END = ord("\n")


class Shape(NamedTuple):
    """What the rows read so far have shown."""

    separator: str
    decimal: str
    width: int
    time_bytes: dict[int, int]  # by position: more than any of its cells needs; the first is the column of dates
    text: Collection[int]  # the positions that are not plain numbers


class Block(NamedTuple):
    rows: int
    columns: dict[int, np.ndarray]  # bytes for times, floats for plain numbers, objects for the rest
    marked: dict[int, np.ndarray]  # for floats, the rows that held a marker such as NaN


def read_block(piece: bytes, shape: Shape) -> Block | None:
    piece = piece if piece.endswith(b"\n") else piece + b"\n"
    characters = np.frombuffer(piece, np.uint8)
    line_ends, separators = characters == _LINE_END, characters == ord(shape.separator)
    rows = int(np.count_nonzero(line_ends))
    fields = piece.count(shape.separator.encode(), 0, piece.index(b"\n")) + 1
    # pandas refuses a row with more fields than the first, so this total leaves no room for one with fewer.
    if fields < shape.width or np.count_nonzero(separators) != rows * (fields - 1):
        return None
    numbers = [at for at in range(shape.width) if at not in shape.time_bytes and at not in shape.text]
    columns = _parse(piece, shape, fields, numbers) or _parse(piece, shape, fields, [])
    if columns is None or len(columns) != fields or len(columns[0]) != rows or not _are_times(columns, shape):
        return None
    if any((columns.pop(at) != "").any() for at in range(shape.width, fields)):
        return None
    gaps = {at: np.flatnonzero(np.isnan(cells)) for at, cells in columns.items() if cells.dtype == float}
    if b'"' in piece or any(map(len, gaps.values())):
        ends = np.flatnonzero(line_ends | separators)
        if not line_ends[ends[fields - 1 :: fields]].all():
            return None
        for at, empty in gaps.items():
            # A field that ends in a separator, a space or "" is empty; any other that gave no number is a marker.
            end = ends[empty * fields + at]
            last, before = characters[end - 1], characters[end - 2]
            blank = np.isin(last, [ord(shape.separator), _LINE_END, ord(" ")]) | ((last == ord('"')) & (before == last))
            gaps[at] = empty[~blank]
    return Block(rows, columns, gaps)


def _parse(piece: bytes, shape: Shape, fields: int, numbers: list[int]) -> dict[int, np.ndarray] | None:
    types = dict.fromkeys(range(fields), "O") | dict.fromkeys(numbers, "f8")
    types |= {at: f"S{size}" for at, size in shape.time_bytes.items()}
    try:
        frame = pd.read_csv(
            io.BytesIO(piece),
            sep=shape.separator,
            decimal=shape.decimal,
            header=None,
            dtype=types,
            na_values=dict.fromkeys(numbers, _MARKERS),
            keep_default_na=False,
            skipinitialspace=True,
            skip_blank_lines=False,
            low_memory=False,
        )
    except ValueError:
        return None
    columns = {at: np.asarray(column.to_numpy(), dtype=types.get(at)) for at, column in frame.items()}
    for values in (columns[at] for at in numbers if at in columns):
        # pandas takes a column of "True" for ones.
        if np.isinf(values).any() or (
            not ((values != 0) & (values != 1) & ~np.isnan(values)).any() and _has_truth(piece)
        ):
            return None
    return columns


def _has_truth(piece: bytes) -> bool:
    return any(letter in piece for letter in (b"u", b"U", b"l", b"L")) and _TRUTH.search(piece) is not None


def _are_times(columns: dict[int, np.ndarray], shape: Shape) -> bool:
    """Whether no time was cut short, and no row is a comment, a note or a header."""
    for at, size in shape.time_bytes.items():
        characters = np.ascontiguousarray(columns[at]).view(np.uint8).reshape(-1, size)
        wordy = columns[at][(characters[:, 0] < ord("0")) | (characters[:, 0] > ord("9"))]
        if characters[:, -1].any() or not all(is_date(cell.decode()) for cell in wordy):
            return False
    return True
