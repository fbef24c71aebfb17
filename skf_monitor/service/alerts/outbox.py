"""Alert records that a channel has yet to confirm. The broker is one channel, and each notifier is another."""

import logging
from collections.abc import Iterable
from typing import NamedTuple

from skf_monitor.service.site import Notifier
from skf_monitor.service.store.database import Store

log = logging.getLogger(__name__)

# No notifier can have this name.
BROKER = "/broker"


class Letter(NamedTuple):
    seq: int
    event: str
    sensor: str
    record: str
    reminder: bool


def set_channels(store: Store, notifiers: Iterable[Notifier]) -> None:
    store.db.execute("DELETE FROM channels")
    levels = [(BROKER, "watch"), *((notifier.name, notifier.level) for notifier in notifiers)]
    store.db.executemany("INSERT INTO channels VALUES (?, ?)", levels)
    if dropped := store.db.execute("DELETE FROM outbox WHERE channel NOT IN (SELECT name FROM channels)").rowcount:
        log.warning("Dropped %d undelivered notification(s) for notifiers that have left the site file.", dropped)


def queue(store: Store, alert: int | None, peak: str, *, notify: bool = True, reminder: bool = False) -> None:
    """A record waits once for each channel, so reminders do not pile up behind a dead one."""
    store.db.execute(
        "INSERT OR IGNORE INTO outbox (channel, alert, reminder) SELECT name, ?, ? FROM channels"
        " WHERE level IN ('watch', ?) AND (? OR name = ?)",
        (alert, reminder, peak, notify, BROKER),
    )


def waiting(store: Store, channel: str, most: int, after: int = 0) -> list[Letter]:
    rows = store.db.execute(
        "SELECT outbox.seq, id, sensor, record, reminder FROM outbox JOIN alerts ON alerts.seq = alert"
        " JOIN events USING (id) WHERE channel = ? AND outbox.seq > ? ORDER BY outbox.seq LIMIT ?",
        (channel, after, most),
    )
    return list(map(Letter._make, rows))


def remove(store: Store, letters: Iterable[int]) -> None:
    store.db.executemany("DELETE FROM outbox WHERE seq = ?", [(seq,) for seq in letters])


def drop_reminders(store: Store, event: str) -> None:
    store.db.execute("DELETE FROM outbox WHERE reminder AND alert IN (SELECT seq FROM alerts WHERE id = ?)", (event,))


def lengths(store: Store) -> dict[str, int]:
    return dict(store.db.execute("SELECT name, (SELECT count(*) FROM outbox WHERE channel = name) FROM channels"))
