"""One sensor's monitor, kept in step with the store."""

import logging
from time import time_ns
from typing import Any

from skf_monitor._errors import InputError
from skf_monitor.bdlm.model import Model
from skf_monitor.detection.monitor import Monitor, Update
from skf_monitor.detection.times import timestamp
from skf_monitor.detection.wire import jsonable
from skf_monitor.service.payloads import DefaultPayload, Reading, encode, iso
from skf_monitor.service.store import BEFORE_ALL_TIME, Checkpoint, Store

log = logging.getLogger(__name__)

MQTT_CHANNEL = "mqtt"
# A snapshot is hundreds of times the size of a reading. This spacing makes the two cost about the same to write.
CHECKPOINT_EVERY = 256
_DAY = 86_400 * 10**9


class Stream:
    """Call everything here, the constructor too, inside a transaction of the store.

    If that transaction fails, the monitor is ahead of the store: discard the stream and make a new one.
    """

    def __init__(self, store: Store, name: str, model: Model) -> None:
        self.name = name
        self.payload = DefaultPayload(model)
        self._store = store
        self._model = model
        self._monitor = Monitor(model, name)
        self._numbers = [column for column in model.estimate_columns if column != "status"]
        self._id = store.sensor_id(name)
        self._model_id = store.model_id(model)
        self._last = BEFORE_ALL_TIME
        self._unsaved = 0
        self._resume()

    def take(self, reading: Reading) -> str | None:
        """Use and store a reading. Returns the estimate's message, or None for a repeat of a stored reading."""
        if reading.time <= self._last:
            self._check_repeat(reading)
            return None
        self._check_not_far_ahead(reading.time)
        first = self._last == BEFORE_ALL_TIME
        update = self._advance(reading)
        estimate = update.estimate
        numbers = [estimate[column] for column in self._numbers]
        self._store.add_reading(self._id, reading)
        self._store.add_estimate(self._id, reading.time, self._model_id, estimate["status"], numbers)
        for alert in update.alerts:
            self._announce(alert)
        # The first checkpoint also records which model the stored readings went through.
        if first or self._unsaved >= CHECKPOINT_EVERY:
            self.save()
        return encode({"sensor": self.name, **jsonable(estimate)})

    def save(self) -> None:
        """Write a checkpoint, so that the next start has nothing to catch up on."""
        if self._unsaved:
            self._store.add_checkpoint(self._id, Checkpoint(self._last, self._model_id, self._monitor.snapshot()))
            self._unsaved = 0

    def _advance(self, reading: Reading) -> Update:
        # A logged reading may carry regressors that only an earlier model had.
        regressors = {name: number for name, number in reading.regressors.items() if name in self._model.inputs}
        update = self._monitor.update(timestamp(reading.time), reading.value, reading.sd, **regressors)
        self._last = reading.time
        self._unsaved += 1
        return update

    def _announce(self, alert: dict[str, Any]) -> None:
        self._store.add_alert(self._id, alert["id"], encode(jsonable(alert)), [MQTT_CHANNEL])

    def _resume(self) -> None:
        checkpoint = self._store.checkpoint(self._id)
        if checkpoint is None:
            self._rebuild()
        elif checkpoint.model != self._model_id:
            log.warning("%s: the model has changed. Running the stored readings through the new one.", self.name)
            self._rebuild()
        else:
            try:
                self._monitor = Monitor(self._model, self.name, state=checkpoint.state)
            except InputError as error:
                log.warning("%s: rebuilding the state from the stored readings. %s", self.name, error)
                self._rebuild()
                return
            self._last = checkpoint.time
            for reading in self._store.readings(self._id, after=checkpoint.time):
                self._advance(reading)

    def _rebuild(self) -> None:
        """Reach the state that a replay of every stored reading would. Stored estimates and alerts stay as they are."""
        latest: dict[str, dict[str, Any]] = {}
        for reading in self._store.readings(self._id):
            latest.update((alert["id"], alert) for alert in self._advance(reading).alerts)
        # Under a new model or limit an event may now stand otherwise than operators were last told.
        for event, alert in latest.items():
            told = self._store.last_alert(self._id, event)
            told_level = told["level"] if told and told["state"] != "closed" else None
            if told_level != (alert["level"] if alert["state"] != "closed" else None):
                self._announce(alert)
        self.save()

    def _check_repeat(self, reading: Reading) -> None:
        stored = list(self._store.readings(self._id, after=reading.time - 1, until=reading.time))
        if not stored:
            raise InputError(
                f"The reading of {iso(reading.time)} came after that of {iso(self._last)}. Send readings in time order."
            )
        if stored[0] != reading:
            raise InputError(
                f"A different reading is already stored for {iso(reading.time)}. Send one message for each time."
            )

    def _check_not_far_ahead(self, time: int) -> None:
        # Accepting it would make every later reading late. The last reading counts too: a box's clock may be behind.
        if time > max(time_ns(), self._last) + max(1.0, 10 * self._model.step) * _DAY:
            raise InputError(f"The time {iso(time)} is in the future. Check the logger's clock and this machine's.")
