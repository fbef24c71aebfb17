"""After Zaminpardaz, Teunissen and Tiberius (2020)."""

import numpy as np
import pytest
from pytest import approx
from scipy import stats

import skf_monitor as skf
from skf_monitor.geodesy import DIA, LinearModel, ThreatEstimator, deformation_risk, network_dia, threat_interval

TWO_EPOCHS = DIA(LinearModel([[1], [1]], 0.5), {"shift": [0, 1]}, alpha=0.01)
GAP = stats.norm.isf(0.005)
# A point levelled six times: steps at two epochs, and a blunder.
SIGNATURES = {"early": [0, 0, 1, 1, 1, 1], "late": [0, 0, 0, 1, 1, 1], "blunder": [0, 0, 0, 0, 0, 1]}
SERIES = DIA(LinearModel(np.ones((6, 1)), 1.0), SIGNATURES, alpha=0.05)


def plain_series(truth, size, count=400_000):
    """The selected hypothesis (-1 for the null) and its estimated size, by regression on centred values."""
    y = np.random.default_rng(2).normal(size * np.array(SIGNATURES[truth]), size=(count, 6))
    y -= y.mean(axis=1, keepdims=True)
    c = np.array(list(SIGNATURES.values()), float)
    c -= c.mean(axis=1, keepdims=True)
    sizes = y @ c.T / (c**2).sum(axis=1)
    best = np.argmax(sizes**2 * (c**2).sum(axis=1), axis=1)
    return np.where((y**2).sum(axis=1) > stats.chi2.isf(0.05, 5), best, -1), sizes[np.arange(count), best]


@pytest.mark.parametrize(
    ("limit", "size", "missed", "strict", "approximate"),
    [
        (3, 3.5, 0.177699, 0.308538, 0.431410),
        (3, 4, 0.077199, 0.158655, 0.223606),
        (2, 3, 0.335721, 0.335721, 0.441112),
    ],
)
def test_the_two_epoch_example(limit, size, missed, strict, approximate):
    risk = deformation_risk(TWO_EPOCHS, limit, "shift", size)
    found = risk.undetected, risk.rigorous.value, risk.approximate.value
    assert found == approx((missed, strict, approximate), abs=1e-6)
    simplified = deformation_risk(TWO_EPOCHS, limit, "shift", size, any_detection=True)
    assert simplified.rigorous.value == approx(missed, abs=1e-6)


def test_a_movement_within_the_limit_is_no_risk_and_the_worst_is_at_the_limit():
    assert deformation_risk(TWO_EPOCHS, 3, "shift", 2.9).rigorous.value == 0
    worst = deformation_risk(TWO_EPOCHS, 3, "shift")
    assert (worst.size, worst.rigorous.value) == approx((3, 0.5))


def test_the_threat_estimator_is_a_normal_curve_with_a_gap_and_a_spike():
    estimator = ThreatEstimator(TWO_EPOCHS, "shift", 3.0)
    assert 1 - estimator.selected.value == approx(0.335721, abs=1e-6)
    density = estimator.density([0.0, 2.5, 2.6, 4.0])
    assert density["density"].tolist() == approx([0, 0, stats.norm.pdf(0.4), stats.norm.pdf(1)])
    assert density["conditional"].iloc[-1] == approx(stats.norm.pdf(1) / (1 - 0.335721))


def test_the_textbook_interval_is_too_short_for_a_small_movement():
    small, large = ThreatEstimator(TWO_EPOCHS, "shift", 1.0), ThreatEstimator(TWO_EPOCHS, "shift", 10.0)
    expected = (stats.norm.cdf(1.96) - stats.norm.cdf(GAP - 1)) / (stats.norm.sf(GAP - 1) + stats.norm.sf(GAP + 1))
    assert small.coverage(1.96).value == approx(expected)
    assert small.radius().value > 2.7
    assert large.radius().value == approx(1.96, abs=1e-3)


@pytest.mark.parametrize("limits", [dict.fromkeys(SIGNATURES, 3.0), {"early": 3.0, "late": 2.0}, {"late": 3.0}])
def test_the_strict_risk_agrees_with_plain_simulation_whichever_hypotheses_are_threats(limits):
    selected, sizes = plain_series("late", 3.5)
    bounds = np.array([limits.get(name, np.inf) for name in SIGNATURES] + [np.inf])
    risk = deformation_risk(SERIES, limits, "late", 3.5).rigorous
    assert risk.value == approx(np.mean(np.abs(sizes) <= bounds[selected]), abs=4 * np.hypot(risk.se, 0.0008))


def test_the_density_under_another_hypothesis_agrees_with_plain_simulation():
    selected, sizes = plain_series("late", 2.5)
    grid = np.linspace(2, 3, 41)
    density = ThreatEstimator(SERIES, "early", 2.5, truth="late").density(grid)["density"]
    assert np.trapezoid(density, grid) == approx(np.mean((selected == 0) & (np.abs(sizes - 2.5) < 0.5)), rel=0.05)


def test_the_interval_keeps_its_coverage_where_the_textbook_one_does_not():
    samples = np.random.default_rng(3).normal(0.7 * np.array(SIGNATURES["late"]), size=(12_000, 6))
    chosen = [(y, d) for y in samples[samples.var(axis=1) > 1.8] if (d := SERIES.decide(y)).hypothesis == "late"]
    intervals = np.array([threat_interval(SERIES, y, 0.9) for y, _ in chosen])
    assert 0.89 < np.mean((intervals[:, 0] < 0.7) & (intervals[:, 1] > 0.7)) < 0.98
    assert threat_interval(TWO_EPOCHS, [0, -10]) == approx((-11.96, -8.04), abs=1e-3)
    assert np.mean([abs(d.size - 0.7) < 1.645 * d.size_sd for _, d in chosen]) < 0.6


@pytest.mark.parametrize("excess", [1.0, 5.0])
def test_at_a_wide_limit_the_dams_risk_is_that_of_equation_38(excess):
    dia = network_dia(skf.load_network("dam"))
    assert dia.model.redundancy == 8
    for name, sd in zip(dia.names, dia.size_sd, strict=True):
        risk = deformation_risk(dia, 50.0, name, 50.0 + excess, trials=3000)
        assert (risk.rigorous.value, risk.approximate.value) == approx([stats.norm.cdf(-excess / sd)] * 2, rel=1e-3)


def test_a_rare_wrong_identification_is_not_lost():
    # In a plane of misclosures, the wrong hypothesis wins beyond the line that bisects the two directions.
    dia = DIA(LinearModel(np.zeros((2, 0)), 1.0), {"true": [1, 0], "harmless": [np.cos(0.4), np.sin(0.4)]})
    risk = deformation_risk(dia, {"true": 1.0}, "true", 27.0).rigorous
    expected = stats.norm.sf(27 * np.sin(0.2))
    assert 1e-8 < expected < 1e-7
    assert risk.value == approx(expected, abs=4 * risk.se)
    assert risk.se < 0.05 * expected
    assert deformation_risk(dia, {"true": 1.0}, "true", 1e4).rigorous.value > 0
