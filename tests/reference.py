"""The switching Kalman filter as the paper writes it: dense covariances and plain NumPy. Slow and obvious."""

from itertools import product

import numpy as np
from scipy.linalg import block_diag, fractional_matrix_power
from scipy.special import logsumexp


def baseline_matrices(model, regime, switch, dt):
    order = ["level", "trend", "acceleration"].index(regime.baseline)
    A = np.array([[1, dt, dt**2 / 2], [0, 1, dt], [0, 0, 1.0]])
    A[:, order + 1 :] = 0
    sd = regime.sd if switch is None or switch.sd is None else switch.sd
    if switch is not None and switch.trend_sd is not None and order == 2:
        Q = np.diag([sd**2 * dt**5 / 20, switch.trend_sd**2 * dt**3 / 3, sd**2 * dt])
    elif switch is not None and switch.trend_sd is not None and order == 1:
        Q = np.diag([sd**2 * dt**3 / 3, switch.trend_sd**2 * dt, 0])
    elif model.noise == "discrete":
        g = [[1, 0, 0], [dt**2 / 2, dt, 0], [dt**2 / 2, dt, 1]][order]
        Q = sd**2 * dt / model.step * np.outer(g, g)
    else:
        whole = [[dt**5 / 20, dt**4 / 8, dt**3 / 6], [dt**4 / 8, dt**3 / 3, dt**2 / 2], [dt**3 / 6, dt**2 / 2, dt]]
        Q = np.zeros((3, 3))
        Q[: order + 1, : order + 1] = sd**2 * np.array(whole)[2 - order :, 2 - order :]
    Q[0, 0] += regime.level_sd**2 * dt
    if switch is not None:
        Q += np.diag([switch.level_jump**2, switch.trend_jump**2 * (order > 0), 0])
    return A, Q


def matrices(model, origin, to, dt):
    switch = next((s for s in model.switches if (s.origin, s.to) == (origin.name, to.name)), None)
    blocks, r = [baseline_matrices(model, to, switch, dt)], dt / model.step
    for c in model.ordered_components:
        if c.kind == "harmonic":
            cos, sin = np.cos(2 * np.pi * dt / c.period), np.sin(2 * np.pi * dt / c.period)
            blocks.append(([[cos, sin], [-sin, cos]], c.sd**2 * r * np.eye(2)))
        elif c.kind == "ar":
            growth = r if model.noise == "discrete" else (1 - c.phi ** (2 * r)) / (1 - c.phi**2)
            blocks.append((c.phi**r, c.sd**2 * growth))
        else:
            blocks.append((np.eye(len(c.states)), c.sd**2 * r * np.eye(len(c.states))))
    return block_diag(*(A for A, _ in blocks)), block_diag(*(Q for _, Q in blocks))


def observation_rows(model, record):
    days = np.array([time.value for time in record.index]) / 86400e9
    ones = np.ones(len(record))
    columns = [ones, 0 * ones, 0 * ones]
    for c in model.ordered_components:
        if c.kind in ("harmonic", "ar"):
            columns += [ones, 0 * ones][: len(c.states)]
        elif c.kind == "periodic":
            for order in range(c.first, c.last + 1):
                columns += [wave(2 * np.pi * order * days / c.period) for wave in (np.cos, np.sin)]
        elif c.kind == "polynomial":
            held = record[model.inputs[c.input].column].ffill().clip(lower=c.floor)
            columns += [((held - c.centre) / c.scale) ** k for k in range(1, c.degree + 1)]
        else:
            scaled = (record[model.inputs[c.input].column] - c.centre) / c.scale
            for power, half_life in product(range(1, c.degree + 1), c.half_lives):
                average, last, lagged = 0.0, None, []
                for day, value in zip(days, scaled**power, strict=True):
                    if not np.isnan(value):
                        kept = 0.5 ** ((day - last) / half_life) if last is not None and half_life else 0
                        average, last = kept * average + (1 - kept) * value, day
                    lagged.append(average)
                columns.append(lagged)
    return np.nan_to_num(np.column_stack(columns))


def switching_filter(model, record):
    """Log-likelihood, and for each row the regimes' probabilities, the mixture's mean and its covariance.

    The model must give every initial mean and variance.
    """
    regimes, names = model.regimes, model.state_names
    x = [np.array([(model.initial.mean | r.initial_mean)[name] for name in names]) for r in regimes]
    P = [np.diag([(model.initial.variance | r.initial_variance)[name] for name in names]) for r in regimes]
    p = np.array([r.initial_probability for r in regimes])
    p = p / p.sum()
    steps = np.r_[model.step, (record.index[1:] - record.index[:-1]) / np.timedelta64(1, "D")]
    total, probabilities, means, covariances = 0.0, [], [], []
    count = range(len(regimes))
    for dt, C, y in zip(steps, observation_rows(model, record), record[model.column], strict=True):
        Z = fractional_matrix_power(model.transition_matrix(), dt / model.step).real
        log_M, filtered = np.log(Z * p[:, None] + 1e-300), {}
        for i in count:
            for j in count:
                A, Q = matrices(model, regimes[i], regimes[j], dt)
                mean, covariance = A @ x[i], A @ P[i] @ A.T + Q
                if not np.isnan(y):
                    e, S = y - C @ mean, C @ covariance @ C + (regimes[j].observation_sd or model.observation_sd) ** 2
                    K = covariance @ C / S
                    mean, covariance = mean + K * e, covariance - np.outer(K, K) * S
                    log_M[i, j] -= 0.5 * (np.log(2 * np.pi * S) + e * e / S)
                filtered[i, j] = mean, covariance
        total += logsumexp(log_M)
        p = np.exp(logsumexp(log_M, axis=0) - logsumexp(log_M))
        W = np.exp(log_M - logsumexp(log_M, axis=0))
        x, P = zip(*(collapse(W[:, j], [filtered[i, j] for i in count]) for j in count), strict=True)
        mean, covariance = collapse(p, list(zip(x, P, strict=True)))
        probabilities.append(p)
        means.append(mean)
        covariances.append(covariance)
    return total, np.array(probabilities), np.array(means), np.array(covariances)


def collapse(weights, parts):
    mean = sum(w * x for w, (x, _) in zip(weights, parts, strict=True))
    return mean, sum(w * (P + np.outer(x - mean, x - mean)) for w, (x, P) in zip(weights, parts, strict=True))
