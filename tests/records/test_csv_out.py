import csv
import io

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from skf_monitor.records.csv_out import write_csv


def written(frame, **options):
    stream = io.StringIO()
    write_csv(frame, stream, **options)
    return list(csv.reader(io.StringIO(stream.getvalue(), newline="")))


def test_times_are_iso_in_utc_and_missing_values_are_empty():
    times = pd.to_datetime(["2024-07-01 02:00:00", "2024-07-01 02:00:01.250"], format="ISO8601")
    frame = pd.DataFrame({"value": [-1.5, np.nan], "status": ["ok", None]}, index=times.tz_localize("Europe/Paris"))
    assert written(frame) == [
        ["time", "value", "status"],
        ["2024-07-01T00:00:00Z", "-1.5", "ok"],
        ["2024-07-01T00:00:01.250Z", "", ""],
    ]


@given(st.lists(st.floats(allow_nan=False), min_size=1))
def test_floats_read_back_exactly(values):
    assert [float(row[0]) for row in written(pd.DataFrame({"x": values}), header=False)] == values


@pytest.mark.parametrize("text", ["=1+1", "+A1", "-A1", "@SUM(A1)", " =1", "\t=1"])
def test_text_never_becomes_a_formula(text):
    assert written(pd.DataFrame({text: [text]})) == [[f"'{text}"], [f"'{text}"]]


def test_a_carriage_return_does_not_start_a_row():
    assert written(pd.DataFrame({"note": ["a\r=1"]})) == [["note"], ["a\n=1"]]


def test_an_empty_table_still_has_its_header():
    assert written(pd.DataFrame({"value": []}, index=pd.DatetimeIndex([], tz="UTC"))) == [["time", "value"]]


def test_a_long_table_has_one_header_and_every_row():
    assert written(pd.DataFrame({"n": range(50_001)})) == [["n"], *([str(n)] for n in range(50_001))]
