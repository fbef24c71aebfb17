"""Logger and GNSS formats, on made-up files: written from known values, then read back."""

from datetime import UTC, date, datetime, timedelta
from functools import reduce
from operator import xor

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from skf_monitor import InputError, read_interventions, read_record

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
ENU = ["east", "north", "up"]
SDS = ["east_sd", "north_sd", "up_sd"]
# On the equator at Greenwich, x is up, y is east and z is north. Metres in a degree there, on WGS 84:
EAST, NORTH, RADIUS = 111_319.490793, 110_574.275822, 6_378_137


def mjd(time):
    return (time - datetime(1858, 11, 17)) / timedelta(days=1)


def sentence(body):
    return f"${body}*{reduce(xor, body.encode()):02X}\r\n"


def gga(time, east=0.0, north=0.0, up=0.0, quality=4):
    latitude = f"00{abs(north) / NORTH * 60:011.8f},{'NS'[north < 0]}"
    longitude = f"000{abs(east) / EAST * 60:011.8f},{'EW'[east < 0]}"
    return sentence(f"GNGGA,{time:%H%M%S}.00,{latitude},{longitude},{quality},09,0.8,{up + 20:.4f},M,-20.0,M,,")


def dms(degrees):
    return f"{'-' * (degrees < 0)}0 00 {abs(degrees) * 3600:09.6f}"


def week(time):
    weeks, seconds = divmod((time - datetime(1980, 1, 6)).total_seconds(), 604_800)
    return f"{weeks:.0f} {seconds:.3f}"


def gps(time):
    return time + timedelta(seconds=18)


# Header and line, from a UTC time and east, north, up in metres. Standard deviations are 1, 2 and 3 mm.
TAIL = "0.0000 0.0000 0.0000 0.00 9.9\n"
GNSS = {
    "tenv": ("", lambda t, e, n, u: f"ABCD {t:%y%b%d} 2020.1 {mjd(t):.0f} 1 1 {e} {n} {u} 0 .001 .002 .003 0 0 0\n"),
    "tenv3": (
        "site YYMMMDD yyyy.yyyy __MJD\n",
        lambda t, *enu: (
            f"ABCD {t:%y%b%d} 2020.1 {mjd(t):.0f} 1 1 0.0 "
            + " ".join(f"{int(x)} {x - int(x):.6f}" for x in enu)
            + " 0 .001 .002 .003 0 0 0\n"
        ),
    ),
    "pbo": (
        "PBO Station Position Time Series. Reference Frame : NAM14\n4-character ID: ABCD\n*YYYYMMDD HHMMSS JJJJJ.JJJJ "
        "X Y Z Sx Sy Sz Rxy Rxz Ryz NLat Elong Height dN dE dU Sn Se Su Rne Rnu Reu Soln\n",
        lambda t, e, n, u: f" {t:%Y%m%d %H%M%S} {mjd(t)} {'9 ' * 12} {n} {e} {u} .002 .001 .003 0 0 0 final\n",
    ),
    "geographic": (
        "%  GPST latitude(deg) longitude(deg) height(m)\n",
        lambda t, e, n, u: (
            f"{gps(t):%Y/%m/%d %T}.000 {n / NORTH:.11f} {e / EAST:.11f} {u:.4f} 1 9 0.002 0.001 0.003 {TAIL}"
        ),
    ),
    "sexagesimal": (
        "%  UTC latitude(d'\") longitude(d'\") height(m)\n",
        lambda t, e, n, u: f"{t:%Y/%m/%d %T}.000 {dms(n / NORTH)} {dms(e / EAST)} {u:.4f} 1 9 0.002 0.001 0.003 {TAIL}",
    ),
    "ecef": (
        "%  GPST x-ecef(m) y-ecef(m) z-ecef(m)\n",
        lambda t, e, n, u: f"{week(gps(t))} {RADIUS + u:.4f} {e:.4f} {n:.4f} 1 9 0.003 0.001 0.002 {TAIL}",
    ),
    "baseline": (
        "%  GPST , e-baseline(m), n-baseline(m), u-baseline(m)\n",
        lambda t, e, n, u: f"{gps(t):%Y/%m/%d %T}.0, {e:.4f}, {n:.4f}, {u:.4f}, 1, 9, 0.001, 0.002, 0.003, {TAIL}",
    ),
    "nmea": (
        "",
        lambda t, *enu: (
            gga(t, *enu)
            + sentence(f"GNZDA,{t:%H%M%S}.00,{t:%d,%m,%Y},00,00")
            + sentence(f"GNGST,{t:%H%M%S}.00,1,,,,0.002,0.001,0.003")
        ),
    ),
}
GEODETIC = {"geographic", "sexagesimal", "ecef", "nmea"}
millimetres = st.integers(-3000, 3000)
series = st.dictionaries(
    st.dates(date(2018, 1, 1), date(2025, 1, 1)).map(lambda day: datetime(day.year, day.month, day.day)),
    st.tuples(millimetres, millimetres, millimetres),
    min_size=1,
    max_size=6,
)


@pytest.mark.parametrize("form", [*GNSS, *(f"{name} bare" for name in ("geographic", "ecef", "baseline"))])
@settings(max_examples=15)
@given(rows=series)
def test_positions_read_back_in_mm(tmp_path_factory, form, rows):
    name, _, bare = form.partition(" ")
    header, line = GNSS[name]
    path = tmp_path_factory.getbasetemp() / "positions"
    path.write_text(("" if bare else header) + "".join(line(t, *(mm / 1000 for mm in enu)) for t, enu in rows.items()))
    record = read_record(path, origin=(0, 0, 0) if name in GEODETIC else None)
    assert list(record.index.tz_convert(None)) == sorted(rows)
    np.testing.assert_allclose(record[ENU], [rows[time] for time in sorted(rows)], atol=0.05)
    np.testing.assert_allclose(record[SDS], [[1, 2, 3]] * len(rows), atol=1e-3)
    assert record.attrs["units"] == dict.fromkeys(ENU + SDS, "mm")


LOGGERS = {
    "toa5": (
        '"TOA5","a","CR6","1"\n"TIMESTAMP","a","b","c"\n"TS","mm","",""\n"","Smp","Smp","Smp"\n',
        '"{:%F %T}",{},{},{}\n',
    ),
    "worldsensing": ('"Node ID",7\n"Timezone",UTC\n"Date-and-time","a","b","c",\n', '"{:%F %T}",{},{},{},\n'),
    "toa5 with a unit of 1": ("TOA5,a\nTIMESTAMP,a,b,c\nTS,1,m,m\n,Smp,Smp,Smp\n", "{:%F %T},{},{},{}\n"),
    "mixed array": ("", "105,{:%Y,%j,%H%M},{},{},{}\n"),
    "day first": ("Datum;Zeit;a;b;c\n", "{0:%d.%m.%Y};{0:%R};{1};{2};{3}\n"),
    "month names": ("when\ta\tb\tc\n", "{:%b %d, %Y %I:%M %p}\t{}\t{}\t{}\n"),
}


@pytest.mark.parametrize("form", LOGGERS)
@settings(max_examples=15)
@given(rows=series, minutes=st.integers(0, 1439))
def test_logger_rows_read_back(tmp_path_factory, form, rows, minutes):
    rows = {day + timedelta(minutes=minutes): [mm / 8 for mm in values] for day, values in rows.items()}
    path = tmp_path_factory.getbasetemp() / "logger"
    path.write_text(LOGGERS[form][0] + "".join(LOGGERS[form][1].format(time, *row) for time, row in rows.items()))
    record = read_record(path, day_first=True)
    assert dict(zip(record.index.tz_convert(None), record.to_numpy().tolist(), strict=True)) == rows


@pytest.mark.filterwarnings("error")
def test_worldsensing_is_in_its_own_zone_and_may_have_short_rows(read):
    titles = (
        '"Node ID",4711\n"Gateway ID",12\n"Model",LS\n"Created time",2024-01-01 00:00:00\n"Timezone",Europe/Madrid\n'
    )
    record = read(titles + '"Date-and-time","f","p","t",\n"2024-07-01 12:00:00",1.5,2,3,\n"2024-07-01 13:00:00",4.5,\n')
    assert list(record.index.hour) == [10, 11]
    np.testing.assert_array_equal(record, [[1.5, 2, 3], [4.5, np.nan, np.nan]])


def test_each_mixed_array_has_its_own_columns(read):
    record = read("101,2024,366,2300,1.5,-6999\n124,2024,366,2400,12.6\n101,2024,366,2400,-.5,2\n")
    assert list(record) == ["101_1", "101_2", "124_1"]
    assert record.index[-1] == datetime(2025, 1, 1, tzinfo=UTC)
    np.testing.assert_array_equal(record, [[1.5, np.nan, np.nan], [-0.5, 2, 12.6]])


def test_a_mixed_arrays_seconds_are_part_of_its_time(read):
    record = read("".join(f"7,2024,1,{n // 3},{n % 3 * 20},{n}\n" for n in range(6)))
    assert [60 * time.minute + time.second for time in record.index] == [20 * n for n in record["7_1"]]


NIGHT = [datetime(2024, 12, 31, 23, 59, 59) + timedelta(seconds=n) for n in range(3)]


def test_an_nmea_date_carries_over_midnight_among_binary_messages(read):
    rmc = sentence("GPRMC,000001.00,A,0000.0,N,00000.0,E,0,,010125,,,A")
    record = read(b"\xb5b\0\x01".join(text.encode() for text in [*map(gga, NIGHT), rmc]))
    assert list(record.index.tz_convert(None)) == NIGHT


def test_an_nmea_log_without_dates_needs_one(read):
    log = "".join(map(gga, NIGHT))
    with pytest.raises(InputError, match="--date"):
        read(log)
    assert list(read(log, date="2024-12-31").index.tz_convert(None)) == NIGHT


def test_damaged_and_poor_fixes_are_set_aside(read):
    log = (
        gga(NIGHT[0], up=1).replace("21.0", "27.0")
        + gga(NIGHT[0], quality=5)
        + gga(NIGHT[1])
        + gga(NIGHT[2], quality=6)
    )
    with pytest.warns(UserWarning) as caught:
        assert list(read(log, date="2024-12-31", quality="fix").index.tz_convert(None)) == [NIGHT[1]]
    assert sorted(str(warning.message).split("line ")[1][0] for warning in caught) == ["1", "2", "4"]


def test_merged_positions_share_the_earliest_origin(tmp_path):
    header, line = GNSS["geographic"]
    for n, time in enumerate(NIGHT[:2]):
        (tmp_path / str(n)).write_text(header + line(time, 1 + n / 100, 0, 0))
    np.testing.assert_allclose(read_record([tmp_path / "1", tmp_path / "0"])["east"], [0, 10], atol=0.01)
    (tmp_path / "2").write_text(GNSS["baseline"][0] + GNSS["baseline"][1](NIGHT[2], 5, 5, 5))
    with pytest.raises(InputError, match="different points"):
        read_record([tmp_path / "0", tmp_path / "2"])


@pytest.mark.parametrize("form", ["tenv", "tenv3", "pbo", "geographic", "ecef"])
def test_a_position_line_that_lacks_fields_is_refused_unless_it_is_cut_off(read, form):
    header, line = GNSS[form]
    first, second, third = (line(datetime(2024, 5, day), 0, 0, 0) for day in (1, 2, 3))
    assert len(read(header + first + second + third[:45])) == 2
    with pytest.raises(InputError, match=rf"line {header.count(chr(10)) + 2}: .* fields"):
        read(header + first + second[:45] + "\n" + third)


def test_earthquakes_in_a_step_list_are_left_out_unless_asked_for(tmp_path):
    path = tmp_path / "steps.txt"
    path.write_text(
        "ABCD  99SEP04  1  Antenna_Changed\nABCD  10APR04  2  600.0  40.5  7.2 x1\nWXYZ  11JAN01  1  Unknown\n"
    )
    with pytest.warns(UserWarning, match="line 2: an earthquake"):
        steps = read_interventions(path, station="abcd")
    assert steps == [{"time": datetime(1999, 9, 4, tzinfo=UTC), "note": "Antenna Changed"}]
    assert "magnitude 7.2, 40.5 km" in read_interventions(path, station="ABCD", earthquakes=True)[1]["note"]
    with pytest.raises(InputError, match="--station"):
        read_interventions(path)
    with pytest.raises(InputError, match='Did you mean "ABCD"'):
        read_interventions(path, station="ABCE")
