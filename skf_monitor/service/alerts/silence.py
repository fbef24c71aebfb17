"""Alerts for a sensor, or the broker, that has gone quiet. They go by this machine's clock, not by readings' times."""

from time import time_ns

from skf_monitor.detection.alerts import FIELDS, SCHEMA, event_id
from skf_monitor.service.alerts import events
from skf_monitor.service.clock import to_the_second
from skf_monitor.service.store.database import Store

_KIND = "silence"


class Silences:
    """The open silences, by the name of what is silent. Discard it once the store has raised an error."""

    def __init__(self, store: Store) -> None:
        self._store = store
        self._open = {
            each.sensor: each.record for each in events.select(store, "is_open") if each.record["kind"] == _KIND
        }

    def __contains__(self, name: str) -> bool:
        return name in self._open

    def begin(self, name: str, onset: int, message: str) -> None:
        now = time_ns()
        self._open[name] = dict.fromkeys(FIELDS) | {
            "schema": SCHEMA,
            "id": event_id(name, _KIND, now),
            "sensor": name,
            "time": to_the_second(now),
            "onset": to_the_second(onset),
            "kind": _KIND,
            "level": "alert",
            "state": "open",
            "confirmed": True,
            "unit": "",
            "message": message,
        }
        events.announce(self._store, self._open[name])

    def end(self, name: str, message: str) -> None:
        ending = {"time": to_the_second(time_ns()), "state": "closed", "message": message}
        events.announce(self._store, {**self._open.pop(name), **ending})
