"""`skf-monitor export`."""

import sys
from typing import Annotated

import typer

from skf_monitor._errors import InputError
from skf_monitor.cli._options import SiteFile


def command(
    site_file: SiteFile,
    sensor: Annotated[str, typer.Argument(metavar="SENSOR", help="The sensor's name in the site file.")],
) -> None:
    """Write a sensor's stored estimates as CSV on standard output."""
    from skf_monitor.records.csv_out import write_csv
    from skf_monitor.service.site import load_site
    from skf_monitor.service.store.history import open_history

    site = load_site(site_file)
    written = 0
    with open_history(site.store.path) as history:
        for frame in history.estimates(sensor):
            write_csv(frame, sys.stdout, header=not written)
            written += len(frame)
    # The name is checked last, so that a sensor which has left the site file can still be exported.
    if not written:
        topic = site.sensor(sensor).topic
        raise InputError(f'Sensor "{sensor}" has no readings in {site.store.path} yet. It listens on {topic}.')
