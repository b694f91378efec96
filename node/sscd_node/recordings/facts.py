"""What headers, sidecars and names say of a recording, and where its captures lie in time."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime
from itertools import pairwise
from typing import Any

from sscd_common.errors import SscdError
from sscd_common.plan import NS_PER_S
from sscd_common.units import datetime_of
from sscd_node.recordings.sample_types import SampleType
from sscd_node.recordings.storage import ByteRange, Storage

MIN_RATE_HZ = 1.0
MAX_RATE_HZ = 1e11
MAX_CENTER_HZ = 1e12

MAX_RETUNES = 100_000
MAX_TUNINGS = 2000

_YEARS = range(1970, 2200)  # nanoseconds fit 64 bits until 2262
_ROUNDING_S = 0.001  # a stamp that is coarser than this is still believed when it shows a gap
_MAX_SPAN_NS = 3650 * 86_400 * NS_PER_S


@dataclass(frozen=True)
class Stamp:
    """A time, and how finely it was written. A time with no zone is taken as UTC."""

    time_ns: int
    precision_s: float
    is_utc: bool

    def __str__(self) -> str:
        time = datetime_of(self.time_ns)
        text = time.isoformat(" ", "seconds" if self.precision_s >= 1 else "milliseconds")
        return text.removesuffix("+00:00") + (" UTC" if self.is_utc else " (no zone: taken as UTC)")


def calendar_stamp(
    fields: tuple[int, ...], fraction: str = "", *, is_utc: bool, zone_s: int = 0
) -> Stamp | None:
    """From (year, month, day, hour, minute, second) and decimals; None for no real time."""
    year, month, day, hour, minute, second = fields
    if year not in _YEARS or second > 60:
        return None
    try:
        whole_s = int(datetime(year, month, day, hour, minute, tzinfo=UTC).timestamp()) + second
    except ValueError:
        return None
    fraction = fraction[:9]
    time_ns = (whole_s - zone_s) * NS_PER_S + int(fraction.ljust(9, "0"))
    return Stamp(time_ns, 10.0 ** -len(fraction), is_utc)


@dataclass(frozen=True)
class Facts:
    """What one source says. `source` completes "from ..."; what it leaves open is None.

    `assumed` marks a tool's habit, which the file itself does not state.
    """

    source: str
    sample_type: SampleType | None = None
    rate_hz: float | None = None
    center_hz: float | None = None
    start: Stamp | None = None
    assumed: bool = False
    bandwidth_hz: float | None = None


@dataclass(frozen=True)
class Capture:
    """A sample at which the tuning or the clock is stated anew.

    `index` counts the receiver's samples, lost ones included. `marked` keeps the capture apart
    from the one before, even where nothing has changed. `rate_ratio` is its sample rate over
    that of the first capture.
    """

    start: int
    center_hz: float | None = None
    stamp: Stamp | None = None
    index: int | None = None
    marked: bool = False
    is_reference: bool = False
    rate_ratio: float = 1.0


@dataclass
class Contents:
    """Where a file keeps its samples, and what it says of them, most trusted first."""

    storage: Storage
    runs: list[ByteRange]
    container: str = ""
    facts: list[Facts] = field(default_factory=list)
    captures: list[Capture] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    metadata: dict[str, Any] = field(default_factory=dict)
    gain: str = ""
    true_rate_hz: float | None = None
    from_kiwi: bool = False


@dataclass(frozen=True)
class Segment:
    """Unbroken samples at one tuning. `offset_ns` counts from the recording's first sample.

    Segments follow one another in the file, and never overlap in time. `samples` is None only
    for a pipe. A node that looks around records its noise references too.
    """

    start: int
    samples: int | None
    center_hz: float | None
    offset_ns: int
    is_reference: bool = False
    rate_ratio: float = 1.0


def check_retunes(tunings: Sequence[Hashable]) -> None:
    """Each tuning needs a meter and a noise model of its own, and each retune a look."""
    retunes = sum(before != after for before, after in pairwise(tunings))
    for count, most, what in (
        (len(set(tunings)), MAX_TUNINGS, "tunings"),
        (retunes, MAX_RETUNES, "retunes"),
    ):
        if count > most:
            raise SscdError(
                f"it has {count:,} {what}, and a recording may have {MAX_RETUNES:,} retunes among "
                f"{MAX_TUNINGS:,} tunings; split it into shorter recordings"
            )


def first_sensing(captures: list[Capture]) -> Capture:
    """The capture whose frequency counts as the recording's."""
    return next((capture for capture in captures if not capture.is_reference), captures[0])


def lay_out(
    captures: list[Capture],
    samples: int | None,
    rate_hz: float,
    center_hz: float | None,
    warnings: list[str],
) -> tuple[Segment, ...]:
    """Sensing begins at `center_hz`. If a flag has moved that, the retunes move with it."""
    kept = [capture for capture in captures if samples is None or capture.start < samples]
    # A recorder that was killed may have listed a capture just before it could write the samples.
    if samples is not None and captures and captures[-1].start > samples + rate_hz:
        warnings.append("its metadata lists captures past its last sample: it has been cut short")
    first_hz = first_sensing(captures).center_hz if kept else None
    captures = kept or [Capture(0)]
    if center_hz is None and any(capture.center_hz is not None for capture in captures):
        raise SscdError("its first capture has no frequency, though later ones do; give --center")
    shift_hz = center_hz - first_hz if center_hz is not None and first_hz is not None else 0

    segments = [Segment(0, samples, center_hz, 0)]
    if captures[0].is_reference and captures[0].center_hz is not None:
        segments = [Segment(0, samples, captures[0].center_hz + shift_hz, 0, is_reference=True)]
    origin_ns = None  # the first sample's time, by the first stamp
    skipped = None  # index less start, at the last capture with an index
    went_back = False
    for capture in captures:
        last = segments[-1]
        last_rate_hz = rate_hz * last.rate_ratio
        due_ns = last.offset_ns + round((capture.start - last.start) * NS_PER_S / last_rate_hz)
        gap_ns = 0
        if capture.index is not None:
            if skipped is not None:
                lost = max(capture.index - capture.start - skipped, 0)
                gap_ns = round(lost * NS_PER_S / last_rate_hz)
            skipped = capture.index - capture.start
        if stamp := capture.stamp:
            origin_ns = stamp.time_ns - due_ns - gap_ns if origin_ns is None else origin_ns
            late_ns = stamp.time_ns - origin_ns - due_ns - gap_ns
            if late_ns > (min(stamp.precision_s, _ROUNDING_S) + 1 / last_rate_hz) * NS_PER_S:
                gap_ns += late_ns
            went_back |= late_ns < -NS_PER_S
        if due_ns + gap_ns > _MAX_SPAN_NS:
            raise SscdError("its captures span more than ten years; mend their times")
        hz = last.center_hz if capture.center_hz is None else capture.center_hz + shift_hz
        retuned = (hz, capture.rate_ratio) != (last.center_hz, last.rate_ratio)
        if capture.start > last.start and (gap_ns or retuned or capture.marked):
            segments[-1] = replace(last, samples=capture.start - last.start)
            rest = None if samples is None else samples - capture.start
            segments.append(
                Segment(
                    capture.start,
                    rest,
                    hz,
                    due_ns + gap_ns,
                    capture.is_reference,
                    capture.rate_ratio,
                )
            )
    if went_back:
        warnings.append("its time stamps step back; there the samples are taken as unbroken")
    return tuple(segments)
