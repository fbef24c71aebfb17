"""Bare paho clients, for benchmarks/service.py to load the service with and to compare it to. All are on loopback."""

import json
import os
import signal
import socket
import sqlite3
import sys
import threading
import time
from contextlib import contextmanager
from itertools import islice

import paho.mqtt.client as mqtt
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties

PROTOCOLS = (mqtt.MQTTv311, mqtt.MQTTv5)
_PATIENCE = 300


def _connect(port, protocol=mqtt.MQTTv311, lasting=False):
    five, options = protocol == mqtt.MQTTv5, {}
    client = mqtt.Client(
        mqtt.CallbackAPIVersion.VERSION2, "peer" * lasting, None if five else not lasting, protocol=protocol
    )
    client.on_socket_open = lambda _c, _d, sock: sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    if five:
        options = {"clean_start": False, "properties": Properties(PacketTypes.CONNECT)}
        options["properties"].SessionExpiryInterval, options["properties"].ReceiveMaximum = 3600, 16_000
    client.connect("127.0.0.1", port, **options)
    return client


def _loop_until(client, done):
    deadline = time.monotonic() + _PATIENCE
    while not done():
        assert client.loop(0.1) == mqtt.MQTT_ERR_SUCCESS and time.monotonic() < deadline


def _subscribe(client, topics):
    answers = []
    client.on_subscribe = lambda *_: answers.append(True)
    client.subscribe([(topic, 1) for topic in topics])
    _loop_until(client, lambda: answers)


@contextmanager
def held(pid):
    os.kill(pid, signal.SIGSTOP)
    try:
        yield
    finally:
        os.kill(pid, signal.SIGCONT)


def publish_all(port, messages):
    """Fill the broker's queue with short messages at QoS 1. This is not timed, and by hand it is over much sooner."""
    client, rest = _connect(port), iter(messages)
    _loop_until(client, client.is_connected)
    client.socket().settimeout(_PATIENCE)
    with client.socket().makefile("rwb") as stream:
        while some := list(islice(rest, 1000)):
            for mid, (topic, payload) in enumerate(some, 1):
                body = len(topic).to_bytes(2) + topic.encode() + mid.to_bytes(2) + payload.encode()
                assert len(body) < 128
                stream.write(bytes((mqtt.PUBLISH | 2, len(body))) + body)
            stream.flush()
            assert stream.read(4 * len(some))[::4] == bytes([mqtt.PUBACK]) * len(some)
    client.disconnect()


def bare_rate(port, topics, messages, protocol):
    """Messages a second for a subscriber that only counts them. Like the service, it is idle while they gather."""
    client, heard = _connect(port, protocol, lasting=True), []
    _subscribe(client, topics)
    client.on_message = lambda *_: heard.append(None)
    publish_all(port, messages)
    began = time.perf_counter()
    _loop_until(client, lambda: len(heard) == len(messages))
    seconds = time.perf_counter() - began
    client.disconnect()
    return len(messages) / seconds


def echo(port, path, count):
    """Commit each of `count` readings as durably as the service does, and send it back on its estimate's topic."""
    db, client, done = sqlite3.connect(path, isolation_level=None), _connect(port), []
    db.executescript("PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; CREATE TABLE readings (payload)")

    def answer(_client, _data, message):
        db.execute("INSERT INTO readings VALUES (?)", (message.payload,))
        done.append(client.publish(f"skf/upper/{message.topic.removeprefix('dam/')}/estimate", message.payload))

    client.on_message = answer
    _subscribe(client, ["dam/+"])
    print("ready", flush=True)
    _loop_until(client, lambda: len(done) == count and not client.want_write())
    client.disconnect()


def round_trips(port, messages, rate):
    """Seconds from publishing each reading to receiving its estimate. Readings go by the clock, not by the answers."""
    messages, sent, heard, finished = list(messages), {}, [], threading.Event()

    def note(_client, _data, message):
        now = time.perf_counter()
        if (key := _key(message.topic, message.payload)) in sent:
            heard.append(now - sent[key])
        if len(heard) == len(messages):
            finished.set()

    client = _connect(port)
    _subscribe(client, ["skf/upper/+/estimate"])
    client.on_message = note
    client.loop_start()
    began = time.perf_counter()
    for k, (topic, payload) in enumerate(messages):
        time.sleep(max(0.0, began + k / rate - time.perf_counter()))
        sent[_key(topic, payload)] = time.perf_counter()
        client.publish(topic, payload, qos=1)
    complete = finished.wait(60)
    client.disconnect()
    client.loop_stop()
    assert complete, "some estimates never came"
    return heard


def _key(topic, payload):
    return topic.removesuffix("/estimate").rpartition("/")[2], json.loads(payload)["time"][:19]


if __name__ == "__main__":
    echo(int(sys.argv[1]), sys.argv[2], int(sys.argv[3]))
