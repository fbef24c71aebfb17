"""Spikes and steps in the training period, by data snooping with all of its readings."""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter1d

from skf_monitor.bdlm.model import Model
from skf_monitor.detection.likelihood import UNKNOWN_STEP, Design, run_filters
from skf_monitor.kernels import batch

_MOST_STEPS = 30
_MOST_PASSES = 60


class Tests(NamedTuple):
    """One linear filter's view of a record. Each a / sqrt(b) is Baarda's w, and a / b the size."""

    errors: np.ndarray  # one step ahead
    sds: np.ndarray
    spike_a: np.ndarray
    spike_b: np.ndarray
    step_a: np.ndarray
    step_b: np.ndarray
    predicted: np.ndarray


class Flaws(NamedTuple):
    spikes: np.ndarray  # (rows,) bool
    steps: np.ndarray  # (rows,) bool, at the first reading after each

    def removed_from(self, design: Design, model: Model) -> Design:
        """The record without its spikes, and with the level free at its steps."""
        readings = design.readings.copy()
        readings[self.steps, batch.SHIFT_VARIANCE] += step_variance(model, design)
        return design._replace(y=np.where(self.spikes, np.nan, design.y), readings=readings)


def step_variance(model: Model, design: Design) -> float:
    low, high = np.nanquantile(design.y, [0.02, 0.98])
    return float(max(UNKNOWN_STEP * model.noise_sd / 10, high - low)) ** 2


def examine(normal: Model, design: Design) -> Tests:
    rows, n = design.C.shape
    trace = np.empty((rows, 1, batch.GAINS + n))
    filters = run_filters([normal], design, trace)
    sums, out = np.zeros((n + 2, n)), np.empty((rows, 4))
    batch.look_back(filters, design.dt, design.C, design.y, trace[:, 0], sums, out)
    predicted, sds = trace[:, 0, batch.PREDICTED], np.sqrt(trace[:, 0, batch.VARIANCE])
    return Tests(design.y - predicted, sds, out[:, 0], out[:, 1], out[:, 2], out[:, 3], predicted)


def snoop(normal: Model, design: Design, gross: np.ndarray, spike_w: float, step_w: float) -> Flaws:
    """Take out the worst spikes or the worst step and test again, until nothing passes the critical values."""
    flaws = Flaws(gross.copy(), np.zeros_like(gross))
    for _ in range(_MOST_PASSES):
        tests = examine(normal, flaws.removed_from(design, normal))
        spike = np.abs(tests.spike_a) / np.sqrt(np.maximum(tests.spike_b, 1e-300))
        testable = (tests.step_b > 1e-6 * np.median(tests.spike_b)) & ~flaws.spikes & ~flaws.steps
        testable[:3] = testable[-3:] = False  # There a step cannot be told from a spike.
        step = np.abs(tests.step_a) * testable / np.sqrt(np.maximum(tests.step_b, 1e-300))
        # A flaw raises the statistics around it too, so one pass takes only the strongest in each stretch.
        strongest = np.maximum(spike, step * (step > step_w))
        peaks = (spike > max(spike_w, strongest.max() / 4)) & (spike >= maximum_filter1d(strongest, 7))
        if peaks.any() and flaws.spikes.mean() < 0.2:
            flaws.spikes[peaks] = True
        elif step.max() > step_w and flaws.steps.sum() < _MOST_STEPS:
            flaws.steps[step.argmax()] = True
        else:
            break
    return flaws
