"""What the store remembers of messages themselves, in bounded space."""

import hashlib
from time import time_ns
from typing import Any

from skf_monitor.service.clock import to_the_second
from skf_monitor.service.store.database import Store

_REJECTED_KEPT = 1000
_EXCERPT = 1000
# More than a broker leaves unacknowledged.
_ARRIVALS_KEPT = 20_000


def set_aside(store: Store, topic: str, sensor: str | None, reason: str, payload: bytes) -> None:
    row = (time_ns(), topic[:_EXCERPT], sensor, reason[:_EXCERPT], payload[:_EXCERPT])
    seq = store.db.execute("INSERT INTO rejected VALUES (NULL, ?, ?, ?, ?, ?)", row).lastrowid
    store.db.execute("DELETE FROM rejected WHERE seq <= ? - ?", (seq, _REJECTED_KEPT))


def count_rejected(store: Store) -> int:
    """All that were ever set aside, and not only those that are kept."""
    return store.one("SELECT max(seq) FROM rejected") or 0


def rejected(store: Store) -> list[dict[str, Any]]:
    rows = store.db.execute("SELECT received, topic, sensor, reason, payload FROM rejected ORDER BY seq")
    return [
        {
            "received": to_the_second(received),
            "topic": topic,
            "sensor": sensor,
            "reason": reason,
            "payload": payload.decode(errors="replace"),
        }
        for received, topic, sensor, reason, payload in rows
    ]


def arrived_before(store: Store, topic: str, payload: bytes, packet: int, redelivered: bool) -> bool:
    """Note a message that has no time of its own, and tell whether the broker is repeating one that is stored."""
    digest = hashlib.sha256(f"{packet} {topic}\0".encode() + payload).digest()[:16]
    if redelivered and store.one("SELECT 1 FROM arrivals WHERE digest = ?", digest):
        return True
    seq = store.db.execute("INSERT INTO arrivals VALUES (NULL, ?)", (digest,)).lastrowid
    store.db.execute("DELETE FROM arrivals WHERE seq <= ? - ?", (seq, _ARRIVALS_KEPT))
    return False
