"""The site file: which sensors to watch, on which broker, and where to keep their state."""

from collections import Counter
from difflib import get_close_matches
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationError,
    ValidationInfo,
    model_validator,
)

from skf_monitor._errors import InputError
from skf_monitor._toml import read_toml
from skf_monitor.service import topics

FORMAT = 1
_MOST_PROBLEMS = 8


def _beside_site_file(text: object, info: ValidationInfo) -> Path:
    if not isinstance(text, str) or not text.strip():
        raise ValueError("must be a file's path, in quotes")
    if not text.isprintable():
        raise ValueError('contains a control character; write paths with "/", since a backslash starts an escape')
    return Path((info.context or {}).get("folder", "."), text.replace("\\", "/"))


def _check_host(host: str) -> str:
    host = topics.check_text(host.strip(), 253)
    if "/" in host or " " in host or host.count(":") == 1:
        raise ValueError('must be a bare name or address, such as "127.0.0.1"; the port is a setting of its own')
    return host


def _check_port(port: object) -> int:
    if not (str(port).strip().isdecimal() and 1 <= int(str(port)) <= 65535):
        raise ValueError("must be a whole number from 1 to 65535")
    return int(str(port))


_Name = Annotated[str, AfterValidator(topics.check_name)]
_Host = Annotated[str, AfterValidator(_check_host)]
_Port = Annotated[int, BeforeValidator(_check_port)]
_Path = Annotated[Path, BeforeValidator(_beside_site_file)]


class _Table(BaseModel):
    model_config = ConfigDict(frozen=True)

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, table: Any) -> Any:
        for key in table if isinstance(table, dict) else ():
            if key not in cls.model_fields:
                near = get_close_matches(key.casefold(), cls.model_fields, n=1)
                hint = f'Did you mean "{near[0]}"?' if near else f"Its settings are: {', '.join(cls.model_fields)}."
                raise ValueError(f'has no setting "{key}". {hint}')
        return table


class Broker(_Table):
    host: _Host
    port: _Port = 1883
    protocol: Annotated[Literal["5", "3.1.1"], BeforeValidator(str)] = "5"
    client_id: Annotated[str, AfterValidator(topics.check_text)] | None = None

    @property
    def address(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"


class StoreSettings(_Table):
    path: _Path


class Web(_Table):
    host: _Host = "127.0.0.1"
    port: _Port = 8080


class Sensor(_Table):
    name: _Name
    topic: Annotated[str, AfterValidator(topics.check_filter)]
    model: _Path


class Site(_Table):
    format: int = FORMAT
    name: _Name
    broker: Broker
    store: StoreSettings
    web: Web | None = None
    sensors: list[Sensor] = Field(min_length=1)

    @model_validator(mode="after")
    def _check_sensors(self) -> Self:
        name, count = Counter(sensor.name for sensor in self.sensors).most_common(1)[0]
        if count > 1:
            raise ValueError(f'has {count} sensors named "{name}". Give each its own name.')
        for sensor in self.sensors:
            if topics.hears_site(sensor.topic, self.name):
                raise ValueError(
                    f'gives sensor "{sensor.name}" the topic "{sensor.topic}", on which the service would hear its '
                    "own messages. Choose a narrower topic."
                )
        return self

    @property
    def client_id(self) -> str:
        return self.broker.client_id or f"skf-monitor-{self.name}"

    def sensor(self, name: str) -> Sensor:
        by_name = {sensor.name: sensor for sensor in self.sensors}
        if name in by_name:
            return by_name[name]
        near = get_close_matches(name, by_name, n=5, cutoff=0.0)
        listed = ", ".join(f'"{other}"' for other in near) + (" and others" if len(by_name) > len(near) else "")
        raise InputError(f'Site "{self.name}" has no sensor "{name}". Its sensors are: {listed}.')


def load_site(path: str | Path) -> Site:
    """Read and check a site file. Paths in the result no longer depend on the working directory."""
    path = Path(path)
    table = read_toml(path, "site file")
    if table.get("format", FORMAT) != FORMAT:
        raise InputError(f"{path} has format {table['format']!r}; this version reads {FORMAT}. Upgrade skf-monitor.")
    try:
        return Site.model_validate(table, context={"folder": path.absolute().parent})
    except ValidationError as error:
        raise InputError(explain(error, str(path))) from None


def explain(error: ValidationError, place: str) -> str:
    """One line for each problem that pydantic found."""
    lines = [f"{place}: {_describe(problem)}" for problem in error.errors()[:_MOST_PROBLEMS]]
    if error.error_count() > _MOST_PROBLEMS:
        lines.append(f"... and {error.error_count() - _MOST_PROBLEMS} more problems.")
    return "\n".join(lines)


def _describe(problem: Any) -> str:
    where = "".join(f" (entry {part + 1})" if isinstance(part, int) else f".{part}" for part in problem["loc"])
    where = where.removeprefix(".") or "the file"
    cause = {
        "missing": "is missing. Add it",
        "model_type": "must be a table, under a heading in square brackets",
        "list_type": "must be written as one [[sensors]] table for each sensor, with double brackets",
        "too_short": "is empty. Add a [[sensors]] table with name, topic and model",
        "string_type": "must be text, in quotes",
        "value_error": problem["msg"].removeprefix("Value error, "),
    }.get(problem["type"], problem["msg"].replace("Input should", "must"))
    found = problem["input"]
    shown = "" if isinstance(found, dict | list) else f" (found {found!r:.80})"
    return f"{where} {cause}{shown}" + ("" if cause[-1] in ".?" else ".")
