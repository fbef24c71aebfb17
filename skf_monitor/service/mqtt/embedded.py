"""A broker inside this process, for the demo only: amqtt speaks just MQTT 3.1.1 and does not redeliver."""

import asyncio
import logging
import socket
from collections.abc import Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
from threading import Event

from amqtt.broker import Broker as Amqtt

from skf_monitor.service.site import Broker

_LOOPBACK = "127.0.0.1"


@contextmanager
def embedded_broker() -> Iterator[Broker]:
    """Run a broker on a free loopback port, and yield the settings that reach it."""
    for chatty in ("amqtt", "transitions"):
        logging.getLogger(chatty).setLevel(logging.ERROR)
    with socket.create_server((_LOOPBACK, 0)) as probe:
        port = probe.getsockname()[1]
    started: Future[None] = Future()
    finished = Event()
    with ThreadPoolExecutor(1, "broker") as thread:
        running = thread.submit(asyncio.run, _serve(port, started, finished))
        try:
            wait([started, running], return_when=FIRST_COMPLETED)
            if running.done():
                running.result()
            yield Broker(host=_LOOPBACK, port=port, protocol="3.1.1")
        finally:
            finished.set()


async def _serve(port: int, started: Future[None], finished: Event) -> None:
    broker = Amqtt(
        {
            "listeners": {"default": {"type": "tcp", "bind": f"{_LOOPBACK}:{port}"}},
            "plugins": {"amqtt.plugins.authentication.AnonymousAuthPlugin": {"allow_anonymous": True}},
        }
    )
    await broker.start()
    started.set_result(None)
    await asyncio.to_thread(finished.wait)
    await broker.shutdown()
