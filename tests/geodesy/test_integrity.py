"""After Zaminpardaz, Teunissen and Tiberius (2019). The plain estimator here refits by least squares."""

import numpy as np
import pytest
from pytest import approx
from scipy import stats

from skf_monitor import InputError
from skf_monitor.geodesy import DIA, LinearModel, Region, integrity_risk, overall_risk, satellite_model

SKY = satellite_model([35, 110, 170, 235, 310, 330], [22, 48, 18, 35, 15, 72])
WIDE_SKY = satellite_model(np.arange(11) * 97.0, 10 + np.arange(11) * 7.0, systems="GGGGGGEEEEE")


def plain_estimates(design, alpha, samples):
    """The DIA estimate and the decision (-1 for the null) for each row of unit-variance samples."""
    m, n = design.shape
    residuals = samples @ (redundancy := np.eye(m) - design @ np.linalg.pinv(design))
    rejected = (residuals**2).sum(axis=1) > stats.chi2.isf(alpha, m - n)
    decisions = np.where(rejected, np.argmax(residuals**2 / redundancy.diagonal(), axis=1), -1)
    estimates = np.empty((len(samples), n))
    for j in range(-1, m):
        kept = np.arange(m) != j
        estimates[decisions == j] = samples[decisions == j][:, kept] @ np.linalg.pinv(design[kept]).T
    return estimates, decisions


def test_the_papers_single_alternative_is_271_times_too_optimistic():
    dia = DIA(LinearModel([[1], [0]], [0.5, 2]), {"a": [0.5, 1]}, alpha=0.001)
    risk = integrity_risk(dia, Region.interval("x1", 4))
    assert risk.rigorous == (approx(2.13576e-5, rel=2e-5), 0)
    assert risk.approximate == (approx(7.87443e-8, rel=1e-5), 0)
    assert round(risk.rigorous.value / risk.approximate.value) == 271


@pytest.mark.parametrize("model", [SKY, WIDE_SKY])
@pytest.mark.parametrize("bias", [0.0, 5.0])
def test_decisions_risks_and_density_agree_with_plain_simulation(model, bias):
    count, (m, _) = 300_000, model.design.shape
    errors, decisions = plain_estimates(
        model.design, 0.1, np.random.default_rng(1).normal(bias * np.eye(m)[2], size=(count, m))
    )
    dia, truth = DIA(model, alpha=0.1), "3" if bias else None

    def agrees(estimate, events):
        counted = np.mean(events)
        return abs(estimate.value - counted) < 4 * np.hypot(estimate.se, np.sqrt(counted / count))

    found = dia.probabilities(truth, bias)
    assert agrees(found.accepted, decisions == -1) and agrees(found.detected, decisions >= 0)
    assert all(agrees(found.selected[str(j + 1)], decisions == j) for j in range(m))
    assert agrees(found.wrong, (decisions >= 0) & ((decisions != 2) | (truth is None)))

    shape, flat = model.unknowns_covariance[:2, :2], errors[:, :2]
    regions = [
        (Region.interval("up", 4), np.abs(errors[:, 2]) > 4),
        (Region.circle(["east", "north"], 2), np.hypot(*flat.T) > 2),
        (Region.ellipse(["east", "north"], 3, shape), np.sum(flat @ np.linalg.inv(shape) * flat, axis=1) > 9),
    ]
    for region, outside in regions:
        assert agrees(integrity_risk(dia, region, truth, bias).rigorous, outside)

    heights = np.linspace(1, 3, 21)
    density = dia.density(heights, "up", truth, bias, trials=6000)["density"]
    assert np.trapezoid(density, heights) == approx(np.mean(np.abs(errors[:, 2] - 2) < 1), rel=0.03)
    at_origin = dia.density([[0, 0]], ["east", "north"], truth, bias)["density"][0]
    assert at_origin == approx(np.mean(np.hypot(*flat.T) < 0.15) / (np.pi * 0.15**2), rel=0.07)


def test_a_risk_near_1e_minus_7_agrees_with_quadrature_over_the_misclosure_plane():
    design, limit = SKY.design, 14.5
    basis = np.linalg.svd(design)[0][:, 4:]
    radius, angle = np.meshgrid(np.arange(0.005, 9, 0.01) + np.sqrt(stats.chi2.isf(0.01, 2)), np.arange(720) / 720)
    t = (radius * np.exp(2j * np.pi * angle)).ravel()
    shifts = plain_estimates(design, 0.01, np.column_stack([t.real, t.imag]) @ basis.T)[0][:, 2]
    up = stats.norm(shifts, np.sqrt(np.linalg.inv(design.T @ design)[2, 2]))
    expected = np.sum((up.sf(limit) + up.cdf(-limit)) * np.abs(t) * np.exp(-(np.abs(t) ** 2) / 2)) * 0.01 / 720

    risk = integrity_risk(DIA(SKY, alpha=0.01), Region.interval("up", limit))
    assert 3e-8 < expected < 3e-7
    assert risk.rigorous.value - risk.undetected == approx(expected, rel=0.02)
    assert risk.rigorous.se < 0.01 * expected
    assert risk.approximate.value < risk.rigorous.value / 100


def test_rare_false_alarms_add_up_to_alpha_and_the_standard_error_is_honest():
    found = np.array([DIA(WIDE_SKY, alpha=1e-9).probabilities(trials=3000, seed=k).wrong for k in range(30)])
    values, errors = found.T
    assert values.mean() == approx(1e-9, abs=4 * errors.mean() / np.sqrt(30))
    assert values.std() == approx(errors.mean(), rel=0.4)
    assert errors.max() < 1e-10


def test_a_circle_in_the_far_tail_is_the_noncentral_chi_square():
    dia = DIA(LinearModel([[1, 0], [0, 1], [0, 0]], 1.0), {"east": [1, 0, 0], "other": [0, 0, 1]})
    risk = integrity_risk(dia, Region.circle(["x1", "x2"], 9), "east", 2.0)
    assert risk.rigorous.value == approx(stats.ncx2.sf(81, 2, 4), rel=1e-4)
    assert integrity_risk(dia, Region.circle(["x1", "x2"], 9), "east").rigorous.value == 1


def test_the_worst_size_is_at_least_as_bad_as_any_on_a_grid():
    dia, region = DIA(SKY, alpha=0.01), Region.interval("up", 10)
    grid = [integrity_risk(dia, region, "2", size, trials=3000).rigorous.value for size in range(0, 40, 2)]
    assert integrity_risk(dia, region, "2", trials=3000).rigorous.value >= 0.98 * max(grid)


def test_the_estimate_is_adapted_to_the_selected_hypothesis():
    values = np.array([0.3, 14.0, -0.2, 0.5, 0.1, -0.4])
    decision = DIA(SKY).decide(values)
    assert decision.hypothesis == "2"
    assert decision.estimate.tolist() == approx(plain_estimates(SKY.design, 0.001, values[None])[0][0])


def test_the_overall_risk_weighs_the_null_by_what_the_priors_leave():
    dia, region = DIA(SKY), Region.interval("up", 5)
    null, faulty = integrity_risk(dia, region), integrity_risk(dia, region, "1", 6.0)
    expected = 0.9 * null.rigorous.value + 0.1 * faulty.rigorous.value
    assert overall_risk([null, faulty], {"1": 0.1})[0].value == approx(expected)
    with pytest.raises(InputError, match="more than 1"):
        overall_risk([null, faulty], {"1": 1.1})
