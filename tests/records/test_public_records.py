"""Real files, compared with what other readers make of their raw content."""

import numpy as np
import pandas as pd
import pytest

from skf_monitor import read_record

pytestmark = pytest.mark.filterwarnings("error")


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
