"""Real processes on loopback: Mosquitto, the service, and a plain paho client that listens and publishes."""

import json
import signal
import socket
import sqlite3
import subprocess
import sys
import threading
import time
from contextlib import closing
from pathlib import Path

import paho.mqtt.client as mqtt

ROOT = Path(__file__).resolve().parents[2]
SKF = [sys.executable, "-m", "skf_monitor"]


def eventually(condition, seconds=60):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, "timed out"
        time.sleep(0.02)
    return found


def skf(*arguments, cwd=None):
    return subprocess.run([*SKF, *map(str, arguments)], capture_output=True, text=True, timeout=300, cwd=cwd)


def query(path, sql):
    with closing(sqlite3.connect(path)) as db:
        return db.execute(sql).fetchall()


def payloads_of(record):
    """Default payloads for rows of the simulated dam, made without the product's publisher."""
    return [
        {"time": row.Index.isoformat(), "level": row.level, "temperature": row.temperature}
        | ({"value": row.displacement} if row.displacement == row.displacement else {})
        for row in record.itertuples()
    ]


class Mosquitto:
    """While stopped it keeps its port bound, so that a client which tries it can reach nothing else."""

    def __init__(self, program, folder):
        self._program, self._config = program, folder / "mosquitto.conf"
        self._process = None
        self.port = 0
        self._reserve()

    def _reserve(self):
        self._reservation = socket.socket()
        self._reservation.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        self._reservation.bind(("127.0.0.1", self.port))
        self.port = self._reservation.getsockname()[1]

    def start(self, settings="allow_anonymous true"):
        # Started as root, Mosquitto would otherwise become a user who cannot read the test's files.
        self._config.write_text(f"listener {self.port} 127.0.0.1\nuser root\nset_tcp_nodelay true\n{settings}\n")
        self._reservation.close()
        self._process = subprocess.Popen([self._program, "-c", self._config], stderr=subprocess.DEVNULL)
        eventually(self._listening, 10)

    def _listening(self):
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", self.port)) == 0

    def stop(self):
        if self._process:
            self._process.kill()
            self._process.wait()
            self._process = None
            self._reserve()

    def close(self):
        self.stop()
        self._reservation.close()


class Client:
    def __init__(self, port):
        self._heard = []
        subscribed = threading.Event()
        self._client = mqtt.Client(mqtt.CallbackAPIVersion.VERSION2)
        self._client.on_message = lambda _c, _d, message: self._heard.append((message.topic, message.payload))
        self._client.on_subscribe = lambda *_: subscribed.set()
        self._client.connect("127.0.0.1", port)
        self._client.subscribe("skf/#", 1)
        self._client.loop_start()
        assert subscribed.wait(10)

    def send(self, messages, topic="dam/cb2", retain=False):
        for message in messages:
            payload = message if isinstance(message, bytes) else json.dumps(message)
            sent = self._client.publish(topic, payload, qos=1, retain=retain)
        sent.wait_for_publish(30)

    def heard(self, ending):
        return [json.loads(payload) for topic, payload in list(self._heard) if topic == f"skf/upper/{ending}"]

    def wait_for(self, ending, count):
        eventually(lambda: len(self.heard(ending)) >= count)
        return self.heard(ending)

    def close(self):
        self._client.disconnect()
        self._client.loop_stop()


class Service:
    """`skf-monitor run` on a site with one sensor."""

    def __init__(self, folder, port, model):
        self.site_file, self.store, self._log = folder / "site.toml", folder / "site.db", folder / "run.log"
        self._port = port
        self.process = None
        model.save(folder / "cb2.toml")
        self.configure()

    def configure(self, topic="dam/cb2", protocol="5"):
        self.site_file.write_text(
            f'name = "upper"\n[broker]\nhost = "127.0.0.1"\nport = {self._port}\nprotocol = "{protocol}"\n'
            f'[store]\npath = "site.db"\n[[sensors]]\nname = "cb2"\ntopic = "{topic}"\nmodel = "cb2.toml"\n'
        )

    @property
    def log(self):
        return self._log.read_text()

    def start(self, until="Connected to"):
        with self._log.open("w") as log:
            self.process = subprocess.Popen([*SKF, "run", self.site_file], stderr=log)
        self.wait_for_log(until)

    def wait_for_log(self, text):
        eventually(lambda: text in self.log or self.process.poll() is not None, 180)
        assert text in self.log

    def stop(self, number=signal.SIGTERM):
        self.process.send_signal(number)
        return self.process.wait(30)

    def close(self):
        if self.process:
            self.stop(signal.SIGKILL)
