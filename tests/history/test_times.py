from datetime import datetime

import pytest
from hypothesis import given
from hypothesis import strategies as st

from sscd_common.errors import SscdError
from sscd_fusion.history.selection import time_range


def ns(text):
    return round(datetime.fromisoformat(f"2026-01-{text}Z").timestamp() * 1e6) * 1000


NIGHT = ns("05 22:00"), ns("06 02:00")
MORNING = ns("05 10:00:05"), ns("05 10:30")
NOW = ns("06 03:00")


@pytest.mark.parametrize(
    ("typed", "meant"),
    [
        ("2026-01-05T23:15:30.250000Z", "05 23:15:30.25"),
        ("2026-01-05 23:15", "05 23:15"),
        ("2026/1/5 23:15 UTC", "05 23:15"),
        ("2026-01-06T00:15+01:00", "05 23:15"),
        ("2026-01-05 18:15:00 -0500", "05 23:15"),
        ("20260105T231500Z", "05 23:15"),
        ("2026-01-06", "06 00:00"),
        ("23:15", "05 23:15"),
        ("1:15", "06 01:15"),
        ("11:15 PM", "05 23:15"),
        ("1am", "06 01:00"),
        ("today", "06 00:00"),
        ("yesterday 23:15", "05 23:15"),
        ("now", "06 03:00"),
        ("2 hours ago", "06 01:00"),
        ("1h30m ago", "06 01:30"),
        ("+90s", "05 22:01:30"),
        ("-5m", "06 01:55"),
        ("1767654900", "05 23:15"),
    ],
)
def test_times_as_people_type_them(typed, meant):
    assert time_range(typed, None, None, NIGHT, NOW) == (ns(meant), NIGHT[1])


@pytest.mark.parametrize(
    ("typed", "kept", "meant"),
    [
        (("23:30", "0:30", None), NIGHT, ("05 23:30", "06 00:30")),
        ((None, "23:30", None), NIGHT, ("05 22:00", "05 23:30")),
        ((None, "2026-01-05", None), NIGHT, ("05 22:00", "06 00:00")),
        ((None, None, "10m"), NIGHT, ("06 01:50", "06 02:00")),
        ((None, "1:00", "1h"), NIGHT, ("06 00:00", "06 01:00")),
        (("10:00", "11:00", None), MORNING, ("05 10:00", "05 11:00")),
        (("0:00", "24:00", None), MORNING, ("05 00:00", "06 00:00")),
        ((None, "11:00", None), MORNING, ("05 10:00:05", "05 11:00")),
        (("11:00", None, None), MORNING, ("05 11:00", "05 10:30")),
    ],
)
def test_a_time_with_no_date_falls_on_the_day_of_the_history(typed, kept, meant):
    assert time_range(*typed, kept, NOW) == tuple(map(ns, meant))


@pytest.mark.parametrize(
    ("typed", "cause"),
    [
        (("10:20", "10:10", None), "is not before"),
        (("10:20", None, "5m"), "give one of them"),
        (("5/1/2026", None, None), "--from is '5/1/2026'; give a time such as"),
        ((None, "25:00", None), "--to is"),
        ((None, "10", None), "--to is"),
        ((None, None, "soon"), "--last is"),
    ],
)
def test_what_is_unclear_is_refused(typed, cause):
    with pytest.raises(SscdError, match=cause):
        time_range(*typed, MORNING, NOW)


@given(st.text("0123456789:-+. TZapmgoh/e", max_size=26))
def test_any_text_gives_a_time_or_a_message(typed):
    try:
        start_ns, _ = time_range(typed, None, None, NIGHT, NOW)
    except SscdError as error:
        assert "--from" in str(error)
    else:
        assert isinstance(start_ns, int)
