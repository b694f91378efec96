"""Turns the GPS stamps of a KiwiSDR's blocks into a start, a true sample rate and gaps.

A stamp gives the second of the GPS week for the first sample of its block. The first one or two
may be left over from an earlier listener, so only a stretch of three that agree is believed.
"""

import struct
from dataclasses import dataclass

from sscd_common.plan import NS_PER_S
from sscd_node.recordings.facts import Capture, Contents, Facts, Stamp

_STAMP = struct.Struct("<BxII")
_NEVER_FIXED = 255
_BYTES_PER_SAMPLE = 4
_WEEK_NS = 604_800 * NS_PER_S
_GPS_EPOCH_NS = 315_964_800 * NS_PER_S  # 1980-01-06
_LAST_LEAP_NS = 1_483_228_800 * NS_PER_S  # 2017-01-01: GPS went from 17 s ahead of UTC to 18
_PRECISION_S = 0.001
_MAX_RATE_ERROR = 0.002
_MAX_GAP_NS = 3600 * NS_PER_S


@dataclass
class _Stretch:
    """Stamps that agree with one another: the first, and how far they reach from it."""

    start: int
    time_ns: int
    samples: int = 0
    span_ns: int = 0
    stamps: int = 1


class KiwiClock:
    """Takes the stamps in turn, and keeps only their stretches."""

    def __init__(self, rate_hz: float) -> None:
        self._rate_hz = rate_hz
        self._stretches: list[_Stretch] = []

    def add(self, chunk: bytes, bytes_before: int) -> None:
        if len(chunk) < _STAMP.size:
            return
        fix_age, second, nanosecond = _STAMP.unpack_from(chunk)
        time_ns = second * NS_PER_S + nanosecond
        if fix_age == _NEVER_FIXED or not 0 < time_ns < _WEEK_NS:
            return
        sample = bytes_before // _BYTES_PER_SAMPLE
        if self._stretches:
            last = self._stretches[-1]
            step_ns = _nearest(time_ns - last.time_ns - last.span_ns)
            due_s = (sample - last.start - last.samples) / self._rate_hz
            slack_s = min(_PRECISION_S, due_s / 10) + _MAX_RATE_ERROR * due_s
            if abs(step_ns / NS_PER_S - due_s) < slack_s:
                last.samples = sample - last.start
                last.span_ns += step_ns
                last.stamps += 1
                return
            if last.stamps < 3:
                self._stretches.pop()
        self._stretches.append(_Stretch(sample, time_ns))

    def describe(self, contents: Contents, named: Stamp | None) -> None:
        """Add what the stamps say. `named`, the time in the file's name, gives the week."""
        stretches = [stretch for stretch in self._stretches if stretch.stamps >= 3]
        if not stretches:
            contents.warnings.append("it has no usable GPS stamps: the KiwiSDR had no fix")
            return
        longest = max(stretches, key=lambda stretch: stretch.samples)
        sample_ns = longest.span_ns / longest.samples
        contents.true_rate_hz = NS_PER_S / sample_ns

        def lag_ns(stretch: _Stretch, other: _Stretch) -> int:
            """The time lost between two stretches."""
            between_ns = round((stretch.start - other.start) * sample_ns)
            return _nearest(stretch.time_ns - other.time_ns - between_ns)

        first, *rest = (s for s in stretches if abs(lag_ns(s, longest)) < _MAX_GAP_NS)
        start_ns = _GPS_EPOCH_NS + first.time_ns - round(first.start * sample_ns)
        start_ns -= (17 if named and named.time_ns < _LAST_LEAP_NS else 18) * NS_PER_S
        if named:
            start_ns = named.time_ns + _nearest(start_ns - named.time_ns)
        else:
            contents.warnings.append(
                "GPS stamps hold no week and its name no date, so it is dated in January 1980; "
                "keep the name that kiwirecorder gave it"
            )
        start = Stamp(start_ns, _PRECISION_S, is_utc=True)
        contents.facts.insert(0, Facts("its GPS stamps", start=start))
        contents.captures.append(Capture(0, stamp=start))
        for stretch in rest:
            time_ns = start_ns + lag_ns(stretch, first) + round(stretch.start * sample_ns)
            stamp = Stamp(time_ns, _PRECISION_S, is_utc=True)
            contents.captures.append(Capture(stretch.start, stamp=stamp))


def _nearest(difference_ns: int) -> int:
    """A difference of two times of the week, the short way round."""
    return (difference_ns + _WEEK_NS // 2) % _WEEK_NS - _WEEK_NS // 2
