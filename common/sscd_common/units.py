"""Frequencies, times and sizes as people type them, and as they like to read them.

Each parser takes text or a number, and `key`, the flag or setting that its error names.
"""

import math
import re
import unicodedata
from collections.abc import Mapping
from datetime import UTC, datetime, timedelta
from decimal import Decimal

from sscd_common.errors import SscdError

_MAX_CHARACTERS = 64
_QUANTITY = re.compile(
    r"([+-]?(?:(?:\d{1,3}(?: \d{3})+|\d+(?:_\d+)*)(?:\.(?:\d+(?:_\d+)*)?)?|\.\d+)"
    r"(?:e[+-]?\d{1,3})?) ?(\D*)",
    re.ASCII,
)

# Nobody tunes in millihertz, so "m" is mega in either case.
_PREFIXES = {"": 1, "k": 10**3, "m": 10**6, "g": 10**9}
_HZ = {p + unit: n for p, n in _PREFIXES.items() for unit in ("", "hz", "sps", "s/s")}
_SECONDS = {
    unit: Decimal(seconds)
    for units, seconds in {
        "us \N{GREEK SMALL LETTER MU}s": "1e-6",
        "ms msec millisecond milliseconds": "1e-3",
        "s sec secs second seconds": "1",
        "m min mins minute minutes": "60",
        "h hr hrs hour hours": "3600",
        "d day days": "86400",
        "w week weeks": "604800",
    }.items()
    for unit in units.split()
} | {"": Decimal(1)}
_BYTES = {"": 1, "b": 1, "bytes": 1} | {
    prefix + unit: base**power
    for power, prefix in enumerate("kmgt", start=1)
    for unit, base in (("", 1000), ("b", 1000), ("ib", 1024))
}

# A bare number under these limits is far more likely to be in kHz or MHz than in hertz.
_LEAST_BARE_HZ = 1000
_LEAST_BARE_CENTER_HZ = 7200  # the top of the 6 GHz Wi-Fi band, in MHz
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


def parse_number(value: str | float, key: str, unit: str = "") -> float:
    """A finite number. It may be followed by `unit`, and with a unit of % it is then a share."""
    units = {"": Decimal(1), unit.lower(): Decimal("0.01") if unit == "%" else Decimal(1)}
    return _parse(value, key, units, "a number, such as 0.1 or 1e-3")[0]


def parse_hz(value: str | float, key: str = "frequency") -> float:
    """A frequency, width or sample rate: plain hertz, `433.92M`, `2048k`, `1.2 GHz`, `2.4e6`."""
    return _parse_hz(value, key, _LEAST_BARE_HZ)


def parse_center(value: str | float, key: str = "center") -> float:
    """As `parse_hz`, for a place in the spectrum, where a bare `2437` is a slip as well."""
    return _parse_hz(value, key, _LEAST_BARE_CENTER_HZ)


def parse_edges(start: str | float, stop: str | float, key: str) -> tuple[float, float]:
    """The two edges of a band. From 0 or below they are offsets, which may well be small."""
    start_hz = parse_center(start, f"{key} start")
    stop_hz = _parse_hz(stop, f"{key} stop", _LEAST_BARE_CENTER_HZ if start_hz > 0 else 0)
    if start_hz >= stop_hz:
        raise SscdError(
            f"{key} runs from {format_hz(start_hz)} to {format_hz(stop_hz)}; "
            "its stop must lie above its start"
        )
    return start_hz, stop_hz


def parse_band(value: str, key: str = "band") -> tuple[float, float]:
    """`START:STOP`, in hertz."""
    edges = value.split(":")
    if len(edges) != 2:
        raise SscdError(f"{key} is {_shown(value)}; write START:STOP, such as 433.05M:434.79M")
    return parse_edges(edges[0], edges[1], key)


def parse_seconds(value: str | float, key: str = "time") -> float:
    """A length of time: plain seconds, `100ms`, `5m`, `2 h`, `7d`."""
    seconds, _ = _parse(value, key, _SECONDS, "a time, such as 0.1, 100ms, 30s, 5m, 2h or 7d")
    if not 0 <= seconds <= 1e9:
        raise SscdError(f"{key} is {_shown(value)}; give a time from 0 to 10000d")
    return seconds


def parse_bytes(value: str | float, key: str = "size") -> int:
    """A size: plain bytes, `500MB`, `2 GiB`."""
    size, _ = _parse(value, key, _BYTES, "a size, such as 500MB or 2GiB")
    if not 1 <= size <= 1e18:
        raise SscdError(f"{key} is {_shown(value)}; give a size such as 500MB or 2GiB")
    return round(size)


def format_hz(hz: float) -> str:
    """`433.92 MHz`: to the nearest hertz from 1 kHz up, and `parse_hz` reads it back."""
    for unit, digits in (("GHz", 9), ("MHz", 6), ("kHz", 3)):
        if abs(hz) >= 10**digits:
            return f"{_trimmed(hz / 10**digits, digits)} {unit}"
    return f"{_trimmed(hz, 3)} Hz"


def format_seconds(seconds: float) -> str:
    """`100 ms`, `1.31 s`, `5 min`: three digits or so, in the unit that suits."""
    if 0 < abs(seconds) < 1:
        return f"{seconds * 1000:.4g} ms"
    for unit, length, least in (("d", 86400, 2), ("h", 3600, 2), ("min", 60, 2)):
        if abs(seconds) >= least * length:
            return f"{_trimmed(seconds / length, 1)} {unit}"
    return f"{_trimmed(seconds, 2)} s"


def _trimmed(number: float, decimals: int) -> str:
    return f"{round(number, decimals) + 0.0:.{decimals}f}".rstrip("0").removesuffix(".")


def _parse_hz(value: str | float, key: str, least_bare_hz: float) -> float:
    hz, unit = _parse(value, key, _HZ, "a frequency, such as 433.92M, 250k, 1.2 GHz or 2.4e6")
    if not unit and 0 < hz < least_bare_hz:
        raise SscdError(
            f"{key} is {hz:.12g} with no unit, which would be hertz; "
            f"write {hz:.12g}M or {hz:.12g}k, or {hz:.12g}Hz if you mean that"
        )
    if abs(hz) > 1e12:
        raise SscdError(f"{key} is {_shown(value)}, which is above 1000 GHz; check its unit")
    return hz


def _parse(
    value: str | float, key: str, units: Mapping[str, int | Decimal], wanted: str
) -> tuple[float, str]:
    """The value in base units, and the unit as typed. Decimal keeps 433.92M exact."""
    # Text pasted from a document brings no-break spaces, full-width digits and real minus signs.
    text = " ".join(unicodedata.normalize("NFKC", str(value)).lower().split())
    text = text.replace("\N{MINUS SIGN}", "-").replace("\N{EN DASH}", "-")
    if re.search(r"\d,\d", text):
        raise SscdError(
            f"{key} is {_shown(value)}, where a comma could mark decimals or thousands; "
            "write decimals with a point, and leave thousands unmarked"
        )
    match = _QUANTITY.fullmatch(text) if len(text) <= _MAX_CHARACTERS else None
    if match and (unit := match[2].replace(" ", "")) in units:
        number = float(Decimal(match[1].replace(" ", "")) * units[unit])
        if math.isfinite(number):
            return number, unit
    raise SscdError(f"{key} is {_shown(value)}; give {wanted}")


def _shown(value: str | float) -> str:
    text = str(value)
    if len(text) > _MAX_CHARACTERS:
        text = text[:_MAX_CHARACTERS] + "..."
    return f"'{text}'" if text.strip() else "empty"


def datetime_of(time_ns: int) -> datetime:
    return _EPOCH + timedelta(microseconds=int(time_ns) // 1000)


def ns_of(time: datetime) -> int:
    """`time` has a zone."""
    return (time - _EPOCH) // timedelta(microseconds=1) * 1000
