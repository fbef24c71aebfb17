"""The store's tables, and the steps that bring an older store up to date."""

import sqlite3
from collections.abc import Sequence
from pathlib import Path

from skf_monitor._errors import InputError

APPLICATION_ID = int.from_bytes(b"SKFM")

# Step n takes a store from version n to n + 1. Append steps; never edit a released one.
# Times are nanoseconds since 1970, UTC.
MIGRATIONS: tuple[str, ...] = (
    """
    CREATE TABLE settings (key TEXT PRIMARY KEY, value TEXT NOT NULL) WITHOUT ROWID;
    CREATE TABLE sensors (id INTEGER PRIMARY KEY, name TEXT NOT NULL UNIQUE);

    -- Every model that has been in use. `columns` is the JSON list of its estimates' columns.
    CREATE TABLE models (
        id INTEGER PRIMARY KEY, digest TEXT NOT NULL UNIQUE, toml TEXT NOT NULL, columns TEXT NOT NULL
    );

    -- A sensor's state is its newest checkpoint plus the readings after that checkpoint's time.
    CREATE TABLE readings (
        sensor INTEGER NOT NULL, time INTEGER NOT NULL, value REAL, sd REAL, regressors TEXT,
        received INTEGER NOT NULL, PRIMARY KEY (sensor, time)
    ) WITHOUT ROWID;
    CREATE TABLE checkpoints (
        sensor INTEGER NOT NULL, time INTEGER NOT NULL, model INTEGER NOT NULL, state BLOB NOT NULL,
        PRIMARY KEY (sensor, time)
    );

    -- `numbers` holds the model's columns other than status, in order, as little-endian doubles.
    CREATE TABLE estimates (
        sensor INTEGER NOT NULL, time INTEGER NOT NULL, model INTEGER NOT NULL, status TEXT NOT NULL,
        numbers BLOB NOT NULL, PRIMARY KEY (sensor, time)
    ) WITHOUT ROWID;

    -- One row for each change in an event's life. `record` is the JSON that is published.
    CREATE TABLE alerts (
        seq INTEGER PRIMARY KEY AUTOINCREMENT, sensor INTEGER NOT NULL, id TEXT NOT NULL, record TEXT NOT NULL
    );
    CREATE INDEX alerts_by_event ON alerts (sensor, id);

    -- Alerts that a channel has yet to confirm.
    CREATE TABLE outbox (channel TEXT NOT NULL, alert INTEGER NOT NULL, PRIMARY KEY (channel, alert)) WITHOUT ROWID;

    CREATE TABLE rejected (
        seq INTEGER PRIMARY KEY AUTOINCREMENT, received INTEGER NOT NULL, topic TEXT NOT NULL, sensor TEXT,
        reason TEXT NOT NULL, payload BLOB NOT NULL
    );
    """,
)


def version(db: sqlite3.Connection, path: Path, newest: int = len(MIGRATIONS)) -> int:
    """The store's version, 0 for an empty file. Refuses another program's database and a newer store."""
    (owner,) = db.execute("PRAGMA application_id").fetchone()
    if owner != APPLICATION_ID:
        if owner or db.execute("SELECT 1 FROM sqlite_master").fetchone():
            raise InputError(f"{path} is another program's database. Choose another path under [store].")
        return 0
    (found,) = db.execute("PRAGMA user_version").fetchone()
    if found > newest:
        raise InputError(f"{path} has store format {found}; this version reads up to {newest}. Upgrade skf-monitor.")
    return int(found)


def migrate(db: sqlite3.Connection, path: Path, steps: Sequence[str] = MIGRATIONS) -> None:
    """Apply the steps that the store lacks. Each is one transaction, so an interrupted upgrade leaves a valid store."""
    for done in range(version(db, path, len(steps)), len(steps)):
        stamp = f"PRAGMA application_id = {APPLICATION_ID}; PRAGMA user_version = {done + 1}"
        with db:
            db.executescript(f"BEGIN IMMEDIATE; {steps[done]}; {stamp};")
