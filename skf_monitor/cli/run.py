"""`skf-monitor run`."""

from pathlib import Path
from typing import Annotated

import typer

from skf_monitor.cli._live import service_log, stop_signals


def command(site_file: Annotated[Path, typer.Argument(metavar="SITE.toml", help="The site file.")]) -> None:
    """Monitor a site's sensors live over MQTT, until stopped."""
    with stop_signals() as stopping, service_log():
        import sqlite3

        from skf_monitor.service.site import load_site

        site = load_site(site_file)

        from skf_monitor.service.runner import serve

        try:
            serve(site, stopping)
        except sqlite3.DatabaseError as error:
            raise OSError(
                f"The store {site.store.path} failed: {error}. Readings that were not stored are still at the broker. "
                "Check the disk, then start again."
            ) from None
