"""Estimates and alert records as JSON takes them."""

from collections.abc import Mapping
from datetime import datetime
from math import isfinite
from typing import Any

import numpy as np
import pandas as pd

from skf_monitor.detection.times import iso


def jsonable(fields: Mapping[str, Any]) -> dict[str, Any]:
    """The same fields with ISO times ending in Z, plain numbers, and None for NaN."""
    return {key: _plain(value) for key, value in fields.items()}


def _plain(value: Any) -> Any:
    if isinstance(value, float):
        return float(value) if isfinite(value) else None
    if value is pd.NaT:
        return None
    if isinstance(value, datetime):
        return iso(value)
    return value.item() if isinstance(value, np.generic) else value
