"""Model files: versioned TOML that reads back exactly."""

import os
import textwrap
import tomllib
from os import PathLike
from pathlib import Path
from typing import Any, cast

import tomlkit
from tomlkit.items import Item

from skf_monitor._bundled import bundled
from skf_monitor._errors import InputError
from skf_monitor._toml import read_toml
from skf_monitor.bdlm.model import FORMAT, Model
from skf_monitor.bdlm.validation import validated

_NOTES = {
    "step": "days; every phi, probability and component sd is for one such step",
    "limits": "in the reading's unit: shift, rate (a year), low, high",
    "initial": "where a record that begins before the end of training starts",
    "training": "what the fit found; for the reader only",
    "state": "where later readings continue; delete this table after adding or removing a component",
}
_QUIET_ZEROS = ("level_sd", "level_jump", "trend_jump", "usual_sd")


def load_model(path: str | PathLike[str]) -> Model:
    """Read a model file. The bare file name of a shipped model, such as `nguyen_goulet_2017.toml`, works anywhere."""
    return model_from(read_toml(locate(path), "model file"), str(path))


def locate(path: str | PathLike[str]) -> Path:
    """`path`, or the shipped model of that bare name where no such file exists."""
    path = Path(path)
    shipped = bundled("models", path.name).with_suffix(".toml")
    return shipped if not path.is_file() and len(path.parts) == 1 and shipped.is_file() else path


def parse_model(text: str, place: str = "The model") -> Model:
    try:
        return model_from(tomllib.loads(text), place)
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{place} is not valid TOML: {error}.") from None


def model_from(fields: dict[str, Any], place: str) -> Model:
    check_format(fields, place)
    if "template" in fields:
        raise InputError(f"{place} is a template, not a model. Make a model from it: skf-monitor fit --template ...")
    return validated(Model, fields, place)


def check_format(fields: dict[str, Any], place: str) -> None:
    version = fields.get("format")
    if version is None:
        raise InputError(f'{place} is not a model file: it has no line "format = {FORMAT}". Make one with "fit".')
    if isinstance(version, int) and version > FORMAT:
        raise InputError(f"{place} has format {version}, and this release reads up to {FORMAT}. Upgrade skf-monitor.")


def format_model(model: Model) -> str:
    fields = _pruned(model.model_dump(exclude_none=True))
    if model.sd_column is None and model.sd_scale == 1:
        del fields["sd_scale"]
    if model.state:
        lines = textwrap.wrap(model.state.packed, 116, break_on_hyphens=False)
        fields["state"]["packed"] = tomlkit.string("\n".join(["", *lines, ""]), literal=True, multiline=True)
    document = tomlkit.document()
    document.update(fields)
    for key, note in _NOTES.items():
        if key in document:
            cast(Item, document.item(key)).comment(note)
    return tomlkit.dumps(document)


def _pruned(value: Any) -> Any:
    """Leave out what is empty, but for the limits, which users look for."""
    if isinstance(value, dict):
        kept = {key: _pruned(item) for key, item in value.items() if not (key in _QUIET_ZEROS and item == 0)}
        return {key: item for key, item in kept.items() if item not in ({}, []) or key == "limits"}
    if isinstance(value, tuple | list):
        return [_pruned(item) for item in value]
    return value


def write_whole(path: str | PathLike[str], text: str) -> None:
    path = Path(path)
    draft = path.with_name(f".{path.name}.{os.getpid()}.tmp")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with draft.open("w", encoding="utf-8", newline="\n") as file:
            file.write(text)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    except OSError as error:
        if draft.exists():
            draft.unlink()
        raise InputError(f"Cannot write {path}: {error.strerror}.") from None
