"""The arrays that make up one monitor."""

from typing import NamedTuple

import numpy as np

from skf_monitor.kernels.hypotheses import Bank
from skf_monitor.kernels.regressors import Regressors
from skf_monitor.kernels.switching import Filters


def _record(integers: str, floats: str) -> np.dtype:
    return np.dtype([(name, "i8") for name in integers.split()] + [(name, "f8") for name in floats.split()])


# Detection settings and limits. Durations are in days, `rate` is a day, and a limit that is off is infinite.
SETTINGS = _record(
    "adapt confirm stuck accelerates",
    "gate critical critical_slow margin threshold warm_up horizon shift rate low high deadband usual_sd usual_variance",
)

# `time` is the last row's, and `filter_time` that of the last reading that the linear filter used.
# `anchor` says that the next reading sets the level.
# `held` counts the suspect readings that wait for a verdict, the first from `run_start`.
# `tracking` says that the best hypothesis of kind `kind` is taken as true but not yet adapted.
# `switched` counts readings with the switching filter's probability over its threshold.
# `scatter` is the recent noise variance over the model's, and `jolts` marks which readings jumped.
# `doubt` is the variance of the lagged regressors' effect after a gap in them.
STATUS = _record(
    "started start_time time filter_time anchor held run_start tracking kind switched jolts repeats repeat_start",
    "scatter doubt last_innovation last_value p_anomaly",
)
FREE, FIRST_READING, REANCHOR = range(3)

# An event, and equally an alert record: a copy of the event at the time of a change.
# `opened` makes the id. A `resumed` event had closed and is open again. It may close from the time `quiet` on.
# `pieces` counts its adaptations. `latest` is the onset of its last hypothesis, and `evidence` that one's w² over the
# critical value. `adapted` and `jumped` number the readings of its last adaptation and its last released run.
# `reported` and `reported_kind` stand in its last record; `revised` counts the readings since the kind differs.
# An alert has `lapsed` once it is back under half the limit on its `side`.
EVENT = _record(
    "open opened time onset kind level state confirmed reason extrapolated resumed quiet "
    "pieces latest adapted jumped reported_kind revised side lapsed",
    "estimate sd rate limit p_anomaly reported evidence",
)
MOVEMENT, SPIKE, HIGH, LOW, STUCK = range(5)  # rows of `Monitor.events`
THRESHOLD, FROZEN = 4, 5  # kinds, after those of the hypotheses
WATCH, ALERT = range(2)
OPEN, UPDATED, CLOSED, ADAPTED = range(4)  # ADAPTED is a note for the smoother, and no alert record
NO_REASON, FADED, SETTLED, RETURNED, SUPERSEDED, ACCEPTED, MERGED, CLEARED = range(8)
MOST_RECORDS_A_ROW = 16

INTERVENTION = _record("time end accept", "size")

# Columns of `Monitor.held`; the reading's row of C follows.
VALUE, INNOVATION, VARIANCE, NOISE, ROW_START = range(5)

STATUSES = ("ok", "warm-up", "missing", "outlier", "stale", "stuck", "intervention", "extrapolated")
OK, WARM_UP, MISSING, SUSPECT, STALE, REPEATED, DECLARED, EXTRAPOLATED = range(8)


class Monitor(NamedTuple):
    switching: Filters
    linear: Filters  # the normal regime alone, after the three states of the open event's movement
    bank: Bank
    regressors: Regressors
    settings: np.ndarray  # (1,) SETTINGS
    status: np.ndarray  # (1,) STATUS
    events: np.ndarray  # (5,) EVENT
    interventions: np.ndarray  # INTERVENTION
    held: np.ndarray  # (3 confirm, ROW_START + n)
    held_times: np.ndarray  # (3 confirm,)
    C: np.ndarray  # (2, n): the observation row, and ones
    blocks: np.ndarray  # (components, 2): first and last state, counted without the movement
    restart_log_p: np.ndarray  # (R,) the regimes' log probabilities after an adaptation
    records: np.ndarray  # EVENT: the alert records that Python has not yet taken
    waiting: np.ndarray  # (1,) how many


class Scratch(NamedTuple):
    """Memory that holds nothing between rows, so that monitors share it."""

    switching: np.ndarray
    linear: np.ndarray
    work: np.ndarray
