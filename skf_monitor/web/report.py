"""A replay as one HTML file that needs no network."""

import os
from pathlib import Path

from jinja2 import Environment, PackageLoader, StrictUndefined
from plotly.offline import get_plotlyjs

from skf_monitor._version import __version__
from skf_monitor.detection.replay import Result
from skf_monitor.web.charts import Charts
from skf_monitor.web.findings import find_events, most_important, summarise

_MOST_EVENTS = 200


def write_report(result: Result, path: str | os.PathLike[str], *, source: str = "") -> None:
    """Write the finding, the events, the plots and the model to `path`. `source` says where the readings came from."""
    events = find_events(result.alerts)
    listed = most_important(events, _MOST_EVENTS)
    charts = Charts(result, listed) if result.estimates["value"].count() else None
    templates = Environment(
        loader=PackageLoader("skf_monitor.web"), autoescape=True, undefined=StrictUndefined, trim_blocks=True
    )
    templates.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    page = templates.get_template("report.html").render(
        sensor=result.sensor,
        source=source,
        model=result.model,
        finding=summarise(result, events),
        alerts=[event for event in listed if event.level == "alert"],
        watches=[event for event in listed if event.level != "alert"],
        unlisted=len(events) - len(listed),
        charts=charts.main() if charts else [],
        components=charts.components() if charts else [],
        plotly=get_plotlyjs(),
        version=__version__,
    )
    Path(path).write_text(page, encoding="utf-8")
