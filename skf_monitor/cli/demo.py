"""`skf-monitor demo`."""

import logging
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from skf_monitor.cli._live import service_log, stop_signals
from skf_monitor.cli._terminal import console, printable

if TYPE_CHECKING:
    from skf_monitor.bdlm.model import Model
    from skf_monitor.service.demo import Watcher
    from skf_monitor.service.site import Site

_WATCHABLE_RATE = 50.0
_STYLES = {"alert": "bold red", "watch": "yellow"}


def command(
    exit_: Annotated[bool, typer.Option("--exit", help="Stream at full speed, and exit when done.")] = False,
    output: Annotated[Path, typer.Option("--output", "-o", metavar="DIR", help="Folder for the results.")] = Path(
        "skf-demo"
    ),
) -> None:
    """Stream a simulated dam through a built-in broker and the live service."""
    say = console(stderr=True)
    say.soft_wrap = True
    say.print("All data in this demo are simulated: a dam's pendulum, with reservoir level and temperature.")
    output.mkdir(parents=True, exist_ok=True)

    from rich.progress import Progress

    from skf_monitor.service import demo
    from skf_monitor.service.mqtt.embedded import embedded_broker
    from skf_monitor.service.mqtt.publisher import Rows, model_keys, play

    say.print("Fitting a model to 2018-2021. The first run on a machine also compiles the filter.")
    with Progress(console=say, transient=True, disable=not say.is_terminal) as bar:
        task = bar.add_task("Fitting", total=None)
        model, live = demo.fit_simulated_dam(lambda done, total: bar.update(task, completed=done, total=total))

    with service_log(logging.WARNING), embedded_broker() as broker:
        site = demo.write_site(output, model, broker)
        topic = site.sensor(demo.SENSOR).topic
        with demo.watched_service(site, _show) as watcher:
            say.print(f"Streaming {len(live)} daily readings to {topic} on {broker.address}. The limit is 4 mm.")
            say.print("Hidden in them: a lone spike on 2022-06-15, and a step of +6 mm on 2023-03-12.\n")
            rows, rate = Rows(live, model_keys(model)), None if exit_ else _WATCHABLE_RATE
            play(rows, broker, topic, site=site.name, rate=rate, progress=lambda _: watcher.listen(0))
            _report(site, model, watcher, output / "report.html")
            say.print(f"\nReport: {printable(str(output / 'report.html'))}")
            say.print(f"Estimates: skf-monitor export {printable(str(output / demo.SITE_FILE))} {demo.SENSOR}")
            if not exit_:
                with stop_signals() as stopping:
                    say.print(f"The service is still listening on {broker.address} (MQTT 3.1.1). Ctrl-C stops it.")
                    while not stopping():
                        watcher.listen(0.1)


def _show(alert: dict[str, Any]) -> None:
    line = f"{alert['time'][:10]}  {alert['level'].upper():5}  {alert['state']:7}  {alert['message']}"
    console().print(printable(line), style=_STYLES.get(alert["level"]), soft_wrap=True)


def _report(site: "Site", model: "Model", watcher: "Watcher", path: Path) -> None:
    """Report what the service stored, once each of its alerts has come through the broker."""
    from skf_monitor.service.demo import SENSOR
    from skf_monitor.service.store.history import open_history
    from skf_monitor.web.report import write_report

    with open_history(site.store.path) as history:
        result = history.result(SENSOR, model)
    watcher.wait_for_alerts(len(result.alerts))
    write_report(result, path, source="simulated_dam.csv (simulated data), streamed over MQTT")
