import numpy as np
import pytest

from skf_monitor import InputError, read_record

pytestmark = pytest.mark.filterwarnings("error")


def long_table(header, names=("P1", "P2"), stagger=0):
    rows = (f"2024-05-{d} 0{at * stagger}:00,{name},{d + at / 2}\n" for d in (13, 14) for at, name in enumerate(names))
    return f"{header}\n{''.join(rows)}"


def readings(record):
    return {name: list(column.dropna()) for name, column in record.items()}


@pytest.mark.parametrize(
    ("header", "names", "stagger", "options"),
    [
        ("time,Sensor,value", ("P1", "P2"), 0, {}),
        ("time,Sensor,value", ("P1", "P2"), 1, {}),
        ("time,forage,value", ("P1", "P2"), 0, {}),
        ("time,sensor,value", ("007", "7"), 0, {}),
        ("time,node_id,value", ("101", "102"), 1, {}),
        ("time,k,value", ("1.1", "1.10"), 1, {"sensor_column": " K"}),
    ],
)
def test_a_long_table_gives_each_sensor_a_column(read, header, names, stagger, options):
    record = read(long_table(header, names, stagger), **options)
    assert readings(record) == {names[0]: [13, 14], names[1]: [13.5, 14.5]}


def test_a_column_named_sensor_may_hold_readings(read):
    assert readings(read("time,sensor,t\n2024-05-13,1.5,2\n2024-05-14,1.5,3\n")) == {"sensor": [1.5, 1.5], "t": [2, 3]}


def test_stations_and_quantities_combine_and_keep_their_units(read):
    text = "time,station,variable,value,unit\n2024-05-13,A,head,1,m\n2024-05-13,A,t,2,°C\n2024-05-13,B,head,3,m\n"
    record = read(text)
    assert readings(record) == {"A.head": [1], "A.t": [2], "B.head": [3]}
    assert record.attrs["units"] == {"A.head": "m", "A.t": "°C", "B.head": "m"}
    with pytest.raises(InputError, match='line 5: the unit changes to "ft"'):
        read(text + "2024-05-14,A,head,3,ft\n")


def test_each_sensor_passes_through_the_repeated_hour(read):
    rows = "".join(f"2024-10-27 0{hour}:00,{name},{n}\n" for n, hour in enumerate((1, 2, 2, 3)) for name in "AB")
    record = read("time,sensor,x\n" + rows, timezone="Europe/Paris")
    assert list(record.index.hour) == [23, 0, 1, 2]
    assert readings(record) == {"A": [0, 1, 2, 3], "B": [0, 1, 2, 3]}


@pytest.fixture
def merged(tmp_path):
    def merged(*texts, **options):
        paths = [tmp_path / f"{n}.csv" for n in range(len(texts))]
        for path, text in zip(paths, texts, strict=True):
            path.write_text(text)
        return read_record(paths, **options)

    return merged


def test_files_add_columns_and_continue_them(merged):
    record = merged(
        "time,x\n2024-05-15,3\n2024-05-14,2\n", "Date;Level (m)\n14.05.2024;9,5\n", "t,X\n2024-05-13,1\n2024-05-14,2\n"
    )
    assert list(record.index.day) == [13, 14, 15]
    np.testing.assert_array_equal(record, [[1, np.nan], [2, 9.5], [3, np.nan]])
    assert record.attrs["units"] == {"Level (m)": "m"}


def test_files_that_contradict_each_other_need_a_rule(merged):
    texts = "time,value\n2024-05-13,1\n", "time,value\n2024-05-13,230\n"
    with pytest.raises(InputError, match=r'"value" differs between .*0.csv and .*1.csv.* --repeats'):
        merged(*texts)
    with pytest.warns(UserWarning, match="earlier row was kept"):
        assert readings(merged(*texts, repeats="first")) == {"value": [1]}


def test_files_in_different_units_are_not_joined(merged):
    with pytest.raises(InputError, match=r"in mm in .* and in m in"):
        merged("Date,x,y\n,mm,mm\n2024-05-13,1,1\n", "Date,x,y\n,m,m\n2024-05-14,1,1\n")


def test_files_of_different_stations_stay_apart(merged):
    record = merged("time,station,up\n2024-05-13,A,1\n", "time,station,up\n2024-05-14,B,2\n")
    assert readings(record) == {"A.up": [1], "B.up": [2]}


@pytest.mark.parametrize("option", [{"sheet": "a"}, {"quality": "fix"}, {"origin": (1, 2, 3)}, {"sensor_column": "k"}])
def test_an_option_that_no_file_heeds_is_refused(merged, option):
    with pytest.raises(InputError, match="Leave out --"):
        merged("time,x\n2024-05-13,1\n", "time,y\n2024-05-13,1\n", **option)
