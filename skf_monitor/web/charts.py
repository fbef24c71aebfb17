"""A replay's plots, as plotly.js figures."""

import html
import math
from dataclasses import dataclass
from typing import Any

import pandas as pd

from skf_monitor.detection.replay import Result
from skf_monitor.web.findings import Event, warming_up
from skf_monitor.web.thinning import thin

_MOST_POINTS = 8000
_INK, _BLUE, _PALE_BLUE, _GREY = "#1c2733", "#1f6fb2", "rgba(31,111,178,0.2)", "#66727f"
_LEVEL_COLOURS = {"alert": "#c0261c", "watch": "#c98200"}

Json = dict[str, Any]


@dataclass(frozen=True)
class Chart:
    title: str
    caption: str
    figure: Json


class Charts:
    def __init__(self, result: Result, events: list[Event]) -> None:
        self._model = result.model
        self._events = events
        values = result.estimates["value"]
        self._rows = result.estimates.loc[values.first_valid_index() : values.last_valid_index()]
        # While the filter warms up its uncertainty is so wide that it would flatten every plot.
        self._settled = self._rows.select_dtypes("number").mask(warming_up(self._rows), axis=0)

    def main(self) -> list[Chart]:
        return [self._readings(), self._baseline(), self._movement(), self._probability()]

    def components(self) -> list[Chart]:
        unit = self._model.unit
        units = {"rate": f"{unit} a year".strip()} | dict.fromkeys(self._model.component_names, unit)
        return [
            Chart(
                "AR" if name == "ar" else name.replace("_", " ").capitalize(),
                "",
                self._figure(self._estimate(name), unit, height=170),
            )
            for name, unit in units.items()
        ]

    def _readings(self) -> Chart:
        rows, limits = self._rows, self._model.limits
        outlying = rows["status"] == "outlier"
        size = 3 if rows["value"].count() < 2000 else 2
        traces = [
            *self._estimate("predicted"),
            _points(rows["value"][~outlying].dropna(), "reading", {"size": size, "color": _INK}),
            _points(rows["value"][outlying], "outlier", {"size": 6, "symbol": "x", "color": _LEVEL_COLOURS["watch"]}),
        ]
        for name, bound in (("low limit", limits.low), ("high limit", limits.high)):
            if bound is not None:
                traces.append(_limit(pd.Series(bound, index=rows.index[[0, -1]]), name))
        caption = "Each prediction is made before its reading is seen. About 95% of readings should lie in the band."
        return Chart("Readings and prediction", caption, self._figure(traces, self._model.unit, 380, legend=True))

    def _baseline(self) -> Chart:
        traces = self._estimate("baseline")
        caption = "Where the structure stands once reversible effects, such as the seasons, are taken out."
        if (shift := self._model.limits.shift) is not None:
            expected = self._settled["baseline"] - self._settled["movement"]
            traces += [_limit(expected + shift, "shift limit"), _limit(expected - shift, "shift limit", legend=False)]
            caption += " The limits follow the expected baseline, and move with it once a movement has been absorbed."
        return Chart("Baseline", caption, self._figure(traces, self._model.unit, 320, legend=True))

    def _movement(self) -> Chart:
        """On a drifting baseline the limits are too close to see; here they are not."""
        traces = self._estimate("movement")
        if (shift := self._model.limits.shift) is not None:
            traces += [_limit(pd.Series(bound, self._rows.index[[0, -1]]), "shift limit") for bound in (shift, -shift)]
        caption = "How far the baseline is from where it was expected, while an event is open."
        return Chart("Movement", caption, self._figure(traces, self._model.unit, 220))

    def _probability(self) -> Chart:
        trace = _line(self._settled["p_anomaly"], "probability", {"color": _INK, "width": 1.2})
        figure = self._figure([trace], "probability", 170)
        figure["layout"]["yaxis"] |= {"range": [-0.04, 1.04], "tickvals": [0, 0.5, 1], "fixedrange": True}
        return Chart("Probability of an anomaly", "As it stood at each reading, with no hindsight.", figure)

    def _estimate(self, name: str) -> list[Json]:
        mean, spread = self._settled[name], 2 * self._settled[f"{name}_sd"]
        edge = {"hoverinfo": "skip", "legendgroup": "band"}
        return [
            _line(mean - spread, "", {"width": 0}) | edge | {"showlegend": False},
            _line(mean + spread, "±2 sd", {"width": 0}) | edge | {"fill": "tonexty", "fillcolor": _PALE_BLUE},
            _line(mean, html.escape(name, quote=False), {"color": _BLUE, "width": 1.2}),
        ]

    def _figure(self, traces: list[Json], unit: str, height: int, legend: bool = False) -> Json:
        span = _times(self._rows.index[[0, -1]])
        layout = {
            "height": height,
            "margin": {"l": 64, "r": 12, "t": 30 if legend else 22, "b": 36},
            "font": {"family": "system-ui, sans-serif", "size": 12, "color": _INK},
            "showlegend": legend,
            "legend": {"orientation": "h", "x": 0, "y": 1, "yanchor": "bottom", "traceorder": "normal"},
            "xaxis": {"type": "date", "range": span, "gridcolor": "#e9edf1"},
            # plotly.js draws some HTML tags in labels, so a unit is escaped like any other text.
            "yaxis": {"title": {"text": html.escape(unit, quote=False)}, "gridcolor": "#e9edf1", "zeroline": False},
            "shapes": self._marks(legend),
        }
        return {"data": [trace for trace in traces if trace["x"]], "layout": layout}

    def _marks(self, legend: bool) -> list[Json]:
        marks = [(event.alerted or event.detected, event.level, _LEVEL_COLOURS[event.level]) for event in self._events]
        trained = self._model.trained_until
        if trained is not None and self._rows.index[0] < trained < self._rows.index[-1]:
            marks.insert(0, (pd.Timestamp(trained), "end of training", _GREY))
        shapes: list[Json] = []
        named: set[str] = set()
        for time, name, colour in marks:
            [x] = _times(pd.DatetimeIndex([time]))
            line = {
                "color": colour,
                "width": 1.5 if name == "alert" else 1,
                "dash": "solid" if name == "alert" else "dot",
            }
            place = {"type": "line", "x0": x, "x1": x, "yref": "paper", "y0": 0, "y1": 1, "opacity": 0.7}
            shapes.append(place | {"line": line, "name": name, "showlegend": legend and name not in named})
            named.add(name)
        return shapes


def _times(index: pd.DatetimeIndex) -> list[int]:
    """Milliseconds since 1970, which plotly.js shows as UTC."""
    return index.as_unit("ms").asi8.tolist()


def _trace(series: pd.Series, name: str) -> Json:
    shown = thin(series, _MOST_POINTS)
    # Twelve digits keep a hundredth of a millimetre on a coordinate of ten million metres.
    y = [float(f"{value:.12g}") if math.isfinite(value) else None for value in shown]
    return {"type": "scatter", "name": name, "x": _times(shown.index), "y": y}


def _line(series: pd.Series, name: str, line: Json) -> Json:
    return _trace(series, name) | {"mode": "lines", "line": line}


def _points(series: pd.Series, name: str, marker: Json) -> Json:
    return _trace(series, name) | {"mode": "markers", "marker": marker}


def _limit(series: pd.Series, name: str, legend: bool = True) -> Json:
    style = {"color": _LEVEL_COLOURS["alert"], "width": 1, "dash": "dash"}
    return _line(series, name, style) | {"showlegend": legend, "legendgroup": name}
