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
        self._complaint = ("", 0.0)

    def run(self) -> None:
        pause = _SHORTEST_PAUSE
        while not self._stopping():
            began = monotonic()
            try:
                with Connection(self._site.broker, self._site.client_id, will=self._status("lost")) as connection:
                    self._join(connection)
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

    def _join(self, connection: Connection) -> None:
        wanted = sorted({sensor.topic for sensor in self._site.sensors})
        earlier = self._store.setting("topics")
        gap = earlier is not None and not connection.session_present
        if gap:
            log.warning(
                "The broker has lost this service's session. Readings sent while the service was away are missing."
            )
        # The session outlives edits of the site file, so the store remembers what may be subscribed.
        connection.unsubscribe(sorted(set(earlier or ()) - set(wanted)))
        with self._store.transaction():
            self._store.put_setting("topics", wanted)
        refused = connection.subscribe(wanted)
        for topic in refused:
            log.error("The broker refused the subscription to %s. Check its access rules.", topic)
        connection.publish(*self._status(None, time=iso(time_ns()), session_lost=gap), retain=True)
        log.info("Connected to %s, and listening on %d topic(s).", connection.address, len(wanted) - len(refused))
        self._complaint = ("", 0.0)

    def _work(self, connection: Connection) -> None:
        outbox = Outbox(self._site.name, self._store, connection)
        while not self._stopping():
            messages = connection.receive(_TICK)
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
