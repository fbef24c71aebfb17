"""The alert feed, and where each event stands with the operators. Any source of alerts calls `announce`."""

import json
from collections.abc import Mapping
from datetime import datetime
from time import time_ns
from typing import Any, NamedTuple

from skf_monitor.service.alerts import outbox
from skf_monitor.service.clock import since_epoch, to_the_second
from skf_monitor.service.store.database import Store
from skf_monitor.service.wire import encode

# An event that reached the alert level is latched: it stays active, also once closed, until it is acknowledged.
_WAITING = "peak = 'alert' AND acknowledged IS NULL"
ACTIVE = f"(is_open OR {_WAITING})"

Record = Mapping[str, Any]


class Event(NamedTuple):
    id: str
    sensor: str
    tracked_as: str | None  # Its source's present id for it, which a recomputation can change. None once let go of.
    first_time: int
    last_time: int
    is_open: bool
    peak: str
    acknowledged: int | None
    acknowledged_by: str | None
    comment: str | None
    shelved_until: int | None
    record: Record  # The latest.

    @property
    def shelved(self) -> bool:
        return (self.shelved_until or 0) > time_ns()

    @property
    def status(self) -> str:
        if not self.is_open and (self.acknowledged or self.peak != "alert"):
            return "closed"
        if self.shelved:
            return "shelved"
        return "acknowledged" if self.acknowledged else "unacknowledged" if self.is_open else "returned"

    def summary(self) -> dict[str, Any]:
        """The latest record and the event's standing, as JSON takes them."""
        return {
            **self.record,
            "status": self.status,
            "peak": self.peak,
            "acknowledged": self.acknowledged and to_the_second(self.acknowledged),
            "acknowledged_by": self.acknowledged_by,
            "comment": self.comment,
            "shelved_until": to_the_second(self.shelved_until or 0) if self.shelved else None,
        }


def select(store: Store, condition: str = ACTIVE, *values: Any) -> list[Event]:
    """Events by an SQL condition, oldest first."""
    columns = ", ".join(Event._fields[1:])
    query = f"SELECT events.id, {columns} FROM events JOIN alerts ON seq = latest WHERE {condition} ORDER BY first_time"
    return [Event._make((*row[:-1], json.loads(row[-1]))) for row in store.db.execute(query, values)]


def tracked(store: Store, source_id: str) -> Event | None:
    """The event that a source means by an id."""
    found = select(store, "tracked_as = ?", source_id) or select(store, "events.id = ?", source_id)
    return found[0] if found else None


def track(store: Store, event: Event, source_id: str | None) -> None:
    store.db.execute("UPDATE events SET tracked_as = ? WHERE id = ?", (source_id, event.id))


def time_of(record: Record) -> int:
    return since_epoch(datetime.fromisoformat(record["time"]))


def announce(store: Store, record: Record) -> None:
    """Store a record that JSON can take, and put it in the outbox. Call it in the transaction that stores its cause."""
    before = tracked(store, record["id"])
    event_id, is_open, time = before.id if before else record["id"], record["state"] != "closed", time_of(record)
    text = encode({**record, "id": event_id})
    seq = store.db.execute("INSERT INTO alerts VALUES (NULL, ?, ?)", (event_id, text)).lastrowid
    peak = "alert" if before and before.peak == "alert" else record["level"]
    store.db.execute(
        "INSERT INTO events (id, sensor, tracked_as, latest, first_time, last_time, is_open, peak, announced)"
        " VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?) ON CONFLICT (id) DO UPDATE SET tracked_as = excluded.tracked_as,"
        " latest = excluded.latest, last_time = excluded.last_time, is_open = excluded.is_open, peak = excluded.peak,"
        " announced = excluded.announced",
        (event_id, record["sensor"], record["id"], seq, time, time, is_open, peak, time_ns()),
    )
    shelved = before is not None and before.shelved
    if before and is_open and _is_worse(before, record) and (before.acknowledged or shelved):
        shelved = False
        cleared = "acknowledged = NULL, acknowledged_by = NULL, comment = NULL, shelved_until = NULL"
        store.db.execute(f"UPDATE events SET {cleared} WHERE id = ?", (event_id,))
        audit(store, None, "rearm", before.sensor, event_id, "it opened again or rose to the alert level")
    outbox.queue(store, seq, peak, notify=not shelved)


def _is_worse(before: Event, record: Record) -> bool:
    return not before.is_open or (record["level"], before.record["level"]) == ("alert", "watch")


def restate(store: Store, event: Event, state: str, message: str) -> None:
    """Announce a change that no reading decided. The record keeps its time and numbers."""
    announce(store, {**event.record, "state": state, "message": message})
    track(store, event, event.tracked_as)


def let_go(store: Store, event: Event, why: str) -> None:
    """Keep open an event that its source no longer follows. Only an operator can then close it."""
    message = f"{event.record['message']} {why}, so this stays open until it is acknowledged."
    restate(store, event._replace(tracked_as=None), "updated", message)


def remind(store: Store, every: int) -> None:
    """Send again each alert that has waited `every` for an acknowledgement, or whose time on the shelf is over."""
    now = time_ns()
    due = f"{_WAITING} AND CASE WHEN shelved_until IS NULL THEN announced <= ? ELSE shelved_until <= ? END"
    rows = store.db.execute(f"SELECT id, latest FROM events WHERE {due}", (now - every if every else 0, now))
    for event_id, latest in rows.fetchall():
        store.db.execute("UPDATE events SET announced = ?, shelved_until = NULL WHERE id = ?", (now, event_id))
        outbox.queue(store, latest, "alert", reminder=True)


def forget(store: Store, before: int) -> None:
    """Delete events that are over, dealt with and delivered, and the audit trail of all but those that remain."""
    undelivered = "SELECT id FROM outbox JOIN alerts ON alerts.seq = alert"
    store.db.execute(f"DELETE FROM events WHERE announced < ? AND NOT {ACTIVE} AND id NOT IN ({undelivered})", [before])
    store.db.execute("DELETE FROM alerts WHERE id NOT IN (SELECT id FROM events)")
    store.db.execute("DELETE FROM audit WHERE time < ? AND ifnull(event, '') NOT IN (SELECT id FROM events)", [before])


def audit(
    store: Store, who: str | None, action: str, sensor: str, event: str | None, detail: str, comment: str = ""
) -> None:
    """`who` is None for the service itself."""
    row = (time_ns(), who, action, sensor, event, detail, comment)
    store.db.execute("INSERT INTO audit VALUES (NULL, ?, ?, ?, ?, ?, ?, ?)", row)


def audit_trail(store: Store) -> list[dict[str, Any]]:
    names = ("by", "action", "sensor", "event", "detail", "comment")
    rows = store.db.execute("SELECT time, who, action, sensor, event, detail, comment FROM audit ORDER BY seq")
    return [{"time": to_the_second(time), **dict(zip(names, rest, strict=True))} for time, *rest in rows]
