import pytest

from skf_monitor import InputError


@pytest.fixture
def times(read):
    def times(*cells, name="time", **options):
        record = read(f"{name};x\n" + "".join(f"{cell};{n}\n" for n, cell in enumerate(cells)), **options)
        return [time.isoformat().removesuffix("+00:00") for time in record.sort_values("x").index]

    return times


@pytest.mark.parametrize(
    "cell",
    [
        *("2024-05-13 14:00", "2024-05-13T14:00:00.000Z", "2024-05-13T16:30+02:30", "2024-05-13 09:00:00 -0500"),
        *("2024/5/13 14:00:00 UTC", "20240513T140000Z", "13.05.2024 14:00", "5/13/2024 2:00 PM"),
        *("13-May-24 14:00", "Monday, May 13, 2024 2 pm", "739385.5833", "1715608800", "1715608800000000000"),
    ],
)
def test_each_way_of_writing_gives_the_same_instant(times, cell):
    assert times(cell) == ["2024-05-13T14:00:00"]


def test_midnight_may_be_12_am_or_24_00(times):
    assert times("5/13/2024 12:00 AM", "5/13/2024 24:00") == ["2024-05-13T00:00:00", "2024-05-14T00:00:00"]


def test_day_counts_use_their_own_epochs(times):
    assert times("51544.5", name="MJD") == ["2000-01-01T12:00:00"]
    assert times("20000101") == ["2000-01-01T00:00:00"]
    with pytest.warns(UserWarning, match="Excel serial date, 2000-01-01"):
        assert times("36526,5") == ["2000-01-01T12:00:00"]


def test_one_date_settles_the_order_of_all(times):
    assert times("03/04/2011", "13/04/2011")[0] == "2011-04-03T00:00:00"
    assert times("03/04/2011", "03/13/2011")[0] == "2011-03-04T00:00:00"


def test_the_option_settles_the_order(times):
    assert times("03/04/2011", day_first=True) == ["2011-04-03T00:00:00"]
    assert times("03/04/2011", day_first=False) == ["2011-03-04T00:00:00"]


@pytest.mark.parametrize(
    ("cells", "options", "message"),
    [
        (["03/04/2011"], {}, 'line 2: "03/04/2011" could be 3 April or 4 March. Pass --day-first'),
        (["13/04/2011", "04/14/2011"], {}, "line 3: .* other way round"),
        (["13/04/2011"], {"day_first": False}, "not in the calendar when the month comes first"),
        (["21-03-04", "21-03-05"], {}, "could begin or end with the year"),
        (["2023-02-28", "2023-02-29"], {}, "line 3: .* not in the calendar"),
        (["2023-02-28", "0223-03-01"], {}, "line 3: .* not between the years"),
        (["2023-02-28", "2023-02-28 25:00"], {}, "line 3: .* is not a time"),
        (["0", "60", "120"], {}, 'line 2: "0" .* is not a time'),
        (["51544", "51545"], {}, "is not a time"),
        (["739385", "739386", "73938"], {}, "line 4: .* does not fit the other times"),
        (["2024-03-31 02:30"], {"timezone": "Europe/Paris"}, "line 2: .* does not exist in Europe/Paris"),
        (["2024-10-27 02:30"], {"timezone": "Europe/Paris"}, "line 2: .* came twice in Europe/Paris"),
        (["2024-05-13"], {"timezone": "Paris"}, '"Paris" is not a time zone'),
        (["2024-05-13"], {"time_column": "tme"}, 'Did you mean "time"'),
    ],
)
def test_a_doubtful_time_is_refused(times, cells, options, message):
    with pytest.raises(InputError, match=message):
        times(*cells, **options)


def test_the_zone_applies_only_to_times_that_state_none(times):
    local = times("2024-01-13 12:00", "2024-07-13 12:00", "2024-08-13 12:00Z", timezone="europe/paris")
    assert local == ["2024-01-13T11:00:00", "2024-07-13T10:00:00", "2024-08-13T12:00:00"]
    assert times("2024-07-13 12:00", timezone="-03:30") == ["2024-07-13T15:30:00"]


@pytest.mark.parametrize("direction", [1, -1])
def test_the_hour_that_comes_twice_follows_the_order_of_rows(times, direction):
    local = [f"2024-10-27 {clock}" for clock in ("02:00", "02:30", "02:00", "02:30", "03:00")]
    utc = [f"2024-10-27T{clock}:00" for clock in ("00:00", "00:30", "01:00", "01:30", "02:00")]
    assert times(*local[::direction], timezone="Europe/Paris") == utc[::direction]


@pytest.mark.parametrize("date", ["13/05/2024", "2024-05-13 00:00:00"])
def test_date_and_time_columns_are_joined(read, date):
    record = read(f"Date,Time,x\n{date},06:00,1\n{date},18:30,2\n")
    assert {f"{time:%d %H:%M}": x for time, x in record["x"].items()} == {"13 06:00": 1, "13 18:30": 2}


def test_the_time_column_can_be_chosen(read):
    with pytest.warns(UserWarning, match='"received"'):
        record = read("received,measured,x\n2024-05-14,2024-05-13,1\n", time_column=" Measured")
    assert record.index[0].day == 13
