"""From a batch of MQTT messages to one committed transaction."""

import logging
from collections.abc import Iterable, Mapping
from time import monotonic

from paho.mqtt.matcher import MQTTMatcher

from skf_monitor._errors import InputError
from skf_monitor.bdlm.files import load_model
from skf_monitor.bdlm.model import Model
from skf_monitor.detection.monitor import Monitor
from skf_monitor.service import payloads, topics
from skf_monitor.service.connection import Message
from skf_monitor.service.site import Site
from skf_monitor.service.store import Store
from skf_monitor.service.streams import Stream

log = logging.getLogger(__name__)

_WARNINGS_A_MINUTE = 10


def load_models(site: Site) -> dict[str, Model]:
    """Each sensor's model, by the sensor's name. A file that several sensors share is read once."""
    by_path: dict[object, Model] = {}
    for sensor in site.sensors:
        if sensor.model not in by_path:
            try:
                by_path[sensor.model] = load_model(sensor.model)
            except InputError as error:
                raise InputError(f'Sensor "{sensor.name}": {error}') from None
    return {sensor.name: by_path[sensor.model] for sensor in site.sensors}


def compile_kernels(models: Iterable[Model]) -> None:
    """Run each shape of model once. A first compilation while connected could outlast the broker's keep-alive."""
    for model in {tuple(model.component_names): model for model in models}.values():
        Monitor(model).update("2000-01-01")


class Intake:
    """Routes messages to their sensors' streams, and sets aside those that cannot be used."""

    def __init__(self, site: Site, models: Mapping[str, Model], store: Store) -> None:
        self._site = site.name
        self._store = store
        self._streams: list[Stream] = []
        self._minute, self._warnings = monotonic(), 0
        by_topic: dict[str, list[Stream]] = {}
        with store.transaction():
            for sensor in site.sensors:
                self._streams.append(Stream(store, sensor.name, models[sensor.name]))
                by_topic.setdefault(sensor.topic, []).append(self._streams[-1])
        self._routes = MQTTMatcher()
        for topic, streams in by_topic.items():
            self._routes[topic] = streams

    def take(self, messages: Iterable[Message]) -> list[tuple[str, str]]:
        """Commit everything that the messages lead to, after which they may be acknowledged.

        Returns the estimates and receipts to publish, as (topic, payload). Alerts wait in the store's outbox.
        """
        replies: list[tuple[str, str]] = []
        with self._store.transaction():
            for message in messages:
                self._route(message, replies)
        return replies

    def save(self) -> None:
        with self._store.transaction():
            for stream in self._streams:
                stream.save()

    def _route(self, message: Message, replies: list[tuple[str, str]]) -> None:
        streams = [stream for group in self._routes.iter_match(message.topic) for stream in group]
        try:
            if not streams:
                raise InputError("No sensor in the site file has this topic.")
            fields = payloads.decode(message.payload)
        except InputError as error:
            self._reject(message, None, str(error))
            return
        reason = None
        for stream in streams:
            try:
                estimate = stream.take(stream.payload.read(fields))
            except InputError as error:
                reason = str(error)
                self._reject(message, stream.name, reason)
                continue
            if estimate is not None:
                replies.append((topics.sensor_topic(self._site, stream.name, "estimate"), estimate))
        if (token := payloads.receipt_token(fields)) is not None:
            receipt = payloads.encode({"receipt": token, "rejected": reason})
            replies.append((topics.site_topic(self._site, "receipt"), receipt))

    def _reject(self, message: Message, sensor: str | None, reason: str) -> None:
        self._store.add_rejected(message.topic, sensor, reason, message.payload)
        if monotonic() - self._minute > 60:
            self._minute, self._warnings = monotonic(), 0
        self._warnings += 1
        if self._warnings <= _WARNINGS_A_MINUTE:
            log.warning("Skipped a message on %.200r. %s", message.topic, reason)
        elif self._warnings == _WARNINGS_A_MINUTE + 1:
            log.warning("More messages are being skipped. For the next minute they are only recorded in the store.")
