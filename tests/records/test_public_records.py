"""Real files, compared with what other readers make of their raw content."""

import csv
from datetime import datetime, timedelta

import numpy as np
import pandas as pd
import pytest

from skf_monitor import read_interventions, read_record

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def assert_same(record, raw):
    assert list(record.index.tz_convert(None)) == list(pd.to_datetime(raw.index))
    assert list(record.columns) == [name.strip() for name in raw.columns]
    np.testing.assert_array_equal(record.to_numpy(), raw.to_numpy())


def test_the_dam_workbook_matches_openpyxl(shared_data):
    path = shared_data / "dam" / "icold_2022_theme_a.xlsx"
    assert_same(read_record(path), pd.read_excel(path, index_col=0, engine="openpyxl"))


def test_every_gnss_station_matches_pandas(shared_data):
    paths = [path for path in (shared_data / "gnss").glob("*.csv") if path.stem != "breaks"]
    assert paths
    for path in paths:
        assert_same(read_record(path), pd.read_csv(path, index_col=0))


@pytest.mark.parametrize(
    ("example", "column", "start"),
    [
        ("DISP_ANOMALY_DISP", "DISP", "2008-05-01"),
        ("DISP_INTERVENTION", "DISP", "2013-08-01"),
        ("DISPTEMP_DISP", "DISP", "2013-08-01"),
        ("DISPTEMP_TEMP", "TEMP", "2013-08-01"),
        ("TRAFFIC_TrafficLoad", "TrafficLoad", "2007-09-01 16:00"),
    ],
)
def test_openbdlm_examples_begin_when_their_headers_say(shared_data, example, column, start):
    path = shared_data / "openbdlm" / f"Example_{example}.csv"
    datenums, values = np.loadtxt(path, delimiter=",", skiprows=1, unpack=True)
    record = read_record(path)
    np.testing.assert_array_equal(record[column], values)
    days = (record.index - pd.Timestamp(start, tz="UTC")) / pd.Timedelta(days=1)
    np.testing.assert_allclose(days, datenums - datenums[0], rtol=0, atol=1e-4)


def raw_rows(path, comment="%"):
    return [line.split() for line in path.read_text().splitlines() if line[:1] not in comment]


def naive(record):
    return list(record.index.tz_convert(None))


def test_plain_tables_match_pandas(shared_data):
    path = shared_data / "formats" / "J089neu9818.csv"
    raw = pd.read_csv(path, index_col=0, converters={"day_fraction": float}).drop(columns="group")
    assert_same(read_record(path), raw)
    path = shared_data / "openbdlm" / "anomaly_filter_output.csv"
    raw, record = np.genfromtxt(path, delimiter=",", skip_header=1), read_record(path)
    np.testing.assert_allclose(record, raw[:, 1:], rtol=1e-14)
    days = (record.index - pd.Timestamp("2008-05-01", tz="UTC")) / pd.Timedelta(days=1)
    np.testing.assert_allclose(days, raw[:, 0] - 733529, rtol=0, atol=1e-4)


def test_the_list_of_breaks_is_a_long_table(shared_data):
    path = shared_data / "gnss" / "breaks.csv"
    record, rows = read_record(path), list(csv.DictReader(path.read_text().splitlines()))
    assert record.count().sum() == 2 * len(rows)
    assert all(record.at[row["last_before"], f"{row['station']}.east_mm"] == float(row["east_mm"]) for row in rows)


def test_toa5_matches_pandas(shared_data):
    path = shared_data / "formats" / "test_raw_SlimTableMem1.txt"
    raw = pd.read_csv(path, skiprows=[0, 2, 3], index_col=0, na_values=[-999]).select_dtypes("number")
    record = read_record(path)
    assert_same(record, raw)
    assert record.attrs["units"]["AirPressure_Avg"] == "hPa"


def test_the_mixed_array_keeps_the_last_scan_of_each_minute(shared_data):
    path = shared_data / "formats" / "drucksens094419_final_storage_1.dat"
    raw = {
        datetime.strptime(f"{year} {day}", "%Y %j") + timedelta(hours=int(clock) // 100, minutes=int(clock) % 100): rest
        for _, year, day, clock, *rest in csv.reader(path.read_text().splitlines())
    }
    record = read_record(path)
    assert naive(record) == sorted(raw)
    np.testing.assert_array_equal(record, np.array([raw[time] for time in sorted(raw)], float))


@pytest.mark.parametrize(
    ("name", "fields"),
    [
        ("PORD.IGS08.tenv.txt", [[6], [7], [8], [10], [11], [12]]),
        ("ngl_CLV1_IGS14_sample.tenv3", [[7, 8], [9, 10], [11, 12], [14], [15], [16]]),
    ],
)
def test_nevada_series_are_their_fields_in_mm(shared_data, name, fields):
    path = shared_data / "formats" / name
    rows, record = raw_rows(path, comment="s"), read_record(path)
    assert naive(record) == [datetime.strptime(row[1], "%y%b%d") for row in rows]
    expected = [[1000 * sum(float(row[at]) for at in parts) for parts in fields] for row in rows]
    np.testing.assert_allclose(record, expected, rtol=0, atol=1e-5)


def test_nevadas_step_list_gives_a_stations_changes(shared_data):
    steps = read_interventions(shared_data / "formats" / "ngl_steps_sample.txt", station="NVBM", earthquakes=True)
    assert [f"{step['time']:%F}" for step in steps] == ["2007-02-27", "2010-04-04", "2016-11-15", "2019-07-04"]


def test_hector_values_are_as_written(shared_data):
    path = shared_data / "formats" / "data_dobs.mom"
    raw, record = np.loadtxt(path), read_record(path)
    assert naive(record) == [datetime(1858, 11, 17) + timedelta(days) for days in raw[:, 0]]
    np.testing.assert_array_equal(record["value"], raw[:, 1])
    assert [f"{step['time']:%F %R}" for step in record.attrs["interventions"]] == [
        "2010-03-30 00:00",
        "2018-06-18 18:30",
    ]


def east_north_up(latitude, longitude, height):
    """In mm from the first position, by the textbook formulas on WGS 84."""
    phi, lam, e2 = np.radians(latitude), np.radians(longitude), 0.00669437999014
    n = 6378137 / np.sqrt(1 - e2 * np.sin(phi) ** 2)
    xyz = [
        (n + height) * np.cos(phi) * np.cos(lam),
        (n + height) * np.cos(phi) * np.sin(lam),
        (n - n * e2 + height) * np.sin(phi),
    ]
    east = np.array([-np.sin(lam[0]), np.cos(lam[0]), 0])
    up = np.array([np.cos(phi[0]) * np.cos(lam[0]), np.cos(phi[0]) * np.sin(lam[0]), np.sin(phi[0])])
    return 1000 * (np.transpose(xyz) - np.transpose(xyz)[0]) @ np.transpose([east, np.cross(up, east), up])


@pytest.mark.parametrize("name", ["demo5_b34f_f.pos", "B14BH1_2015_15min.dat", "result.pos"])
def test_rtklib_solutions_are_in_mm_and_utc(shared_data, name):
    path = shared_data / "formats" / name
    rows, record = raw_rows(path), read_record(path)
    gps = [datetime.strptime(f"{row[0]} {row[1]}", "%Y/%m/%d %H:%M:%S.%f") for row in rows]
    leaps = [16 + (time > datetime(2015, 7, 1, 0, 0, 16)) + (time.year > 2016) for time in gps]
    assert naive(record) == [time - timedelta(seconds=leap) for time, leap in zip(gps, leaps, strict=True)]
    raw, enu = np.array([row[2:] for row in rows], float), name == "result.pos"
    expected = 1000 * raw[:, :3] if enu else east_north_up(*raw[:, :3].T)
    np.testing.assert_allclose(record[["east", "north", "up"]], expected, rtol=0, atol=1e-3)
    np.testing.assert_allclose(record[["east_sd", "north_sd", "up_sd"]], 1000 * raw[:, [5, 6, 7] if enu else [6, 5, 7]])


def test_the_nmea_log_has_a_row_for_each_position(shared_data):
    path = shared_data / "formats" / "occludedRTK.txt"
    sentences = [line.split(",") for line in path.read_text("latin-1").splitlines()]
    fixes, record = [fields for fields in sentences if fields[0] == "$GNGGA" and fields[2]], read_record(path)
    assert naive(record) == [datetime.strptime(f"20240202 {fields[1]}", "%Y%m%d %H%M%S.%f") for fields in fixes]
    raw = [[42 + float(f[2][2:]) / 60, -71 - float(f[4][3:]) / 60, float(f[9]) + float(f[11])] for f in fixes]
    np.testing.assert_allclose(record[["east", "north", "up"]], east_north_up(*np.transpose(raw)), rtol=0, atol=1e-3)
    north_sds = {fields[1]: fields[6] for fields in sentences if fields[0] == "$GNGST"}
    np.testing.assert_allclose(record["north_sd"], [1000 * float(north_sds[f[1]] or "nan") for f in fixes])
    assert len(read_record(path, quality="fix")) == sum(fields[6] == "4" for fields in fixes)
