"""`skf-monitor publish` and `export` against real Mosquitto, whose queue holds 1000 messages."""

import time

import pytest

from tests.service.harness import ROOT, query, skf

RECORD = ROOT / "replay_data" / "simulated_dam.csv"


def by_address(broker, *more):
    address = ["--host", "127.0.0.1", "--port", broker.port, "--topic", "dam/cb2"]
    return skf("publish", RECORD, *address, "--column", "displacement", *more)


def test_a_record_longer_than_the_brokers_queue_arrives_whole_and_may_be_sent_twice(broker, service, dam):
    service.configure(protocol="3.1.1")
    service.start()
    first = by_address(broker, "--regressor", "level=level", "--regressor", "temperature=temperature")
    second = skf("publish", RECORD, "--site", service.site_file)
    for done in first, second:
        assert (done.returncode, done.stderr.count("warning")) == (0, 0)
        assert f"confirmed {len(dam)}" in done.stderr
    assert query(service.store, "SELECT * FROM rejected") == []
    assert len(skf("export", service.site_file, "cb2").stdout.splitlines()) == 1 + len(dam)
    assert 'A different "level" is' in by_address(broker, "--regressor", "level=temperature").stderr


def test_it_stops_short_of_the_queue_limit_when_the_service_is_down(broker, service):
    service.start()
    service.stop()
    done = by_address(broker, "--wait", 1)
    assert done.returncode == 2
    assert "Stopped after 500 readings" in done.stderr


def test_with_no_service_it_publishes_at_the_given_rate_and_says_that_nothing_confirmed(broker, dam):
    began = time.monotonic()
    done = by_address(broker, "--wait", 0, "--rate", 700)
    assert time.monotonic() - began >= (len(dam) - 1) / 700
    assert done.returncode == 0
    assert "no service confirmed" in done.stderr


def test_an_unreachable_broker_gets_a_clear_message(stopped_broker):
    done = by_address(stopped_broker)
    assert done.returncode == 2
    assert f"Error: Cannot reach the MQTT broker at 127.0.0.1:{stopped_broker.port}" in done.stderr


@pytest.mark.parametrize(
    ("option", "message"),
    [
        (["--regressor", "level=depth"], 'no column "depth"'),
        (["--topic", "dam/+"], "wildcard"),
        (["--rate", 0], "--rate"),
        (["--sensor", "cb2"], "--site"),
    ],
)
def test_bad_options_are_refused_before_connecting(stopped_broker, option, message):
    done = by_address(stopped_broker, *option)
    assert done.returncode == 2
    assert message in done.stderr


def test_export_says_why_there_is_nothing_to_export(broker, service):
    assert "no store" in skf("export", service.site_file, "cb2").stderr
    service.start()
    assert "no readings" in skf("export", service.site_file, "cb2").stderr
    assert 'no sensor "cb3". Its sensors are: "cb2"' in skf("export", service.site_file, "cb3").stderr


def test_a_sensor_that_would_scale_the_record_again_is_refused(service):
    service.configure(more="scale = 1000")
    done = skf("publish", RECORD, "--site", service.site_file)
    assert done.returncode == 2
    assert "its own form of message (scale)" in done.stderr
