"""Reading the store, from any thread or process, while the service runs or not."""

import json
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from itertools import groupby
from operator import itemgetter
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from skf_monitor._errors import InputError
from skf_monitor.bdlm.model import Model
from skf_monitor.detection.alerts import alert_table
from skf_monitor.detection.replay import Result
from skf_monitor.service import schema

_SENSOR = "(SELECT id FROM sensors WHERE name = ?)"


@contextmanager
def open_history(path: Path) -> Iterator["History"]:
    """A read-only view of the store as it is at this moment. It never holds up the service."""
    unused = InputError(f"There is no store at {path} yet. `skf-monitor run` creates it.")
    if not path.exists():
        raise unused
    try:
        with closing(sqlite3.connect(f"{path.resolve().as_uri()}?mode=ro", uri=True, timeout=30)) as db:
            db.execute("BEGIN")
            if schema.version(db, path) == 0:
                raise unused
            yield History(db)
    except sqlite3.Error as error:
        raise InputError(f"Cannot read the store {path}: {error}. Check the file and its permissions.") from None


class History:
    def __init__(self, db: sqlite3.Connection) -> None:
        self._db = db

    def estimates(self, sensor: str, rows: int = 20_000) -> Iterator[pd.DataFrame]:
        """A sensor's estimates in time order, at most `rows` at a time.

        Every frame has the same columns: those of the newest model, then any that only earlier models had.
        """
        used = self._db.execute(
            f"SELECT id, columns FROM models JOIN (SELECT model, max(time) AS last FROM estimates"
            f" WHERE sensor = {_SENSOR} GROUP BY model) ON model = id ORDER BY last DESC",
            (sensor,),
        )
        layouts = {model: json.loads(columns) for model, columns in used}
        columns = list(dict.fromkeys(name for layout in layouts.values() for name in layout))
        query = f"SELECT model, time, status, numbers FROM estimates WHERE sensor = {_SENSOR} ORDER BY time"
        cursor = self._db.execute(query, (sensor,))
        while block := cursor.fetchmany(rows):
            for model, group in groupby(block, itemgetter(0)):
                _, times, statuses, packed = zip(*group, strict=True)
                frame = pd.DataFrame(
                    np.frombuffer(b"".join(packed), "<f8").reshape(len(times), -1),
                    index=pd.DatetimeIndex(np.array(times, "datetime64[ns]"), tz="UTC", name="time"),
                    columns=[name for name in layouts[model] if name != "status"],
                )
                yield frame.assign(status=statuses).reindex(columns=columns)

    def alerts(self, sensor: str) -> list[dict[str, Any]]:
        """A sensor's alert records as they were published, oldest first."""
        rows = self._db.execute(f"SELECT record FROM alerts WHERE sensor = {_SENSOR} ORDER BY seq", (sensor,))
        return [json.loads(record) for (record,) in rows]

    def result(self, sensor: str, model: Model) -> Result:
        """The whole history of a sensor that has readings, in the form that `replay` gives."""
        return Result(pd.concat(self.estimates(sensor)), alert_table(self.alerts(sensor)), model, sensor)
