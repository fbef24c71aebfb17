import sqlite3
from contextlib import closing

import pytest

from skf_monitor import InputError
from skf_monitor.service import schema
from skf_monitor.service.history import open_history
from skf_monitor.service.store import open_store
from tests.service.harness import query


@pytest.fixture
def path(tmp_path):
    path = tmp_path / "odd ?#% name.db"
    with open_store(path) as store, store.transaction():
        store.add_alert(store.sensor_id("cb2"), "e1", '{"id": "e1"}', ["mqtt"])
    return path


def test_an_upgrade_keeps_the_data_and_a_failed_step_changes_nothing(path):
    good, bad = "ALTER TABLE sensors ADD note TEXT", "DELETE FROM sensors; SELECT * FROM nowhere"
    with closing(sqlite3.connect(path)) as db, pytest.raises(sqlite3.OperationalError):
        schema.migrate(db, path, [*schema.MIGRATIONS, good, bad])
    assert query(path, "PRAGMA user_version") == [(len(schema.MIGRATIONS) + 1,)]
    assert query(path, "SELECT name, note FROM sensors") == [("cb2", None)]


@pytest.mark.parametrize("opener", [open_store, open_history])
@pytest.mark.parametrize(
    ("change", "message"), [("PRAGMA user_version = 999", "Upgrade"), ("PRAGMA application_id = 0", "another program")]
)
def test_a_newer_or_foreign_database_is_refused_untouched(path, opener, change, message):
    query(path, change)
    before = path.read_bytes()
    with pytest.raises(InputError, match=message), opener(path):
        pass
    assert path.read_bytes() == before


def test_a_file_that_is_no_database_is_refused(tmp_path):
    (tmp_path / "notes").write_text("These are someone's notes. " * 20)
    with pytest.raises(InputError, match="not a database"), open_store(tmp_path / "notes"):
        pass


def test_a_second_writer_is_refused_while_a_reader_sees_only_what_is_committed(path):
    with open_store(path) as store, store.transaction():
        store.add_alert(store.sensor_id("cb2"), "e2", '{"id": "e2"}', [])
        with pytest.raises(InputError, match="Another skf-monitor"), open_store(path):
            pass
        with open_history(path) as history:
            assert history.alerts("cb2") == [{"id": "e1"}]
    assert query(path, "PRAGMA journal_mode") == [("wal",)]


def test_rejected_messages_take_bounded_space_and_stay_counted(path):
    with open_store(path) as store, store.transaction():
        for _ in range(1500):
            store.add_rejected("dam/cb2", None, "bad", b"x" * 5000)
    assert query(path, "SELECT count(*), max(seq), max(length(payload)) FROM rejected") == [(1000, 1500, 1000)]
