"""`skf-monitor inspect`"""

import json
from typing import Any

from skf_monitor.cli import _options
from skf_monitor.cli._terminal import printable

_MOST_RUNS = 12
_UNITS = (("day", 86_400), ("hour", 3600), ("minute", 60), ("second", 1))


@_options.with_groups
def command(record: _options.Record, as_json: _options.Json = False) -> None:
    """Show how a record is read.

    Gives the format, columns, units, span, usual step and gaps, and what was assumed or set aside.
    """
    from skf_monitor.records.description import describe, describe_steps
    from skf_monitor.records.reading import StepListError, read_files

    try:
        facts = describe(read_files(**record.keywords()))
        lines = _record_lines(facts)
    except StepListError:
        if len(record.files) > 1:
            raise
        facts = describe_steps(record.files[0])
        lines = [
            f"{record.files[0]}: {facts['format']}",
            f"{facts['equipment']} changes of equipment and {facts['earthquakes']} earthquakes, "
            f"at {facts['stations']} stations. Pass it to fit or replay as --interventions.",
        ]
    print(json.dumps({"schema": 1, **facts}) if as_json else printable("\n".join(lines)))


def _record_lines(facts: dict[str, Any]) -> list[str]:
    gaps = [f"{_duration(gap['seconds'])} after {_time(gap['from'])}" for gap in facts["longest_gaps"][:3]]
    summary = {
        "Station": facts["station"],
        "Origin": facts["origin"] and _options.origin_text(facts["origin"]),
        "Rows": f"{facts['rows']:,}",
        "Span": f"{_time(facts['first'])} to {_time(facts['last'])} UTC",
        "Usual step": _duration(facts["step_seconds"]),
        "Gaps": f"{facts['gaps']:,}; longest: {', '.join(gaps)}" if gaps else "none",
        "Offsets": ", ".join(_time(offset["time"]) for offset in facts["interventions"]),
    }
    pairs = [
        *(pair for file in facts["files"] for pair in zip(("File", "Format", "Times"), file.values(), strict=False)),
        *summary.items(),
    ]
    lines = [*(f"{label:<12}{text}" for label, text in pairs if text), "", *_column_lines(facts["columns"])]
    for file in facts["files"]:
        for title, set_aside in (("Set aside", True), ("Notes", False)):
            if notices := [notice for notice in file["notices"] if notice["set_aside"] == set_aside]:
                lines += ["", title + (f" in {file['name']}" if len(facts["files"]) > 1 else "")]
                lines += [f"  {_where(notice)}{notice['message']}" for notice in notices]
    return lines


def _column_lines(columns: list[dict[str, Any]]) -> list[str]:
    rows = [["Column", "Unit", "Readings", "Low", "High", "First", "Last", "Step"]]
    for column in columns:
        extent = ["" if column[end] is None else f"{column[end]:.13g}" for end in ("low", "high")]
        span = [(column[end] or "")[:10] for end in ("first", "last")]
        step = _duration(column["step_seconds"])
        rows.append([column["name"], column["unit"] or "", f"{column['readings']:,}", *extent, *span, step])
    widths = [max(map(len, cells)) for cells in zip(*rows, strict=True)]
    return [
        "  ".join(f"{cell:{side}{width}}" for cell, side, width in zip(row, "<<>>><<<", widths, strict=True)).rstrip()
        for row in rows
    ]


def _where(notice: dict[str, Any]) -> str:
    runs = [str(first) if first == last else f"{first}-{last}" for first, last in notice["lines"][:_MOST_RUNS]]
    if notice["count"] < 2:
        return "".join(f"line {run}: " for run in runs)
    more = ", ... (--json lists all)" if len(notice["lines"]) > _MOST_RUNS else ""
    return f"{notice['count']:,} lines, {', '.join(runs)}{more}: "


def _time(iso: str) -> str:
    return iso.removesuffix("Z").removesuffix("T00:00:00").replace("T", " ")


def _duration(seconds: float | None) -> str:
    if seconds is None:
        return ""
    name, size = next((unit for unit in _UNITS if seconds >= unit[1]), _UNITS[-1])
    return f"{seconds / size:.4g} {name}{'s' * (seconds != size)}"
