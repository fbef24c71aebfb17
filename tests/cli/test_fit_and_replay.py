"""From a file to a report, on the simulated dam: a lone spike on 2022-06-15 and a step of +6 mm on 2023-03-12."""

import hashlib
import json
from datetime import UTC, datetime

import numpy as np
import pandas as pd
import pytest

import skf_monitor as skf
from skf_monitor._bundled import bundled
from skf_monitor.cli import main
from tests.simulated import moved, quiet_model, quiet_record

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
        ("--intervention 12/03/2023", "not a date and a size"),
        ("--intervention 2023-03-12=1 --intervention 2023-03-12=2", "another size"),
        ("--station ABCD", "Pass it with --interventions"),
        ("--false-alerts 0", "false_alerts"),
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
    report = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "March 2023" in report
    assert all(hashlib.sha256(file.read_bytes()).hexdigest() in report for file in (RECORD, model_path))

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


def levels_and_statuses(cli, model_path, tmp_path, *options):
    outcome = cli("replay", model_path, RECORD, "-o", tmp_path, "--json", "--no-risk", *options)
    estimates = pd.read_csv(tmp_path / "estimates.csv", index_col="time")
    return {alert["level"] for alert in json.loads(outcome.stdout)["alerts"]}, estimates["status"], outcome.stderr


@pytest.mark.parametrize("declared", ["2023-03-12", "2023-03-12=6"])
def test_a_declared_step_raises_no_alert(cli, model_path, tmp_path, declared):
    levels, statuses, stderr = levels_and_statuses(cli, model_path, tmp_path, *["--intervention", declared] * 2)
    assert "alert" not in levels
    assert statuses.index[statuses == "intervention"][0] == "2023-03-12T00:00:00Z"
    assert "command line, which raise no alert (UTC): 2023-03-12." in stderr


def test_an_earthquake_alerts_unless_it_is_silenced(cli, model_path, tmp_path):
    steps = tmp_path / "steps.txt"
    steps.write_text("DAM1  23MAR12  2  300.0  20.0  6.4 x1\nDAM2  23MAR12  1  Antenna_Type_Changed\n")
    listed = (cli, model_path, tmp_path, "--interventions", steps, "--station")
    assert "alert" in levels_and_statuses(*listed, "DAM1")[0]
    assert "alert" not in levels_and_statuses(*listed, "DAM1", "--earthquakes")[0]
    assert "alert" not in levels_and_statuses(*listed, "DAM2")[0]


def test_fit_takes_several_files_and_keeps_their_offsets(cli, tmp_path):
    values = skf.read_record(RECORD)["displacement"].fillna(0)[:"2020"]
    lines = "".join(f"{58119 + day} {value}\n" for day, value in enumerate(values))
    (tmp_path / "a.mom").write_text(f"# sampling period 1.0\n# offset 58484.0\n{lines}")
    pd.DataFrame({"sigma": 0.1}, index=values.index).to_csv(tmp_path / "sd.csv")
    options = "--column value --sd-column sigma --false-alerts 0.5 --no-joint --intervention 2020-02-02T10:00=0.5"
    outcome = cli("fit", tmp_path / "a.mom", tmp_path / "sd.csv", *options.split(), "-o", tmp_path / "m.toml")
    model = skf.load_model(tmp_path / "m.toml")
    assert (model.sd_column, model.detection.false_alerts) == ("sigma", 0.5)
    assert {f"{i.time:%F %R}": i.size for i in model.interventions} == {
        "2019-01-01 00:00": None,
        "2020-02-02 10:00": 0.5,
    }
    assert "the record's header, which raise no alert (UTC): 2019-01-01" in outcome.stderr


def test_replay_can_smooth_and_forecast(cli, tmp_path):
    quiet_model().save(tmp_path / "model.toml")
    moved(quiet_record(), "2017-07-01", rate=6).to_csv(tmp_path / "record.csv")
    done = cli(
        "replay", tmp_path / "model.toml", tmp_path / "record.csv", "-o", tmp_path, "--smooth", "--forecast", 200
    )
    assert "The shift limit of 4 mm would be reached on about 2018-0" in done.stdout
    assert len(pd.read_csv(tmp_path / "forecast.csv")) == 200
    assert pd.read_csv(tmp_path / "smoothed.csv")["baseline"].iloc[-1] == pytest.approx(20 - 0.5 * 8 + 3, abs=0.7)


def test_fit_warns_of_a_regressor_that_leaves_its_range_after_training(cli, tmp_path):
    record = quiet_record()
    record.assign(h=record.index.day_of_year + 500 * (record.index.year > 2015)).to_csv(tmp_path / "record.csv")
    options = ("--column", "y", "--regressor", "load=h", "--until", 2013, "-o", tmp_path / "model.toml")
    assert "leaves its training range" in cli("fit", tmp_path / "record.csv", *options).stdout
