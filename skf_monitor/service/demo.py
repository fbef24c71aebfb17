"""The demo's parts: a simulated dam, a site for it, and the real service running in a thread."""

from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from threading import Event
from time import monotonic
from typing import Any

import pandas as pd
import tomlkit

from skf_monitor._bundled import bundled
from skf_monitor.bdlm.model import Model
from skf_monitor.fitting.fit import fit
from skf_monitor.records import read_record
from skf_monitor.service.inputs.rows import decode
from skf_monitor.service.mqtt import topics
from skf_monitor.service.mqtt.connection import BrokerError, Connection
from skf_monitor.service.runner import serve
from skf_monitor.service.site import Broker, Site, load_site
from skf_monitor.service.store.database import exclusive

SENSOR = "pendulum"
# The prefix keeps the demo from replacing a real site's files, should it be pointed at their folder.
SITE_FILE, _MODEL_FILE, _STORE_FILE = "demo-site.toml", "demo-model.toml", "demo-store.db"
_LIVE_FROM = pd.Timestamp("2022-01-01", tz="UTC")


def fit_simulated_dam(progress: Callable[[int, int], None]) -> tuple[Model, pd.DataFrame]:
    """A model of the record's first years, and the rows that follow them."""
    record = read_record(bundled("replay_data", "simulated_dam.csv"))
    live = record.index >= _LIVE_FROM
    regressors = {"level": "level", "temperature": "temperature"}
    model = fit(
        record[~live], "displacement", regressors=regressors, limits={"shift": 4.0}, unit="mm", progress=progress
    )
    return model, record[live]


def write_site(folder: Path, model: Model, broker: Broker) -> Site:
    """Lay out a site with an empty store, in place of an earlier demo's."""
    with exclusive(folder / _STORE_FILE):
        for ending in ("", "-wal", "-shm"):
            (folder / (_STORE_FILE + ending)).unlink(missing_ok=True)
        model.save(folder / _MODEL_FILE)
        site = {
            "name": "simulated-dam",
            "broker": broker.model_dump(exclude_defaults=True),
            "store": {"path": _STORE_FILE},
            "sensors": [{"name": SENSOR, "topic": f"dam/{SENSOR}", "model": _MODEL_FILE}],
        }
        (folder / SITE_FILE).write_text(tomlkit.dumps(site), encoding="utf-8")
    return load_site(folder / SITE_FILE)


class Watcher:
    """Follows the service from outside, as any MQTT client would."""

    def __init__(self, connection: Connection, service: Future[None], show: Callable[[dict[str, Any]], None]) -> None:
        self.online = False
        self.alerts = 0
        self._connection = connection
        self._service = service
        self._show = show

    def listen(self, timeout: float) -> None:
        """Show the alerts that have arrived. Raises what the service raised, if it has failed."""
        if self._service.done():
            self._service.result()
        for message in self._connection.receive(timeout):
            fields = decode(message.payload)
            if message.topic.endswith("/status"):
                self.online = fields["state"] == "online"
            else:
                self.alerts += 1
                self._show(fields)

    def wait_for_alerts(self, count: int) -> None:
        deadline = monotonic() + 10
        while self.alerts < count:
            if monotonic() > deadline:
                raise BrokerError(f"Only {self.alerts} of {count} alerts came through the demo's broker.")
            self.listen(0.1)


@contextmanager
def watched_service(site: Site, show: Callable[[dict[str, Any]], None]) -> Iterator[Watcher]:
    """Run the service for the length of the block, which begins once it is online."""
    finished = Event()
    with Connection(site.broker) as connection, ThreadPoolExecutor(1, "service") as thread:
        connection.subscribe([topics.site_topic(site.name, "status"), topics.sensor_topic(site.name, SENSOR, "alert")])
        connection.wait(lambda: connection.settled)
        service = thread.submit(serve, site, finished.is_set)
        try:
            watcher = Watcher(connection, service, show)
            while not watcher.online:
                watcher.listen(0.1)
            yield watcher
            connection.disconnect()
        finally:
            finished.set()
        service.result()
