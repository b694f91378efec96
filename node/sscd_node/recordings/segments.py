"""Lays a recording's captures out in time: its retunes and its gaps."""

from dataclasses import dataclass, replace

from sscd_common.errors import SscdError
from sscd_common.plan import NS_PER_S
from sscd_node.recordings.facts import Capture

_ROUNDING_S = 0.001  # a stamp that is coarser than this is still believed when it shows a gap
_MAX_SPAN_NS = 3650 * 86_400 * NS_PER_S


@dataclass(frozen=True)
class Segment:
    """Unbroken samples at one tuning. `offset_ns` counts from the recording's first sample.

    Segments follow one another in the file, and never overlap in time. `samples` is None only
    for a pipe.
    """

    start: int
    samples: int | None
    center_hz: float | None
    offset_ns: int


def lay_out(
    captures: list[Capture],
    samples: int | None,
    rate_hz: float,
    center_hz: float | None,
    warnings: list[str],
) -> tuple[Segment, ...]:
    """The first segment is at `center_hz`. If a flag has moved it, the retunes move with it."""
    kept = [capture for capture in captures if samples is None or capture.start < samples]
    # A recorder that was killed may have listed a capture just before it could write the samples.
    if samples is not None and captures and captures[-1].start > samples + rate_hz:
        warnings.append("its metadata lists captures past its last sample: it has been cut short")
    captures = kept or [Capture(0)]
    first_hz = captures[0].center_hz
    if center_hz is None and any(capture.center_hz is not None for capture in captures):
        raise SscdError("its first capture has no frequency, though later ones do; give --center")
    shift_hz = center_hz - first_hz if center_hz is not None and first_hz is not None else 0

    segments = [Segment(0, samples, center_hz, 0)]
    origin_ns = None  # the first sample's time, by the first stamp
    skipped = None  # index less start, at the last capture with an index
    went_back = False
    for capture in captures:
        last = segments[-1]
        due_ns = last.offset_ns + round((capture.start - last.start) * NS_PER_S / rate_hz)
        gap_ns = 0
        if capture.index is not None:
            if skipped is not None:
                gap_ns = round(max(capture.index - capture.start - skipped, 0) * NS_PER_S / rate_hz)
            skipped = capture.index - capture.start
        if stamp := capture.stamp:
            origin_ns = stamp.time_ns - due_ns - gap_ns if origin_ns is None else origin_ns
            late_ns = stamp.time_ns - origin_ns - due_ns - gap_ns
            if late_ns > (min(stamp.precision_s, _ROUNDING_S) + 1 / rate_hz) * NS_PER_S:
                gap_ns += late_ns
            went_back |= late_ns < -NS_PER_S
        if due_ns + gap_ns > _MAX_SPAN_NS:
            raise SscdError("its captures span more than ten years; mend their times")
        hz = last.center_hz if capture.center_hz is None else capture.center_hz + shift_hz
        if capture.start > last.start and (gap_ns or hz != last.center_hz or capture.marked):
            segments[-1] = replace(last, samples=capture.start - last.start)
            rest = None if samples is None else samples - capture.start
            segments.append(Segment(capture.start, rest, hz, due_ns + gap_ns))
    if went_back:
        warnings.append("its time stamps step back; there the samples are taken as unbroken")
    return tuple(segments)
