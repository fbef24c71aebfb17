"""Critical values and the switch, set by simulating the monitor on the sensor's own noise."""

from collections.abc import Collection, Mapping
from math import ceil, exp, log, sqrt

import numpy as np
from scipy.special import logit, ndtri

from skf_monitor.bdlm.components import Autoregressive, Harmonic
from skf_monitor.bdlm.model import YEAR, Model
from skf_monitor.detection.engine import Engine
from skf_monitor.detection.likelihood import design_of, normal_regime, run_filters
from skf_monitor.detection.rows import Rows
from skf_monitor.detection.times import EARLIEST
from skf_monitor.kernels.monitor import P_SWITCH
from skf_monitor.kernels.regressors import DAY

_STREAMS = 4
_MOST_ROWS = 40_000  # a stream
_TAIL = 40  # peaks that the extrapolation rests on
_BLOCK = 10  # readings
# Shares of the false-alert budget.
_TESTS_SHARE, _SWITCH_SHARE, _GATE_SHARE = 0.8, 0.2, 0.5


def calibrated(model: Model, residuals: np.ndarray, doubts: Mapping[str, float], fixed: Collection[str]) -> Model:
    """The model with a gate, a critical value and a switch probability that keep to its false-alert budget.

    `residuals` are the training's standardised innovations. `doubts` are higher values of noise parameters that the
    training does not rule out: the simulated sensor has these, while the monitor believes the fitted ones.
    """
    budget = model.detection.false_alerts
    detection = model.detection.model_dump()
    if detection["gate"]:
        detection["gate"] = round(max(3.5, -float(ndtri(min(0.5, _GATE_SHARE * budget * model.step / YEAR / 2)))), 2)
    listening = {"critical": 1e6, "threshold": 1.0, "stuck": None, "warm_up": 50 * model.step}
    noise = _noise_model(model).replace(detection=detection | listening)
    times, readings = _simulated(normal_regime(noise).with_parameters(doubts), residuals)
    w, odds = [], []
    for y in readings.T:
        out = Engine(noise).run(times, np.column_stack([y, np.full_like(y, np.nan)]))[0]
        used = out[~np.isnan(out[:, -1])]
        w.append(used[:, -1])
        odds.append(logit(np.clip(used[:, P_SWITCH], 1e-300, 1 - 1e-15)))
    years = sum(map(len, w)) * model.step / YEAR
    squares = np.concatenate(w) ** 2
    detection["critical"] = round(sqrt(max(9.0, _rare_level(squares, 0.5, years * budget * _TESTS_SHARE))), 2)
    model = model.replace(detection=detection)

    # The odds of a switch are in proportion to its prior probability.
    entries = [f"{s.name}.probability" for s in model.switches if s.origin == model.regimes[0].name]
    if entries and not set(entries) & set(fixed) and detection["threshold"] < 1:
        level = _rare_level(np.concatenate(odds), 0.8, years * budget * _SWITCH_SHARE)
        factor = exp(min(logit(detection["threshold"]) - level, log(10)))
        model = model.with_parameters({n: min(model.parameters[n] * factor, 0.01) for n in entries})
    return model


def _noise_model(model: Model) -> Model:
    """The model without what regressors and patterns explain, which takes no part in the noise."""
    return model.replace(
        components=[c for c in model.components if isinstance(c, Harmonic | Autoregressive)],
        regimes=[r.model_dump(exclude={"initial_mean", "initial_variance"}) for r in model.regimes],
        initial={"mean": {"level": 0.0}},
        inputs={},
        limits={},
        fitting={},
        interventions=(),
        state=None,
    )


def _simulated(sensor: Model, residuals: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Up to a century a stream. Blocks of the residuals keep their tails and their noisy spells."""
    rng = np.random.default_rng(0)
    rows = min(_MOST_ROWS, int(100 * YEAR / sensor.step))
    times = EARLIEST + round(sensor.step * DAY) * np.arange(1, rows + 1)
    blocks = _STREAMS, ceil(rows / _BLOCK), 1
    picks = (rng.integers(len(residuals), size=blocks) + np.arange(_BLOCK)) % len(residuals)
    draws = (residuals[picks] * rng.choice([-1.0, 1.0], blocks)).reshape(_STREAMS, -1)[:, :rows]
    # A record shows only so much of its tails; a Gaussian share lets the simulation go past them.
    draws = np.ascontiguousarray((sqrt(0.75) * draws + 0.5 * rng.normal(size=draws.shape)).T)
    design = design_of(sensor, Rows(times, np.zeros((rows, 2)) + np.array([0.0, np.nan])))
    run_filters([sensor] * _STREAMS, design, draws=draws)
    return times, draws


def _rare_level(statistic: np.ndarray, calm: float, allowed: float) -> float:
    """The level that `allowed` excursions would pass. One ends when the statistic falls to its `calm` quantile.

    The peaks of w², and of log odds, have an exponential tail, so the highest of them give rarer levels too.
    """
    ends = np.flatnonzero(statistic <= np.quantile(statistic, calm))
    peaks = np.sort(np.maximum.reduceat(statistic, ends))[::-1]
    count = min(max(_TAIL, ceil(2 * allowed)), len(peaks) - 1)
    return float(peaks[count] + np.mean(peaks[:count] - peaks[count]) * log(count / allowed))
