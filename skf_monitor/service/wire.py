"""The JSON that the service sends."""

import json
from collections.abc import Mapping
from typing import Any

from pydantic_core import to_json

SCHEMA = 1
_ENCODER = json.JSONEncoder(separators=(",", ":"), allow_nan=False)


def encode(fields: Mapping[str, Any]) -> str:
    """A message from the service, with its format version."""
    return _ENCODER.encode({"schema": SCHEMA, **fields})


def encode_estimate(fields: Mapping[str, Any]) -> str:
    """As `encode`, with null for a number that is not finite. The standard library is slow at writing floats."""
    return to_json({"schema": SCHEMA, **fields}, inf_nan_mode="null").decode()
