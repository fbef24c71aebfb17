"""From a file to a report, on the simulated dam: a lone spike on 2022-06-15 and a step of +6 mm on 2023-03-12."""

import json
from datetime import UTC, datetime

import numpy as np
import pandas as pd
import pytest

import skf_monitor as skf
from skf_monitor._bundled import bundled
from skf_monitor.cli import main

RECORD = bundled("replay_data", "simulated_dam.csv")
FIT = ["fit", str(RECORD), "--column", "displacement"]


@pytest.fixture(scope="module")
def model_path(tmp_path_factory):
    path = tmp_path_factory.mktemp("fit") / "new folder" / "crest.toml"
    options = "--until 2021 --regressor level=level --regressor temperature=temperature --limit shift=4 --unit mm"
    with pytest.raises(SystemExit, match=r"^0$"):
        main([*FIT, *options.split(), "--name", "crest [/b]", "-o", str(path)])
    return path


def test_fit_saves_what_it_was_told_and_trains_to_the_end_of_the_year(model_path):
    model = skf.load_model(model_path)
    assert (model.name, model.unit, model.limits.shift) == ("crest [/b]", "mm", 4)
    assert set(model.inputs) == {"level", "temperature"}
    assert model.trained_until == datetime(2021, 12, 31, tzinfo=UTC)


def test_fit_prints_only_json_when_asked(cli, tmp_path):
    outcome = cli(*FIT, "--until", "2020-02", "--fix", "observation_sd=0.25", "--json", "-o", tmp_path / "m.toml")
    printed = json.loads(outcome.stdout)
    assert printed["parameters"]["observation_sd"] == 0.25
    assert printed["training"]["end"].startswith("2020-02-29")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--column displacment", 'Did you mean "displacement"'),
        ("--until 03/04/2020", "is not a date"),
        ("--until 2020-13", "is not a date"),
        ("--until 2017", "before the record begins, on 2018-01-01"),
        ("--limit 4", "as in --limit shift=4.5"),
        ("--limit shift=4mm", '"4mm" is not a number'),
        ("--limit shift=4 --limit shift=5", "twice"),
        ("--limit shfit=4", "shfit"),
        ("--regressor level=lake", 'no column "lake"'),
        ("--template bridge", "bridge"),
    ],
)
def test_fit_explains_bad_options_and_writes_nothing(cli, tmp_path, options, message):
    status, stdout, stderr = cli(*FIT, *options.split(), "-o", tmp_path / "m.toml")
    assert (status, stdout) == (2, "")
    assert message in stderr
    assert not list(tmp_path.iterdir())


def test_the_record_is_never_overwritten(cli, model_path, tmp_path):
    record = tmp_path / "estimates.csv"
    record.write_bytes(RECORD.read_bytes())
    assert cli("fit", record, "--column", "displacement", "-o", record).status == 2
    assert cli("replay", model_path, record, "-o", tmp_path).status == 2
    assert record.read_bytes() == RECORD.read_bytes()


def test_an_unwritable_output_is_named(cli, model_path, tmp_path):
    (tmp_path / "file").touch()
    status, _, stderr = cli("replay", model_path, RECORD, "-o", tmp_path / "file" / "out")
    assert status == 2
    assert str(tmp_path / "file" / "out") in stderr


def test_replay_writes_the_librarys_estimates_and_reports_the_step(cli, model_path, tmp_path):
    status, stdout, _ = cli("replay", model_path, RECORD, "-o", tmp_path)
    assert status == 0
    assert "crest [/b]: 1 alert, raised on" in stdout
    assert "2023-03-12" in stdout
    assert "March 2023" in (tmp_path / "report.html").read_text(encoding="utf-8")

    expected = skf.replay(skf.load_model(model_path), skf.read_record(RECORD)).estimates
    written = pd.read_csv(tmp_path / "estimates.csv", index_col="time", dtype=str)
    assert list(written["status"]) == list(expected["status"])
    np.testing.assert_array_equal(written["predicted"].map(float), expected["predicted"])


def test_replay_prints_the_alerts_that_it_writes(cli, model_path, tmp_path):
    printed = json.loads(cli("replay", model_path, RECORD, "-o", tmp_path, "--json", "--sensor", "left").stdout)
    assert printed["alerts"] == [json.loads(line) for line in (tmp_path / "alerts.jsonl").read_text().splitlines()]
    alert = next(alert for alert in printed["alerts"] if alert["level"] == "alert")
    assert (alert["sensor"], alert["onset"]) == ("left", "2023-03-12T00:00:00Z")
    assert alert["estimate"] == pytest.approx(6, abs=1.5)
