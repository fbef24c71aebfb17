"""Messages into a real store, without a broker."""

import json
import sqlite3

import pandas as pd
import pytest

import skf_monitor as skf
from skf_monitor.service.connection import Message
from skf_monitor.service.history import open_history
from skf_monitor.service.intake import Intake
from skf_monitor.service.site import Site
from skf_monitor.service.store import Store, open_store
from tests.service.harness import payloads_of, query


@pytest.fixture
def path(tmp_path):
    return tmp_path / "site.db"


def take(path, model, payloads, sensors=(("cb2", "dam/cb2"),)):
    """One life of the service, ending without a last checkpoint, as a crash does."""
    entries = [{"name": name, "topic": topic, "model": "unused"} for name, topic in sensors]
    site = Site(name="upper", broker={"host": "127.0.0.1"}, store={"path": str(path)}, sensors=entries)
    with open_store(path) as store:
        intake = Intake(site, {name: model for name, _ in sensors}, store)
        return intake.take(Message("dam/cb2", json.dumps(payload).encode()) for payload in payloads)


def stored(path, model, sensor="cb2"):
    with open_history(path) as history:
        return history.result(sensor, model)


def assert_same(found, expected):
    pd.testing.assert_frame_equal(found, expected, check_exact=True, check_index_type=False, check_freq=False)


def test_crashes_between_checkpoints_and_redelivery_change_nothing(path, model, live):
    messages = payloads_of(live)
    for start, end in [(0, 1), (0, 166), (150, 257), (257, 436), (430, 438), (400, None)]:
        take(path, model, messages[start:end])
    found, expected = stored(path, model), skf.replay(model, live, sensor="cb2")
    assert_same(found.estimates, expected.estimates)
    assert_same(found.alerts, expected.alerts)
    assert query(path, "SELECT * FROM rejected") == []


def test_unusable_readings_are_recorded_and_change_no_estimate(path, model, live):
    good = payloads_of(live[:20])
    bad = {
        "in time order": {"time": "2022-01-03T06:00:00Z", "value": 1},
        "already stored": {**good[3], "value": 99},
        "in the future": {"time": "2200-01-01", "value": 1},
        "1e": {**good[10], "value": 1e200},
    }
    take(path, model, [*good[:10], *bad.values(), *good[10:]])
    assert_same(stored(path, model).estimates, skf.replay(model, live[:20]).estimates)
    for expected, (reason, payload) in zip(bad, query(path, "SELECT reason, payload FROM rejected"), strict=True):
        assert expected in reason
        assert json.loads(payload) == bad[expected]


def test_a_failed_batch_stores_none_of_its_readings(path, model, live, monkeypatch):
    def full_disk(*_):
        raise sqlite3.OperationalError("database or disk is full")

    monkeypatch.setattr(Store, "add_alert", full_disk)
    with pytest.raises(sqlite3.OperationalError):
        take(path, model, payloads_of(live))
    assert query(path, "SELECT * FROM readings") == query(path, "SELECT * FROM checkpoints") == []


def test_sensors_with_overlapping_topics_each_use_a_reading_once(path, model, live):
    odd = "x'; DROP TABLE readings; --"
    replies = take(path, model, payloads_of(live[:3]) * 2, [("cb2", "dam/cb2"), (odd, "dam/+")])
    assert sorted(topic for topic, _ in replies) == ["skf/upper/cb2/estimate"] * 3 + [f"skf/upper/{odd}/estimate"] * 3
    assert_same(stored(path, model, odd).estimates, skf.replay(model, live[:3]).estimates)


def test_a_new_model_keeps_the_history_and_goes_on_as_its_replay_would(path, model, dam, live):
    other = skf.fit(dam[:"2021"], "displacement", regressors={"level": "level"})
    take(path, model, payloads_of(live[:30]))
    take(path, other, payloads_of(live[30:60]))
    found = stored(path, other).estimates
    before, after = skf.replay(model, live[:30]).estimates, skf.replay(other, live[:60]).estimates[30:]
    assert_same(found[:30][before.columns], before)
    assert_same(found[30:][after.columns], after)


def test_lowering_the_limit_raises_the_alert_for_a_movement_already_seen(path, model, dam, live):
    regressors = {"level": "level", "temperature": "temperature"}
    lenient = skf.fit(dam[:"2021"], "displacement", regressors=regressors, limits={"shift": 40.0})
    take(path, lenient, payloads_of(live[:"2023-03-25"]))
    assert "alert" not in set(stored(path, lenient).alerts["level"])
    take(path, model, [])
    assert stored(path, model).alerts["level"].iloc[-1] == "alert"
