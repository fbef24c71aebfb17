"""The service's side of the SQLite store. There is one writer; `history` has the readers."""

import hashlib
import json
import sqlite3
import struct
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from time import time_ns
from typing import Any, NamedTuple

from skf_monitor._errors import InputError
from skf_monitor.bdlm.model import Model
from skf_monitor.service import schema
from skf_monitor.service.payloads import Reading

REJECTED_KEPT = 1000
_EXCERPT = 1000
_CHECKPOINTS_KEPT = 4
BEFORE_ALL_TIME = -(2**63)


class Checkpoint(NamedTuple):
    time: int
    model: int
    state: bytes


@contextmanager
def exclusive(path: Path) -> Iterator[None]:
    """Hold the right to write to the store at `path`. The system releases it if the process dies."""
    # A lock on the store itself would shut out its readers, so a second, empty database carries it.
    with closing(sqlite3.connect(f"{path.resolve()}.lock", timeout=0, isolation_level=None)) as lock:
        try:
            lock.execute("PRAGMA journal_mode = OFF")
            lock.execute("BEGIN EXCLUSIVE")
        except sqlite3.OperationalError as error:
            if error.sqlite_errorcode != sqlite3.SQLITE_BUSY:
                raise
            raise InputError(f"Another skf-monitor is running on {path}. Stop it, or use another store.") from None
        yield


@contextmanager
def open_store(path: Path) -> Iterator["Store"]:
    """Open the store for writing, creating or upgrading it as needed."""
    with ExitStack() as stack:
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            stack.enter_context(exclusive(path))
            db = stack.enter_context(closing(sqlite3.connect(path, timeout=30)))
            schema.migrate(db, path)
            db.execute("PRAGMA journal_mode = WAL")
            # A commit is followed by an ack, after which the broker forgets the message: it must outlast a power cut.
            db.execute("PRAGMA synchronous = FULL")
        except (OSError, sqlite3.Error) as error:
            raise InputError(
                f"Cannot open the store {path}: {error}. Check the path under [store] and its permissions."
            ) from None
        yield Store(db)


class Store:
    """Writes take effect together, at the end of a `with store.transaction()` block, or not at all."""

    def __init__(self, db: sqlite3.Connection) -> None:
        self._db = db

    @contextmanager
    def transaction(self) -> Iterator[None]:
        with self._db:
            yield

    def setting(self, key: str, default: Any = None) -> Any:
        row = self._db.execute("SELECT value FROM settings WHERE key = ?", (key,)).fetchone()
        return json.loads(row[0]) if row else default

    def put_setting(self, key: str, value: Any) -> None:
        self._db.execute("REPLACE INTO settings VALUES (?, ?)", (key, json.dumps(value)))

    def sensor_id(self, name: str) -> int:
        self._db.execute("INSERT OR IGNORE INTO sensors (name) VALUES (?)", (name,))
        return int(self._db.execute("SELECT id FROM sensors WHERE name = ?", (name,)).fetchone()[0])

    def model_id(self, model: Model) -> int:
        layout = json.dumps(model.estimate_columns)
        # Not a digest of the TOML, which is slow to write and whose comments may change between releases.
        digest = hashlib.sha256((layout + model.model_dump_json(exclude_defaults=True)).encode()).hexdigest()
        find = "SELECT id FROM models WHERE digest = ?", (digest,)
        if not self._db.execute(*find).fetchone():
            self._db.execute("INSERT INTO models VALUES (NULL, ?, ?, ?)", (digest, model.to_toml(), layout))
        return int(self._db.execute(*find).fetchone()[0])

    def add_reading(self, sensor: int, reading: Reading) -> None:
        regressors = json.dumps(reading.regressors, separators=(",", ":")) if reading.regressors else None
        row = (sensor, reading.time, reading.value, reading.sd, regressors, time_ns())
        self._db.execute("INSERT INTO readings VALUES (?, ?, ?, ?, ?, ?)", row)

    def readings(self, sensor: int, after: int = BEFORE_ALL_TIME, until: int = 2**63 - 1) -> Iterator[Reading]:
        rows = self._db.execute(
            "SELECT time, value, sd, regressors FROM readings"
            " WHERE sensor = ? AND time > ? AND time <= ? ORDER BY time",
            (sensor, after, until),
        )
        return (Reading(time, value, sd, json.loads(more) if more else {}) for time, value, sd, more in rows)

    def add_estimate(self, sensor: int, time: int, model: int, status: str, numbers: Sequence[float]) -> None:
        row = (sensor, time, model, status, struct.pack(f"<{len(numbers)}d", *numbers))
        self._db.execute("INSERT INTO estimates VALUES (?, ?, ?, ?, ?)", row)

    def add_checkpoint(self, sensor: int, checkpoint: Checkpoint) -> None:
        self._db.execute("REPLACE INTO checkpoints VALUES (?, ?, ?, ?)", (sensor, *checkpoint))
        self._db.execute(
            "DELETE FROM checkpoints WHERE sensor = :sensor AND time <="
            " (SELECT time FROM checkpoints WHERE sensor = :sensor ORDER BY time DESC LIMIT 1 OFFSET :kept)",
            {"sensor": sensor, "kept": _CHECKPOINTS_KEPT},
        )

    def checkpoint(self, sensor: int) -> Checkpoint | None:
        """The sensor's newest checkpoint."""
        query = "SELECT time, model, state FROM checkpoints WHERE sensor = ? ORDER BY time DESC LIMIT 1"
        row = self._db.execute(query, (sensor,)).fetchone()
        return Checkpoint(*row) if row else None

    def add_alert(self, sensor: int, event: str, record: str, channels: Iterable[str]) -> None:
        seq = self._db.execute("INSERT INTO alerts VALUES (NULL, ?, ?, ?)", (sensor, event, record)).lastrowid
        self._db.executemany("INSERT INTO outbox VALUES (?, ?)", [(channel, seq) for channel in channels])

    def last_alert(self, sensor: int, event: str) -> Mapping[str, Any] | None:
        query = "SELECT record FROM alerts WHERE sensor = ? AND id = ? ORDER BY seq DESC LIMIT 1"
        row = self._db.execute(query, (sensor, event)).fetchone()
        return json.loads(row[0]) if row else None

    def undelivered(self, channel: str, after: int, most: int) -> list[tuple[int, str, str]]:
        """The oldest alerts in a channel's outbox, as (sequence number, sensor's name, record)."""
        return self._db.execute(
            "SELECT alert, name, record FROM outbox JOIN alerts ON seq = alert JOIN sensors ON sensors.id = sensor"
            " WHERE channel = ? AND alert > ? ORDER BY alert LIMIT ?",
            (channel, after, most),
        ).fetchall()

    def mark_delivered(self, channel: str, seq: int) -> None:
        self._db.execute("DELETE FROM outbox WHERE channel = ? AND alert = ?", (channel, seq))

    def add_rejected(self, topic: str, sensor: str | None, reason: str, payload: bytes) -> None:
        """Keep the start of a bad message. The newest row's `seq` is the count of all that were ever rejected."""
        row = (time_ns(), topic[:_EXCERPT], sensor, reason[:_EXCERPT], payload[:_EXCERPT])
        seq = self._db.execute("INSERT INTO rejected VALUES (NULL, ?, ?, ?, ?, ?)", row).lastrowid
        self._db.execute("DELETE FROM rejected WHERE seq <= ? - ?", (seq, REJECTED_KEPT))
