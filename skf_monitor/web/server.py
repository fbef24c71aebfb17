"""The service's HTTP server, in a thread beside the loop that takes readings."""

import logging
import socket
from collections.abc import Iterator
from contextlib import contextmanager
from threading import Thread

import uvicorn
from starlette.applications import Starlette

from skf_monitor._errors import InputError
from skf_monitor.service.health import Health
from skf_monitor.service.site import Site, Web
from skf_monitor.web import probes

log = logging.getLogger("skf_monitor.service")

_FINISH_WITHIN = 2


@contextmanager
def serving(site: Site, health: Health) -> Iterator[None]:
    """Serve the site's routes for the length of the block."""
    web = site.web or Web()
    app = Starlette(routes=probes.routes(site, health))
    config = uvicorn.Config(
        app, log_config=None, log_level="error", lifespan="off", ws="none", timeout_graceful_shutdown=_FINISH_WITHIN
    )
    server = uvicorn.Server(config)
    with _listen(web) as listener:
        thread = Thread(target=server.run, args=([listener],), name="web", daemon=True)
        thread.start()
        log.info("Serving /healthz and /metrics on %s, port %d.", web.host, web.port)
        try:
            yield
        finally:
            server.should_exit = True
            thread.join(2 * _FINISH_WITHIN)


def _listen(web: Web) -> socket.socket:
    """Bound here and not by uvicorn, so that a port in use stops the start with a message."""
    try:
        return socket.create_server((web.host, web.port), family=socket.AF_INET6 if ":" in web.host else socket.AF_INET)
    except OSError as error:
        cause = str(error.strerror).partition(" (while")[0]
        raise InputError(f"Cannot serve on {web.host}, port {web.port}: {cause}. Change it under [web].") from None
