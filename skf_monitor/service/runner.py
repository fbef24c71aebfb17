"""The service's loop: connect, take a batch, commit, publish, acknowledge; and connect again, for ever."""

import logging
from collections.abc import Callable
from contextlib import suppress
from time import monotonic, sleep, time_ns

from skf_monitor._version import __version__
from skf_monitor.service import topics
from skf_monitor.service.connection import BrokerError, Connection
from skf_monitor.service.intake import Intake, compile_kernels, load_models
from skf_monitor.service.outbox import Outbox
from skf_monitor.service.payloads import encode, iso
from skf_monitor.service.site import Site
from skf_monitor.service.store import Store, open_store

log = logging.getLogger(__name__)

_TICK = 0.1
_SHORTEST_PAUSE, _LONGEST_PAUSE = 0.25, 5.0
_REMIND_EVERY = 300.0


def serve(site: Site, stopping: Callable[[], bool]) -> None:
    """Monitor the site until `stopping()` is true.

    An error from the store ends it with nothing acknowledged that was not committed, so a new start loses nothing.
    """
    models = load_models(site)
    with open_store(site.store.path) as store:
        log.info('Starting site "%s". The first start on a machine compiles the filter.', site.name)
        if site.web:
            log.warning("This version serves no web page; [web] has no effect.")
        compile_kernels(models.values())
        intake = Intake(site, models, store)
        _Service(site, store, intake, stopping).run()
        intake.save()
    log.info("Stopped.")


class _Service:
    def __init__(self, site: Site, store: Store, intake: Intake, stopping: Callable[[], bool]) -> None:
        self._site = site
        self._store = store
        self._intake = intake
        self._stopping = stopping
        self._topics = sorted({sensor.topic for sensor in site.sensors})
        self._complaint = ("", 0.0)

    def run(self) -> None:
        pause = _SHORTEST_PAUSE
        while not self._stopping():
            began = monotonic()
            try:
                with Connection(self._site.broker, self._site.client_id, will=self._status("lost")) as connection:
                    self._work(connection)
            except BrokerError as error:
                self._complain(str(error))
                # Only a connection that lasted resets the pause: two services with one client id evict each other.
                pause = _SHORTEST_PAUSE if monotonic() - began > 30 else min(2 * pause, _LONGEST_PAUSE)
                until = monotonic() + pause
                while monotonic() < until and not self._stopping():
                    sleep(_TICK)

    def _complain(self, text: str) -> None:
        said, when = self._complaint
        if text != said or monotonic() - when > _REMIND_EVERY:
            log.warning("%s Trying again until it works.", text)
            self._complaint = (text, monotonic())

    def _status(self, reason: str | None, **more: object) -> tuple[str, str]:
        state = {"site": self._site.name, "state": "offline" if reason else "online", "reason": reason}
        return topics.site_topic(self._site.name, "status"), encode({**state, "version": __version__, **more})

    def _subscribe(self, connection: Connection) -> bool:
        """Ask for the site's topics. Returns whether the broker had lost the session."""
        earlier = self._store.setting("topics")
        lost = earlier is not None and not connection.session_present
        if lost:
            log.warning("The broker has lost this service's session. Readings sent while it was away are missing.")
        # The session outlives edits of the site file, so the store remembers all that may still be subscribed.
        with self._store.transaction():
            self._store.put_setting("topics", sorted({*(earlier or ()), *self._topics}))
        connection.unsubscribe(sorted(set(earlier or ()) - set(self._topics)))
        connection.subscribe(self._topics)
        return lost

    def _go_online(self, connection: Connection, session_lost: bool) -> None:
        with self._store.transaction():
            self._store.put_setting("topics", self._topics)
        for topic in connection.refused:
            log.error("The broker refused the subscription to %s. Check its access rules.", topic)
        connection.publish(*self._status(None, time=iso(time_ns()), session_lost=session_lost), retain=True)
        heard = len(self._topics) - len(connection.refused)
        log.info("Connected to %s, and listening on %d topic(s).", connection.address, heard)
        self._complaint = ("", 0.0)

    def _work(self, connection: Connection) -> None:
        session_lost, online = self._subscribe(connection), False
        outbox = Outbox(self._site.name, self._store, connection)
        while not self._stopping():
            messages = connection.receive(_TICK)
            if not online and connection.settled:
                self._go_online(connection, session_lost)
                online = True
            replies = self._intake.take(messages)
            outbox.send()
            for topic, payload in replies:
                connection.offer(topic, payload)
            connection.ack(messages)
            outbox.forget_confirmed()
        # Whatever is unconfirmed or unacknowledged at this point is sent again after the next start.
        with suppress(BrokerError):
            connection.publish(*self._status("stopped", time=iso(time_ns())), retain=True)
            connection.disconnect()
        outbox.forget_confirmed()
