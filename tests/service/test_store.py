import sqlite3
from contextlib import closing

import pytest

from skf_monitor import InputError
from skf_monitor.service.store import messages, schema
from skf_monitor.service.store.database import open_store, reading
from skf_monitor.service.store.models import store_models, with_trained_state
from tests.service.harness import query


@pytest.fixture
def path(tmp_path):
    path = tmp_path / "odd ?#% name.db"
    with open_store(path) as store, store.transaction():
        store.put_setting("first", 1)
    return path


def test_an_upgrade_keeps_the_data_and_a_failed_step_changes_nothing(path):
    good, bad = "ALTER TABLE settings ADD note TEXT", "DELETE FROM settings; SELECT * FROM nowhere"
    with closing(sqlite3.connect(path)) as db, pytest.raises(sqlite3.OperationalError):
        schema.migrate(db, path, [*schema.MIGRATIONS, good, bad])
    assert query(path, "PRAGMA user_version") == [(len(schema.MIGRATIONS) + 1,)]
    assert query(path, "SELECT key, note FROM settings") == [("first", None)]


@pytest.mark.parametrize("opener", [open_store, reading])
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
        store.put_setting("first", 2)
        with pytest.raises(InputError, match="Another skf-monitor"), open_store(path):
            pass
        with reading(path) as reader:
            assert reader.setting("first") == 1
    assert query(path, "PRAGMA journal_mode") == [("wal",)]


def test_rejected_messages_take_bounded_space_and_stay_counted(path):
    with open_store(path) as store, store.transaction():
        for _ in range(1500):
            messages.set_aside(store, "dam/cb2", None, "bad", b"x" * 5000)
    assert query(path, "SELECT count(*), max(seq), max(length(payload)) FROM rejected") == [(1000, 1500, 1000)]


def test_a_model_in_memory_lacks_only_the_trained_state_which_the_store_gives_back(tmp_path, model):
    with open_store(tmp_path / "site.db") as store:
        number, light = store_models(store, {"cb2": model})["cb2"]
        assert (light.state.packed, light.trained_until) == ("", model.trained_until)
        assert with_trained_state(store, number, light).to_toml() == model.to_toml()
