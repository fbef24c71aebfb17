from contextlib import suppress

import pytest
from hypothesis import given
from hypothesis import strategies as st

import skf_monitor as skf
from skf_monitor.service.payloads import DefaultPayload, decode

NOON = 1_714_564_800 * 10**9  # date -u -d 2024-05-01T12:00 +%s
TIME = "2024-05-01T12:00:00Z"


@pytest.fixture(scope="module")
def read(dam):
    record = dam[:"2019"].rename(columns={"level": "Water Level"})
    return DefaultPayload(skf.fit(record, "displacement", regressors={"level": "Water Level"})).read


@pytest.mark.parametrize(
    ("text", "later"),
    [
        (TIME, 0),
        ("2024-05-01 12:00", 0),
        ("2024-05-01T14:00:00+02:00", 0),
        ("2024-05-01T12:00:00.123456789Z", 123456789),
    ],
)
def test_times_are_utc_and_not_rounded(read, text, later):
    assert read({"time": text, "value": 1}).time == NOON + later


@pytest.mark.parametrize("key", ["level", "Water Level", "water level"])
def test_a_regressor_goes_by_its_name_or_its_column_and_needs_no_value(read, key):
    assert read({"time": TIME, key: 231.2, "battery": "low"}) == (NOON, None, None, {"level": 231.2})


@pytest.mark.parametrize(
    ("payload", "reason"),
    [
        (b"", "not JSON"),
        (b"\xff\xfe\xfd", "not JSON"),
        (b"3.2", "not a JSON object"),
        pytest.param(b"[" * 60_000, "nested|not JSON", id="deep"),
        pytest.param(b" " * 70_000, "larger than", id="large"),
        (b'{"value": 1}', 'no "time"'),
        (b'{"time": "now", "value": 1}', "ISO 8601"),
        (b'{"time": "03/04/2011", "value": 1}', "ISO 8601"),
        (b'{"time": "2024-02-30", "value": 1}', "ISO 8601"),
        (b'{"time": "9999-01-01", "value": 1}', "ISO 8601"),
        (b'{"time": "2024-05-01", "valeu": 1}', "neither"),
        (b'{"time": "2024-05-01", "value": true}', "finite number"),
        (b'{"time": "2024-05-01", "value": NaN}', "finite number"),
        pytest.param(b'{"time": "2024-05-01", "value": 1' + b"0" * 400 + b"}", "finite number", id="huge"),
        (b'{"time": "2024-05-01", "level": 1, "Water Level": 2}', "twice"),
    ],
)
def test_a_bad_message_gets_its_reason(read, payload, reason):
    with pytest.raises(skf.InputError, match=reason):
        read(decode(payload))


ANYTHING = st.recursive(st.none() | st.booleans() | st.floats() | st.integers() | st.text(), st.lists, max_leaves=3)


@given(fields=st.fixed_dictionaries({"time": st.just(TIME) | ANYTHING, "value": ANYTHING, "level": ANYTHING}))
def test_any_json_gives_a_reading_or_a_reason(read, fields):
    with suppress(skf.InputError):
        assert isinstance(read(fields).value, float | None)
