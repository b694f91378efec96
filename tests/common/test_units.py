import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sscd_common import units
from sscd_common.errors import SscdError

PARSERS = (
    units.parse_hz,
    units.parse_center,
    units.parse_seconds,
    units.parse_bytes,
    units.parse_number,
)
PIECES = "0 1 433 92 000 . , _ - + e E e999 e-999 k M G Hz s ms d B % : inf nan ٣ ² \0"


@pytest.mark.parametrize(
    "text",
    [
        *("433.92M", "433.92 MHz", "433.92mhz", "433_920_000", "4.3392e8", "4.3392E+08"),
        *("433920k", ".43392 GHz", " +433920000. ", "433 920 000 Hz", "433.92\u202fMHz"),
        *("\uff14\uff13\uff13.92M", "433.92 MS/s", 433_920_000, 4.3392e8),
    ],
)
def test_spellings_of_one_frequency(text):
    assert units.parse_hz(text) == 433_920_000


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("433,92M", "comma"),
        ("433,920", "comma"),
        ("433.92", "no unit"),
        ("433.920.000", "give a frequency"),
        ("433 92M", "give a frequency"),
        ("433.92 dB", "give a frequency"),
        ("433920000M", "check its unit"),
        ("", "empty"),
        ("1e999", "give a frequency"),
        (math.nan, "give a frequency"),
        (True, "give a frequency"),
    ],
)
def test_what_is_no_frequency(text, words):
    with pytest.raises(SscdError, match=f"--center.*{words}"):
        units.parse_hz(text, "--center")


def test_bands():
    assert units.parse_band("433.05M:434.79 MHz") == (433.05e6, 434.79e6)
    assert units.parse_band("\N{MINUS SIGN}500:500") == (-500, 500)
    assert units.parse_band("77000:78000") == (77_000, 78_000)
    assert units.parse_band("433Hz:435Hz") == (433, 435)
    for text in ("433:435", "433:435M", "2400:2483.5", "2.4G:2483", "435M:433M", "433M-435M"):
        with pytest.raises(SscdError, match="--band"):
            units.parse_band(text, "--band")


def test_times_sizes_and_shares():
    times = {"100ms": 0.1, "100 MS": 0.1, "5m": 300, "0.1": 0.1, "500µs": 5e-4, "2 days": 172_800}
    assert {text: units.parse_seconds(text) for text in times} == times
    sizes = {"500MB": 5 * 10**8, "2 GiB": 2**31, "1.5g": 1_500_000_000, "4096": 4096}
    assert {text: units.parse_bytes(text) for text in sizes} == sizes
    assert units.parse_number("0.1 %", "share", "%") == 0.001
    with pytest.raises(SscdError):
        units.parse_seconds("-1s")


def test_formatting():
    shown = [units.format_hz(hz) for hz in (0, -0.0001, 100, -77_500, 433.92e6, 1e9)]
    assert shown == ["0 Hz", "0 Hz", "100 Hz", "-77.5 kHz", "433.92 MHz", "1 GHz"]
    shown = [units.format_seconds(s) for s in (0, 0.00128, 1.311, 100, 300, 7200, 864_000)]
    assert shown == ["0 s", "1.28 ms", "1.31 s", "100 s", "5 min", "2 h", "10 d"]


@given(st.integers(-(10**12), 10**12))
def test_a_shown_frequency_reads_back(hz):
    assert units.parse_center(units.format_hz(hz)) == hz


@settings(max_examples=500)
@given(
    st.lists(st.sampled_from([*PIECES.split(), " "]), max_size=6).map("".join)
    | st.text()
    | st.floats()
)
def test_any_value_gives_a_finite_number_or_an_error_with_its_key(value):
    for parse in PARSERS:
        try:
            assert math.isfinite(parse(value, "key"))
        except SscdError as error:
            assert str(error).startswith("key is ")
