import numpy as np
import pandas as pd
import pytest

import skf_monitor as skf
from skf_monitor._bundled import bundled
from skf_monitor.bdlm import Autoregressive
from skf_monitor.cli import main

MODEL = skf.Model(column="y", step=1.0, observation_sd=0.4, components=[Autoregressive(phi=0.8, sd=0.6)])
TIMES = pd.date_range("2000", periods=20000, tz="UTC")


def test_simulated_noise_has_the_models_variance_and_memory():
    y = skf.simulate(MODEL, TIMES)["y"]
    assert y.var() == pytest.approx(1 + 0.16, rel=0.06)
    assert y.autocorr() == pytest.approx(0.8 / 1.16, abs=0.02)


def test_movements_are_added_as_asked():
    added = skf.simulate(MODEL, TIMES, steps={"2001": 2}, rates={"2002": 365.25}, spikes={"2000-06-01": 9})
    added = (added - skf.simulate(MODEL, TIMES))["y"]
    days = ["2000-06-01", "2000-06-02", "2001-01-01", "2002-01-11"]
    np.testing.assert_allclose([added[day] for day in days], [9, 0, 2, 12], atol=1e-9)


def test_a_movement_outside_the_period_is_refused():
    with pytest.raises(skf.InputError, match="outside"):
        skf.simulate(MODEL, TIMES, steps={"1999": 2})


@pytest.mark.parametrize("example", ["dam", "paper"])
def test_shipped_records_come_from_their_command(example, tmp_path):
    with pytest.raises(SystemExit, match="0"):
        main(["simulate", example, "-o", str(tmp_path / "made.csv")])
    shipped = skf.read_record(bundled("replay_data", f"simulated_{example}.csv"))
    pd.testing.assert_frame_equal(skf.read_record(tmp_path / "made.csv"), shipped, atol=0.011)


def test_the_paper_like_record_has_the_papers_shape():
    index = skf.read_record(bundled("replay_data", "simulated_paper.csv")).index
    steps = index.to_series().diff()
    assert len(index) == 8364
    assert (index[-1] - index[0]).days // 365 == 13
    assert (steps.min(), steps.max()) == (pd.Timedelta(hours=1), pd.Timedelta(days=36))


def test_the_command_simulates_from_a_model_file(tmp_path, capsys):
    MODEL.save(tmp_path / "model.toml")
    with pytest.raises(SystemExit, match="0"):
        main(["simulate", str(tmp_path / "model.toml"), "--days", "50", "--step", "2020-02-01=100"])
    lines = capsys.readouterr().out.splitlines()
    assert [float(line.split(",")[1]) > 50 for line in lines[1:]] == [False] * 31 + [True] * 19
