"""Whether the model suits the record, in figures and in plain words."""

from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc

from skf_monitor.bdlm.model import YEAR, Model
from skf_monitor.bdlm.settings import Training

_LAGS = 20


class Whiteness(NamedTuple):
    p_value: float  # of the Ljung-Box test
    strongest: float  # the autocorrelation that is largest in size
    autocorrelations: np.ndarray  # from lag 1 on


def whiteness(z: np.ndarray) -> Whiteness:
    """Of standardised innovations, which a model that suits the record leaves uncorrelated."""
    z = z - z.mean()
    lags = np.arange(1, max(1, min(_LAGS, len(z) // 5)) + 1)
    r = np.array([z[lag:] @ z[:-lag] for lag in lags]) / (z @ z)
    statistic = len(z) * (len(z) + 2) * np.sum(r**2 / (len(z) - lags))
    return Whiteness(float(chdtrc(len(lags), statistic)), float(r[np.abs(r).argmax()]), r)


def coverage(z: np.ndarray) -> float:
    """The share of readings inside the 95% band."""
    return float(np.mean(np.abs(z) < 1.96))


def warnings_for(model: Model, training: Training, z: np.ndarray) -> list[str]:
    found = []
    days = (training.end - training.start).total_seconds() / 86400
    unit = f" {model.unit}" if model.unit else ""
    if not training.converged:
        found.append(
            "The fit did not converge: its starts end at different optima. Use a longer record, or fix some parameters."
        )
    if days < 0.95 * 2 * YEAR:
        found.append(
            f"The training covers {days:.3g} days. With less than two years, seasons and slow wander are poorly known, "
            "and false alerts may exceed the budget; fit again when there is more."
        )
    if training.whiteness < 0.001 and abs(training.autocorrelation) > 0.15:
        found.append(
            f"The model does not suit the record: its errors are correlated ({training.autocorrelation:+.2f}). "
            "A cause is missing; add a regressor such as level, temperature or rain."
        )
    if abs(training.coverage - 0.95) > 0.03 + 2 * np.sqrt(0.05 / len(z)):
        found.append(
            f"The model does not suit the record: {training.coverage:.0%} of the readings lie in its 95% band."
        )
    if np.mean(z**4) > 6 * np.mean(z**2) ** 2 or training.spike_count > 0.03 * training.readings:
        found.append(
            "The model does not suit the record: its errors come in bursts. Expect more watches than the budget."
        )
    if len(training.steps) > max(2, days / YEAR):
        found.append(
            f"The training holds {len(training.steps)} steps. Expect as many events, unless they are declared."
        )
    if model.limits.shift is not None and model.limits.shift < 2 * training.one_step_error:
        found.append(
            f"The limit of {model.limits.shift:g}{unit} is tight for a one-step error of {training.one_step_error:.2g}"
            f"{unit}: a movement will be well past it before it is detected."
        )
    return found
