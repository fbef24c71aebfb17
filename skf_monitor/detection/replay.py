"""A whole record through the monitor."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from skf_monitor.bdlm.model import Model
from skf_monitor.detection.alerts import alert_record, alert_table
from skf_monitor.detection.engine import Engine
from skf_monitor.detection.rows import model_rows
from skf_monitor.kernels.monitor import STATUS
from skf_monitor.kernels.tables import STATUSES


@dataclass(frozen=True, eq=False)
class Result:
    """`estimates` has a row for each row of the record, and `alerts` one for each change in an event's life."""

    estimates: pd.DataFrame = field(repr=False)
    alerts: pd.DataFrame = field(repr=False)
    model: Model = field(repr=False)
    sensor: str


def replay(model: Model, record: pd.DataFrame, sensor: str | None = None) -> Result:
    """Run the record as the live monitor would have: each estimate and alert uses no later reading."""
    sensor = sensor or model.name
    rows = model_rows(model, record)
    out, events = Engine(model).run(*rows)
    alerts = alert_table([alert_record(model, sensor, event) for event in events])
    return Result(estimate_table(model, rows.times, out), alerts, model, sensor)


def estimate_table(model: Model, times: np.ndarray, out: np.ndarray) -> pd.DataFrame:
    index = pd.DatetimeIndex(times.view("datetime64[ns]"), name="time").tz_localize("UTC")
    columns = model.estimate_columns
    table = pd.DataFrame(out[:, : len(columns)], index=index, columns=columns, copy=False)
    table["status"] = pd.Series(STATUSES).array.take(out[:, STATUS].astype(int))
    return table
