"""`skf-monitor init`."""

import os
from pathlib import Path
from typing import Annotated

import typer

from skf_monitor._errors import InputError
from skf_monitor.cli._terminal import console, printable


def command(
    site_file: Annotated[Path, typer.Argument(metavar="SITE.toml", help="The file to write.")] = Path("site.toml"),
    name: Annotated[str, typer.Option(metavar="TEXT", help="The site's name in topics.")] = "my-dam",
    model: Annotated[
        list[Path] | None, typer.Option(metavar="MODEL.toml", help="Add a sensor named after this model. Repeatable.")
    ] = None,
    network: Annotated[
        list[Path] | None,
        typer.Option(metavar="NETWORK.toml", help="Add a geodetic network named after this file. Repeatable."),
    ] = None,
) -> None:
    """Write a commented site file to start from."""
    import tomllib

    from skf_monitor.bdlm.validation import validated
    from skf_monitor.service.site import Site
    from skf_monitor.service.site.starter import starter

    if site_file.is_dir():
        site_file /= "site.toml"
    if site_file.exists():
        raise InputError(f"{site_file} exists already. Edit it, or give another path.")
    models, networks = (
        {path.stem: Path(os.path.relpath(path, site_file.parent)).as_posix() for path in paths or []}
        for paths in (model, network)
    )
    if len(models | networks) < len(model or []) + len(network or []):
        raise InputError("Two files have the same file name, which would name two sensors or networks. Rename one.")
    text = starter(name, models, networks)
    validated(Site, tomllib.loads(text), "Options")
    site_file.parent.mkdir(parents=True, exist_ok=True)
    site_file.write_text(text, encoding="utf-8")
    todo = "topics" if models or networks else "sensors, whose models `skf-monitor fit` makes"
    hint = f"Wrote {site_file}. Set its broker and {todo}; then `skf-monitor run {site_file} --check`."
    console(stderr=True).print(printable(hint), soft_wrap=True)
