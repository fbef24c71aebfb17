"""`skf-monitor run` against real Mosquitto."""

import signal

import pandas as pd
import pytest

import skf_monitor
from skf_monitor.detection.wire import jsonable
from tests.service.harness import eventually, payloads_of, query, skf


def assert_export_equals_replay(service, record, folder):
    record.to_csv(folder / "record.csv")
    assert skf("replay", folder / "cb2.toml", folder / "record.csv", "-o", folder / "out").returncode == 0
    exported = skf("export", service.site_file, "cb2").stdout
    assert exported.splitlines() == (folder / "out" / "estimates.csv").read_text().splitlines()


def with_schema(records):
    return [{"schema": 1, **jsonable(record)} for record in records]


@pytest.mark.parametrize("protocol", ["5", "3.1.1"])
def test_one_at_a_time_replay_and_mosquitto_agree_across_a_restart(service, client, model, live, tmp_path, protocol):
    messages = payloads_of(live)
    monitor = skf_monitor.Monitor(model, "cb2")
    updates = [monitor.update(**message) for message in messages]
    alerts = with_schema(alert for update in updates for alert in update.alerts)
    replayed = skf_monitor.replay(model, live, sensor="cb2")
    assert "alert" in {alert["level"] for alert in alerts}

    # The restart falls just after the step, while its event is undecided; the rest waits at the broker.
    cut = len(live[:"2023-03-12"])
    service.configure(protocol=protocol)
    service.start()
    client.send(messages[:cut])
    client.wait_for("cb2/estimate", cut)
    assert service.stop() == 0
    client.send(messages[cut:])
    service.start()

    estimates = client.wait_for("cb2/estimate", len(live))
    assert estimates == with_schema({"sensor": "cb2", **update.estimate} for update in updates)
    assert estimates == with_schema(
        {"sensor": "cb2", **row} for row in replayed.estimates.reset_index().to_dict("records")
    )
    assert client.wait_for("cb2/alert", len(alerts)) == alerts == with_schema(replayed.alerts.to_dict("records"))
    assert_export_equals_replay(service, live, tmp_path)


def test_a_kill_in_mid_stream_loses_nothing_and_the_will_tells_of_it(service, client, model, live, tmp_path):
    service.start()
    messages = payloads_of(live)
    client.send(messages[:100])
    client.wait_for("cb2/estimate", 100)
    client.send(messages[100:600])
    service.stop(signal.SIGKILL)
    assert client.wait_for("status", 2)[-1].items() >= {"schema": 1, "state": "offline", "reason": "lost"}.items()
    client.send(messages[600:])
    service.start()
    eventually(lambda: query(service.store, "SELECT count(*) FROM readings") == [(len(live),)])
    assert_export_equals_replay(service, live, tmp_path)
    expected = with_schema(skf_monitor.replay(model, live, sensor="cb2").alerts.to_dict("records"))
    eventually(lambda: all(alert in client.heard("cb2/alert") for alert in expected))


def test_bad_messages_are_recorded_acknowledged_and_logged_sparingly(service, client, live):
    # MQTT 3.1.1 stalls at 20 unacknowledged messages.
    service.configure(protocol="3.1.1")
    service.start()
    client.send([b"\xff{"] * 50 + [b"x" * 1_000_000] + payloads_of(live[:1]))
    assert pd.Timestamp(client.wait_for("cb2/estimate", 1)[0]["time"]) == live.index[0]
    reasons = [reason for (reason,) in query(service.store, "SELECT reason FROM rejected")]
    assert len(reasons) == 51
    assert "not JSON" in reasons[0]
    assert "larger than" in reasons[-1]
    assert service.log.count("Skipped") == 10


def test_it_waits_for_the_broker_and_reports_a_lost_session(service, stopped_broker, connect, live):
    service.start(until=f"Cannot reach the MQTT broker at 127.0.0.1:{stopped_broker.port}")
    stopped_broker.start()
    assert connect().wait_for("status", 1)[0]["session_lost"] is False
    stopped_broker.stop()
    stopped_broker.start()
    service.wait_for_log("lost this service's session")
    client = connect()
    assert client.wait_for("status", 1)[0]["session_lost"] is True
    client.send(payloads_of(live[:1]))
    client.wait_for("cb2/estimate", 1)
    assert service.stop(signal.SIGINT) == 0
    assert connect().wait_for("status", 1)[0]["reason"] == "stopped"


def test_a_refused_connection_is_explained_and_a_signal_ends_the_retries(service, stopped_broker):
    stopped_broker.start("allow_anonymous false")
    service.start(until="refused the connection (Not authorized)")
    assert service.stop() == 0


def test_an_edited_topic_takes_effect_and_a_retained_repeat_does_not(service, client, live):
    first, second, third = payloads_of(live[:3])
    client.send([first], retain=True)
    client.send([first], "dam/new", retain=True)
    service.start()
    client.wait_for("cb2/estimate", 1)
    service.stop()
    service.configure(topic="dam/new")
    service.start()
    client.send([second])
    client.send([third], "dam/new")
    assert [pd.Timestamp(each["time"]).day for each in client.wait_for("cb2/estimate", 2)] == [1, 3]
    assert query(service.store, "SELECT * FROM rejected") == []


def test_alerts_that_the_broker_refuses_are_kept_until_it_takes_them(service, stopped_broker, connect, live, tmp_path):
    acl = tmp_path / "acl"
    acl.write_text("topic readwrite dam/#\ntopic readwrite skf/upper/status\ntopic read skf/#\n")
    stopped_broker.start(f"allow_anonymous true\nacl_file {acl}")
    service.start()
    client = connect()
    client.send(payloads_of(live))
    service.wait_for_log("refused an alert")
    eventually(lambda: query(service.store, "SELECT count(*) FROM readings") == [(len(live),)])
    service.stop()
    stopped_broker.stop()
    stopped_broker.start()
    client = connect()
    service.start()
    eventually(lambda: "alert" in {alert["level"] for alert in client.heard("cb2/alert")})
    eventually(lambda: query(service.store, "SELECT * FROM outbox") == [])


def test_a_missing_model_file_names_its_sensor(service, tmp_path):
    (tmp_path / "cb2.toml").unlink()
    done = skf("run", service.site_file)
    assert done.returncode == 2
    assert 'Sensor "cb2"' in done.stderr
