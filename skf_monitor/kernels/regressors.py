"""The observation row C: regressors held, lagged and raised to powers, and periodic patterns."""

import math
from typing import NamedTuple

import numpy as np

from skf_monitor.kernels.jit import entry, inner

DAY = 86_400e9
NO_TIME = np.iinfo(np.int64).min

FIXED, POWER, LAG, WAVE = range(4)

# `factor` is the entry itself (FIXED), the exponent (POWER), the half-life (LAG) or cycles a day (WAVE).
# `centre` is the phase of a WAVE, in cycles.
FEATURE = np.dtype(
    [("kind", "i8"), ("input", "i8"), ("factor", "f8"), ("floor", "f8"), ("centre", "f8"), ("scale", "f8")]
)
INPUT = np.dtype([("low", "f8"), ("high", "f8"), ("max_age", "f8"), ("stale_variance", "f8")])


class Regressors(NamedTuple):
    features: np.ndarray  # (n,) FEATURE
    inputs: np.ndarray  # (inputs,) INPUT
    seen: np.ndarray  # (inputs,) when each last had a value
    values: np.ndarray  # (n,) each feature's held or averaged input; NaN before the first


@inner
def take_inputs(r: Regressors, time: int, given: np.ndarray) -> None:
    for k in range(len(r.inputs)):
        if r.inputs[k].low <= given[k] <= r.inputs[k].high:
            for i in range(len(r.features)):
                feature = r.features[i]
                if feature.input == k:
                    if feature.kind == LAG and feature.factor > 0 and r.seen[k] != NO_TIME:
                        share = -math.expm1(-math.log(2.0) * (time - r.seen[k]) / (DAY * feature.factor))
                        r.values[i] += share * (given[k] - r.values[i])
                    else:
                        r.values[i] = given[k]
            r.seen[k] = time


@inner
def fill_row(r: Regressors, time: int, C: np.ndarray) -> tuple[bool, float]:
    """Set C for `time`. Returns whether a regressor is stale, and the variance that this adds to the reading."""
    for i in range(len(r.features)):
        feature = r.features[i]
        if feature.kind == FIXED:
            C[i] = feature.factor
        elif feature.kind == WAVE:
            C[i] = math.cos(2 * math.pi * ((time / DAY * feature.factor - feature.centre) % 1.0))
        elif math.isnan(r.values[i]):
            C[i] = 0.0
        else:
            scaled = (max(r.values[i], feature.floor) - feature.centre) / feature.scale
            C[i] = scaled ** int(feature.factor) if feature.kind == POWER else scaled
    stale, variance = False, 0.0
    for k in range(len(r.inputs)):
        if r.seen[k] == NO_TIME or (time - r.seen[k]) / DAY > r.inputs[k].max_age:
            stale = True
            variance += r.inputs[k].stale_variance
    return stale, variance


@entry
def design_rows(r: Regressors, times: np.ndarray, given: np.ndarray, C: np.ndarray, stale: np.ndarray) -> None:
    """C (rows, n) and the variance from stale regressors (rows,), for `given` of (rows, inputs)."""
    for row in range(len(times)):
        take_inputs(r, times[row], given[row])
        stale[row] = fill_row(r, times[row], C[row])[1]
