"""Reference values are those of "Statistical methods in geodesy", recomputed without its rounding."""

import numpy as np
import pytest
import statsmodels.api as sm
from pytest import approx

from skf_monitor import InputError
from skf_monitor.geodesy import LinearModel, adjust, detection_power, harmonised_level, noncentrality, snoop

LINE = LinearModel(np.column_stack([np.ones(5), [1.51, 2.44, 3.34, 4.41, 5.05]]), 0.15**2)
CLEAN = np.array([2.32, 3.12, 3.57, 3.93, 4.15])
FAULTY = CLEAN + np.eye(5)[2]


@pytest.fixture
def correlated():
    rng = np.random.default_rng(0)
    root = rng.normal(size=(9, 12))
    return rng.normal(size=(9, 3)), root @ root.T, 3 * rng.normal(size=9)


@pytest.mark.parametrize(
    ("values", "statistic", "w", "rejected"),
    [
        (CLEAN, 4.2252, [1.9914, 1.2193, 1.1699, 0.1087, 1.0991], False),
        (FAULTY, 53.7318, [4.1545, 0.3839, 7.1327, 1.7352, 3.0689], True),
    ],
)
def test_the_line_fit_gives_the_books_tests(values, statistic, w, rejected):
    result = adjust(LINE, values)
    assert result.test.statistic == approx(statistic, abs=5e-5)
    assert result.test.critical == approx(7.815, abs=5e-4)
    assert result.test.rejected == rejected
    assert result.observations["w"].abs().tolist() == approx(w, abs=5e-5)


def test_snooping_removes_only_the_guilty_one_of_three_rejected_observations():
    result = snoop(LINE, FAULTY)
    assert [outlier.name for outlier in result.removed] == ["3"]
    assert not result.test.rejected
    kept = [0, 1, 3, 4]
    assert result.unknowns["estimate"].tolist() == approx(np.polyfit(LINE.design[kept, 1], CLEAN[kept], 1)[::-1])


def test_snooping_finds_an_error_that_the_overall_test_lets_through():
    values = 5.0 * np.eye(100)[7]
    assert not adjust(LinearModel(np.ones((100, 1)), 1.0), values).test.rejected
    assert [outlier.name for outlier in snoop(LinearModel(np.ones((100, 1)), 1.0), values).removed] == ["8"]


def test_unchecked_and_inseparable_observations_are_reported_and_not_removed():
    result = snoop(LinearModel([[-1, 0], [0, -1], [1, 0]], 1.0), [10.0, 100.0, 0.0])
    assert result.observations["redundancy"].tolist() == approx([0.5, 0, 0.5])
    assert (result.unchecked, result.inseparable) == (("2",), (("1", "3"),))
    assert (result.suspects, result.removed) == (("1", "3"), ())
    assert result.effects.loc["2"].abs().tolist() == [0, np.inf]


def test_correlated_observations_agree_with_statsmodels(correlated):
    design, covariance, values = correlated
    result, peer = adjust(LinearModel(design, covariance), values), sm.GLS(values, design, sigma=covariance).fit()
    assert result.unknowns["estimate"].tolist() == approx(peer.params)
    assert result.test.statistic == approx(peer.ssr)
    assert result.observations["redundancy"].sum() == approx(6)
    for k, row in enumerate(result.observations.itertuples()):
        extended = sm.GLS(values, np.column_stack([design, np.eye(9)[k]]), sigma=covariance).fit()
        assert (row.w**2, row.error) == approx((peer.ssr - extended.ssr, extended.params[-1]))


def test_an_error_of_minimal_detectable_size_is_found_with_the_stated_power(correlated):
    design, covariance, _ = correlated
    model = LinearModel(design, covariance)
    planned = adjust(model, np.zeros(9), power=0.7)
    biased = adjust(model, planned.observations["mdb"].iloc[4] * np.eye(9)[4])
    w = np.random.default_rng(1).normal(biased.observations["w"].iloc[4], size=100_000)
    assert np.mean(np.abs(w) > planned.w_critical) == approx(0.7, abs=0.005)
    shift = biased.unknowns["estimate"].to_numpy()
    assert planned.effects.iloc[4].tolist() == approx(shift)
    normal = design.T @ np.linalg.solve(covariance, design)
    assert planned.observations["bnr"].iloc[4] == approx(np.sqrt(shift @ normal @ shift))


def test_levels_and_power_are_the_books_and_baardas():
    assert 1 - harmonised_level(0.05, 10) == approx(0.99489, abs=1e-5)
    assert [detection_power(k**2, 0.0124) for k in (3, 4, 5)] == approx([0.691, 0.933, 0.994], abs=1e-3)
    assert noncentrality(0.001, 0.8) == approx(17.075, abs=1e-3)
    assert noncentrality(harmonised_level(0.05, 12, "baarda"), 0.8) == approx(noncentrality(0.05, 0.8, 12))


def test_the_units_of_the_unknowns_do_not_decide_the_rank():
    assert adjust(LinearModel(LINE.design * [1e-9, 1e9], 0.15**2), CLEAN).test.statistic == approx(4.2252, abs=5e-5)


@pytest.mark.parametrize(
    ("design", "covariance", "message"),
    [
        ([[1, 1, 0], [2, 2, 1], [3, 3, 0], [1, 1, 5]], 1.0, "rank deficient by 1.* x1, x2[.]"),
        ([[1, 2, 3]], 1.0, "rank deficient by 2"),
        ([[1], [1]], [[1, 2], [2, 1]], 'not positive definite: the correlations of "2"'),
        ([[1], [1]], [[0.1, 0.3], [0.3, 0.9]], "not positive definite"),
        ([[1], [1]], [1, 0], '"2" has the variance 0'),
        ([[1], [1]], [[1, 0.5], [0, 1]], "not symmetric"),
        ([[1], [np.nan]], 1.0, "must be finite"),
        ([[1], [1]], np.eye(3), "shape"),
    ],
)
def test_a_faulty_model_is_refused_with_its_cause(design, covariance, message):
    with pytest.raises(InputError, match=message):
        LinearModel(design, covariance)
