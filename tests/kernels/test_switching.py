import numpy as np
import pandas as pd
import pytest
from scipy.linalg import expm
from statsmodels.tsa.statespace.kalman_filter import KalmanFilter

import skf_monitor as skf
from skf_monitor.detection.likelihood import design_of, run_filters
from skf_monitor.detection.rows import model_rows
from tests import reference

ALONE = {"gate": False, "adapt": False}


def random_case(seed, regimes, rows=60):
    """A simulated record with uneven steps and gaps, and a model with a random choice of everything."""
    rng = np.random.default_rng(seed)

    def sometimes(high):
        return float(rng.uniform(0, high)) * int(rng.random() < 0.6)

    parts = [
        {"kind": "harmonic", "name": "h1", "period": rng.uniform(5, 400), "sd": sometimes(0.1)},
        {"kind": "harmonic", "name": "h2", "period": rng.uniform(1, 30), "sd": sometimes(0.1)},
        {"kind": "ar", "name": "fast", "phi": rng.uniform(0.01, 0.9), "sd": rng.uniform(0.1, 1)},
        {"kind": "ar", "name": "slow", "phi": 0.99, "sd": 0.05},
        {"kind": "polynomial", "name": "load", "input": "h", "degree": 3, "floor": -0.5, "sd": sometimes(0.05)},
        {"kind": "lagged", "name": "heat", "input": "t", "half_lives": [0, 4], "degree": 2, "centre": 0.3, "scale": 2},
        {"kind": "periodic", "name": "pattern", "period": 7, "last": 2},
    ]
    names = [f"r{number}" for number in range(regimes)]
    rates = rng.uniform(0.005, 0.05, (regimes, regimes)) * (1 - np.eye(regimes))
    Z = expm(rates - np.diag(rates.sum(axis=1)))
    model = skf.Model(
        column="y",
        step=rng.uniform(0.5, 2),
        noise=str(rng.choice(["continuous", "discrete"])),
        observation_sd=rng.uniform(0.1, 1),
        detection=ALONE,
        inputs={"h": {"column": "h"}, "t": {"column": "t"}},
        components=[parts[k] for k in rng.permutation(len(parts)) if rng.random() < 0.6],
        regimes=[
            {
                "name": name,
                "baseline": str(rng.choice(["level", "trend", "acceleration"])),
                "sd": sometimes(0.05),
                "level_sd": sometimes(0.1),
                "observation_sd": sometimes(1) or None,
                "initial_probability": rng.uniform(0.1, 1),
                "initial_mean": {"level": rng.normal()},
            }
            for name in names
        ],
        switches=[
            {
                "origin": names[i],
                "to": names[j],
                "probability": Z[i, j],
                "sd": sometimes(0.1) or None,
                "trend_sd": sometimes(0.1) or None,
                "level_jump": sometimes(2),
                "trend_jump": sometimes(0.2),
            }
            for i in range(regimes)
            for j in range(regimes)
            if i != j
        ],
    )
    states = model.state_names
    model = model.replace(
        initial={"mean": {s: rng.normal() for s in states}, "variance": {s: sometimes(2) for s in states}}
    )
    hours = np.cumsum(rng.choice([1, 12, 24, 24, 200], rows))
    index = pd.Timestamp("2020-01-01", tz="UTC") + pd.to_timedelta(hours, unit="h")
    record = pd.DataFrame(rng.normal(size=(rows, 3)), index=index, columns=["y", "h", "t"])
    record["y"] = record["y"].cumsum()
    holes = rng.random((rows, 3)) < 0.15
    holes[0, 0] = False
    return model, record.mask(holes)


@pytest.mark.parametrize(("seed", "regimes"), [(seed, 1 + seed % 4) for seed in range(32)])
def test_kernel_matches_the_plain_filter(seed, regimes):
    model, record = random_case(seed, regimes)
    total, p, means, covariances = reference.switching_filter(model, record)
    estimates = skf.replay(model, record).estimates
    assert skf.log_likelihood(model, record) == pytest.approx(total, rel=1e-8)
    np.testing.assert_allclose(estimates["p_anomaly"], 1 - p[:, 0], atol=1e-8)
    np.testing.assert_allclose(estimates["baseline"], means[:, 0], atol=1e-7)
    np.testing.assert_allclose(estimates["rate"] / 365.25, means[:, 1], atol=1e-7)
    np.testing.assert_allclose(estimates["baseline_sd"] ** 2, covariances[:, 0, 0], rtol=1e-6, atol=1e-9)
    C = reference.observation_rows(model, record)
    for component in model.components:
        part = C * np.isin(model.state_names, component.states)
        np.testing.assert_allclose(estimates[component.name], (part * means).sum(axis=1), atol=1e-7)
        variance = np.einsum("ti,tij,tj->t", part, covariances, part)
        np.testing.assert_allclose(estimates[f"{component.name}_sd"] ** 2, variance, rtol=1e-6, atol=1e-9)


@pytest.mark.parametrize("regimes", [1, 2, 3])
def test_streams_side_by_side_do_not_affect_each_other(regimes):
    model, record = random_case(7, regimes)
    models = [model.with_parameters({"observation_sd": sd, "r0.level_sd": sd / 3}) for sd in (0.2, 0.5, 1, 2, 3)]
    together = run_filters(models, design_of(model, model_rows(model, record))).log_p[:, -1]
    np.testing.assert_allclose(together, [reference.switching_filter(m, record)[0] for m in models], rtol=1e-8)


def test_openbdlm_reference_run(shared_data):
    expected = pd.read_csv(shared_data / "openbdlm" / "anomaly_filter_output.csv")
    index = pd.to_datetime(expected["datenum"] - 719529, unit="D", utc=True)
    record = pd.DataFrame({"DISP": expected["value"].to_numpy()}, index=pd.DatetimeIndex(index))
    model = skf.load_model("openbdlm_anomaly.toml")
    estimates = skf.replay(model, record).estimates
    p = expected["p_abnormal"]
    np.testing.assert_allclose(estimates["p_anomaly"], p, atol=1e-9, rtol=0)
    level = (1 - p) * expected["normal_level"] + p * expected["abnormal_level"]
    np.testing.assert_allclose(estimates["baseline"], level, atol=1e-8, rtol=0)
    assert skf.log_likelihood(model, record) == pytest.approx(152.888894, abs=1e-6)


@pytest.mark.parametrize("adapt", [False, True])
def test_one_regime_matches_statsmodels(adapt):
    model = skf.load_model("nguyen_goulet_2017.toml")
    model = model.replace(
        regimes=model.regimes[:1],
        switches=[],
        fitting={},
        detection={"adapt": adapt, "gate": False},
        initial={"mean": {"level": 0.0}, "variance": dict.fromkeys(model.state_names, 1.0) | {"trend": 1e-4}},
    )
    y = np.random.default_rng(0).normal(0, 0.3, 2000) + np.sin(np.arange(2000) * np.pi / 365.24)
    y[100:130] = np.nan
    record = pd.DataFrame({"value": y}, index=pd.date_range("2020", periods=len(y), freq="12h", tz="UTC"))
    A, Q = reference.matrices(model, model.regimes[0], model.regimes[0], 0.5)
    peer = KalmanFilter(1, 8, tolerance=0, design=[[1, 0, 0, 1, 0, 1, 0, 1]], obs_cov=[[0.09]])
    peer["transition"], peer["selection"], peer["state_cov"] = A, np.eye(8), Q
    peer.initialize_known(np.zeros(8), A @ np.diag([1, 1e-4, *[1] * 6]) @ A.T + Q)
    peer.bind(y)
    expected = peer.filter()
    estimates = skf.replay(model, record).estimates
    assert skf.log_likelihood(model, record) == pytest.approx(expected.llf_obs.sum(), rel=1e-10)
    np.testing.assert_allclose(estimates["predicted"], expected.forecasts[0], atol=1e-9)
    np.testing.assert_allclose(estimates["predicted_sd"] ** 2, expected.forecasts_error_cov[0, 0], rtol=1e-9)
    np.testing.assert_allclose(estimates["baseline"], expected.filtered_state[0], atol=1e-9)


def hard_record(case):
    rows = 1_000_000 if case == "a million steps" else 3000
    hours = np.arange(rows, dtype=float)
    y = np.random.default_rng(1).normal(0, 0.3, rows)
    if case == "a 1e6-sigma jump":
        y[2000:] += 0.3e6
    if case == "a ten-year gap":
        hours[2000:] += 10 * 8766
    if case == "coordinates near 1e7":
        y += 1e7
    return pd.DataFrame({"value": y}, index=pd.Timestamp("1990", tz="UTC") + pd.to_timedelta(hours, unit="h"))


@pytest.mark.parametrize("case", ["a million steps", "a 1e6-sigma jump", "a ten-year gap", "coordinates near 1e7"])
def test_filter_stays_finite_with_no_negative_variance(case):
    model, record = skf.load_model("nguyen_goulet_2017.toml"), hard_record(case)
    filters = run_filters([model], design_of(model, model_rows(model, record)))
    assert np.isfinite(filters.state).all()
    assert np.isfinite(filters.log_p).all()
    assert (filters.state[:, -1, :-1] >= 0).all()
    estimates = skf.replay(model.replace(detection={"warm_up": 30}), record).estimates
    assert np.isfinite(estimates.drop(columns="status")).all().all()
    assert (estimates["value"] - estimates["predicted"]).tail(200).std() < 0.4


def test_a_huge_jump_is_evidence_for_the_switching_filter():
    model = skf.load_model("nguyen_goulet_2017.toml").replace(detection=ALONE)
    p = skf.replay(model, hard_record("a 1e6-sigma jump")).estimates["p_anomaly"]
    assert p.iloc[1999] < 0.01 < 0.99 < p.iloc[2000:2003].max()


def test_an_offset_of_1e7_changes_nothing_but_the_baseline():
    model, far = skf.load_model("nguyen_goulet_2017.toml"), hard_record("coordinates near 1e7")
    assert skf.log_likelihood(model, far) == pytest.approx(skf.log_likelihood(model, far - 1e7), abs=1e-4)
