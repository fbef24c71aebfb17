from pathlib import Path

import pandas as pd

from skf_monitor.fleet.run import first_years
from skf_monitor.fleet.sources import Selection, Source, find_sources
from skf_monitor.fleet.store import folder_name

COLUMNS = ["RECORD", "BattV_Min", "East [mm]", "East sd [mm]", "up", "up_sd", "joint_sd", "Lake", "quality", "Daytona"]


def sensors(**patterns):
    columns = Selection(**patterns).columns(Source(Path("p1.csv"), "p1"), pd.DataFrame(columns=COLUMNS), ["lake"])
    return {column.name: column.sd for column in columns if not column.left_out}


def test_regressors_deviations_and_housekeeping_are_no_sensors():
    assert sensors() == {"East [mm]": "East sd [mm]", "up": "up_sd", "joint_sd": None, "Daytona": None}


def test_patterns_choose_columns_and_only_a_star_is_special():
    assert list(sensors(include=["east [mm]", "p1 u*"])) == ["East [mm]", "up"]
    assert list(sensors(exclude=["*t*"])) == ["up"]


def test_a_column_named_in_full_is_a_sensor_whatever_it_looks_like():
    assert list(sensors(include=["battv_min"])) == ["BattV_Min"]


def test_files_get_the_shortest_names_that_tell_them_apart(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("a/p1.csv.gz", "a/p2.csv", "a/p2.xlsx", "a/~$p2.xlsx", "a/.hidden", "a/p3.csv", "b/p3.csv"):
        Path(name).parent.mkdir(exist_ok=True)
        Path(name).touch()
    found = find_sources([Path("a"), Path("b"), Path("a/p2.csv")], [])
    assert [source.label for source in found] == ["p1", "p2.csv", "p2.xlsx", "a/p3.csv", "b/p3.csv"]


def test_names_that_look_alike_get_folders_of_their_own():
    names = [("", "a b"), ("a", "b"), ("", "A B"), ("", "a/b"), ("", "坝顶"), ("", "坝底"), ("", "x" * 999)]
    folders = {folder_name(*name).casefold() for name in names}
    assert len(folders) == len(names)
    assert all(folder.isascii() and folder.count("/") == 1 and len(folder) < 80 for folder in folders)


def test_the_training_is_four_years_or_half_of_a_short_record():
    readings = pd.Series(0.0, pd.date_range("2000-01-01", "2020-01-01", tz="UTC"))
    assert str(first_years(readings, None).index[-1].date()) == "2004-01-01"
    assert str(first_years(readings[:"2000-01-21"], None).index[-1].date()) == "2000-01-11"
