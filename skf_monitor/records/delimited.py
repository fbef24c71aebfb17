"""CSV and other delimited text."""

import csv
import io
import re
from collections.abc import Iterator
from itertools import islice

from skf_monitor.records.dates import is_date
from skf_monitor.records.encoding import decode
from skf_monitor.records.grid import Grid, Place, Row
from skf_monitor.records.numbers import is_number

# A tie goes to the earlier: a comma may be a decimal mark, and the others cannot.
_SEPARATORS = (";", "\t", "|", ",")
_EXCEL_HINT = re.compile(r'"?sep=([^"\n])"?[^\w\n]*(?=\n)', re.IGNORECASE)
_SAMPLE_CHARACTERS = 100_000
_SAMPLE_LINES = 300


def read_delimited(data: bytes, name: str) -> Grid:
    place = Place(name)
    text = decode(data, place).replace("\r\n", "\n").replace("\r", "\n")
    if hint := _EXCEL_HINT.match(text):
        separator, text = hint[1], text[hint.end() :]
    else:
        separator = _find_separator(text[:_SAMPLE_CHARACTERS])
    rows = list(_rows(text, separator, place))
    if len(rows) > 2 and not text.endswith("\n") and len(rows[-1].cells) < len(rows[-2].cells):
        place.warn("the last line is cut off, and was left out.", [rows.pop().line])
    return Grid(place, rows, separator)


def _find_separator(sample: str) -> str:
    """The separator that yields the most dates and numbers; counting characters would mistake decimal commas."""

    def readable_cells(separator: str) -> int:
        rows = islice(csv.reader(io.StringIO(sample), delimiter=separator, skipinitialspace=True), _SAMPLE_LINES)
        return sum(is_number(cell.strip()) or is_date(cell.strip()) for row in rows if len(row) > 1 for cell in row)

    scores = {separator: readable_cells(separator) for separator in _SEPARATORS}
    best = max(scores, key=scores.__getitem__) if any(scores.values()) else max(_SEPARATORS, key=sample.count)
    # Spaces also pad fields and part a date from its time, so they must win by a wide margin.
    return " " if readable_cells(" ") > 2 * scores[best] else best


def _rows(text: str, separator: str, place: Place) -> Iterator[Row]:
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    unclosed = 'a quotation mark (") opens here and is not closed. Close it or remove it.'
    line = 1
    try:
        for cells in reader:
            if reader.line_num > line and _swallows_rows(cells, separator):
                raise place.error(line, unclosed)
            trimmed = tuple(map(str.strip, cells))
            if any(trimmed):
                yield Row(line, trimmed)
            line = reader.line_num + 1
    except csv.Error:
        cause = unclosed if reader.line_num > line else "this line is too long for a table. Save the record as CSV."
        raise place.error(line, cause) from None


def _swallows_rows(cells: list[str], separator: str) -> bool:
    """Whether a quoted cell of several lines holds rows of the table, and not just a long note."""
    inner = (line.split(separator) for cell in cells for line in cell.split("\n")[1:])
    return any(len(fields) > 1 and (is_number(fields[0]) or any(map(is_date, fields))) for fields in inner)
