"""OpenBDLM's CSV, whose header is the sensor's name and a start date, over columns of times and values."""

import re
from dataclasses import replace

from skf_monitor.records.grid import Grid, Row

_START_DATE = re.compile(r"'?\d{4}-\d\d-\d\d-\d\d:\d\d:\d\d'?")


def with_plain_header(grid: Grid) -> Grid:
    """`grid` with a header that names its columns, if it is OpenBDLM's; any other grid as it is."""
    for position, (line, cells) in enumerate(grid.rows[:5]):
        if len(cells) > 1 and _START_DATE.fullmatch(str(cells[1])) and not any(cells[2:]):
            header = Row(line, ("datenum", str(cells[0]).strip("'")))
            return replace(grid, rows=[header, *grid.rows[position + 1 :]])
    return grid
