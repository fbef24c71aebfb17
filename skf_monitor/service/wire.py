"""The JSON that the service sends."""

import json
from collections.abc import Mapping
from typing import Any

SCHEMA = 1
_ENCODER = json.JSONEncoder(separators=(",", ":"), allow_nan=False)


def encode(fields: Mapping[str, Any]) -> str:
    """A message from the service, with its format version."""
    return _ENCODER.encode({"schema": SCHEMA, **fields})
