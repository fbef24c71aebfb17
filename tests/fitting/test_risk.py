"""The simulated figures are checked against replays of records that NumPy made."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import skf_monitor as skf
from tests.simulated import day, moved, quiet_model, quiet_record


@cache
def found():
    return skf.risk(quiet_model(), trials=60)


def replayed(step, level):
    """The share of 40 futures in which a step is confirmed at one of the levels within 30 days."""
    hits = []
    for seed in range(100, 140):
        onset = day("2014-02-01") + pd.Timedelta(days=8 * (seed - 100))
        record = quiet_record("2010", "2015-02", seed=seed)[day("2014") : onset + pd.Timedelta(days=29)]
        alerts = skf.replay(quiet_model(), moved(record, onset.date().isoformat(), step * (-1) ** seed)).alerts
        hits.append((alerts["confirmed"] & alerts["level"].isin(level) & (alerts["time"] >= onset)).any())
    return np.mean(hits)


def test_the_smallest_step_is_what_replays_confirm():
    step = found().smallest.set_index("days").loc[30, "step"]
    assert replayed(step, ["watch", "alert"]) > 0.75
    assert replayed(0.6 * step, ["watch", "alert"]) < 0.6


def test_the_chance_of_no_alert_is_what_replays_miss():
    steps = found().missed.query("kind == 'step'").set_index("size")
    assert steps.loc[4.0, "probability"] == approx(1 - replayed(4.0, ["alert"]), abs=0.27)
    assert (steps.loc[12.0, "misses"], replayed(12.0, ["alert"])) == (0, 1)
    assert found().worst["probability"] == found().missed["probability"].max()


def test_more_time_finds_smaller_movements_and_nothing_is_called_impossible():
    assert found().smallest["step"].is_monotonic_decreasing
    assert found().smallest["rate"].iloc[-1] < found().smallest["rate"].iloc[0] / 10
    assert (found().missed[["probability", "probability_se", "upper"]] > 0).all(axis=None)
    assert (found().false_alerts[["per_year", "per_year_se", "upper"]] > 0).all(axis=None)
    assert not found().too_tight


def test_a_limit_inside_the_noise_is_called_too_tight():
    tight = skf.risk(quiet_model().replace(limits={"shift": 0.5}), trials=20)
    assert tight.too_tight
    assert "0.5 mm is too tight" in tight.verdict[0]
    assert tight.missed["probability"][0] > 0.8


def test_a_low_critical_value_shows_as_false_alerts():
    model = quiet_model()
    jumpy = skf.risk(model.replace(limits={}, detection=model.detection.model_dump() | {"critical": 3.0}), trials=20)
    assert jumpy.false_alerts["per_year"][0] > 10 * found().false_alerts["per_year"][0]
    assert jumpy.missed.empty and jumpy.worst is None
    assert "over the budget" in jumpy.verdict[-1]


def test_an_untrained_weekly_model_with_a_rate_limit_is_simulated_and_the_seed_decides():
    model = skf.Model(column="x", step=7.0, observation_sd=0.5, limits={"rate": 1.0})
    first, again, other = (skf.risk(model, trials=20, seed=seed) for seed in (1, 1, 2))
    assert first.smallest.equals(again.smallest) and not first.smallest.equals(other.smallest)
    assert (first.within, first.too_tight, set(first.missed["kind"])) == (90, True, {"rate"})


@pytest.mark.parametrize(
    "options",
    [{"trials": 5}, {"trials": 10**7}, {"within": 0.1}, {"within": float("nan")}, {"power": 90}, {"seed": -1}],
)
def test_impossible_requests_are_refused(options):
    with pytest.raises(skf.InputError):
        skf.risk(quiet_model(), **options)
