"""Delivery of stored alerts to the broker, at least once and in order."""

import logging
from functools import partial

from skf_monitor.service import topics
from skf_monitor.service.connection import Connection
from skf_monitor.service.store import Store
from skf_monitor.service.streams import MQTT_CHANNEL

log = logging.getLogger(__name__)

_IN_FLIGHT = 20


class Outbox:
    """Lives as long as its connection. The next one starts again from the oldest alert that is still unconfirmed."""

    def __init__(self, site: str, store: Store, connection: Connection) -> None:
        self._site = site
        self._store = store
        self._connection = connection
        self._sent = 0
        self._confirmed: list[int] = []

    def send(self) -> None:
        room = max(0, _IN_FLIGHT - self._connection.unconfirmed)
        for seq, sensor, record in self._store.undelivered(MQTT_CHANNEL, self._sent, room):
            topic = topics.sensor_topic(self._site, sensor, "alert")
            self._connection.publish(topic, record, then=partial(self._answered, seq, topic))
            self._sent = seq

    def forget_confirmed(self) -> None:
        with self._store.transaction():
            while self._confirmed:
                self._store.mark_delivered(MQTT_CHANNEL, self._confirmed.pop())

    def _answered(self, seq: int, topic: str, refusal: str | None) -> None:
        if refusal is None:
            self._confirmed.append(seq)
        else:
            log.error("The broker refused an alert on %s (%s). It is kept for the next connection.", topic, refusal)
