"""Puts recordings on one line of slots, and cuts each of them at the slots' edges."""

import itertools
import logging
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple, TypeAlias

from sscd_common.errors import SscdError
from sscd_common.plan import NS_PER_S, Plan
from sscd_common.report import Tuning
from sscd_common.units import format_seconds
from sscd_fusion.outputs.wording import time_text
from sscd_node.recordings import Recording
from sscd_node.recordings.recorded_run import RecordedRun

_log = logging.getLogger(__name__)


class Cut(NamedTuple):
    """One look of a recording, which begins `offset` samples into a slot.

    `runs` are unbroken ranges of the recording, all at one `tuning`. `lost` says that samples of
    the slot are missing. `subbands` is the share of the plan that a sweeping node was given, if
    any, and is empty for a noise reference. `tunings` is what a node recorded of its cycle.
    """

    slot: int
    tuning: Tuning
    runs: tuple[range, ...]
    lost: bool
    subbands: range | None = None
    offset: int = 0
    tunings: int = 0


Cutter: TypeAlias = Callable[[], Iterator[Cut]]


class Timeline(NamedTuple):
    """The UTC of slot 0, the time from the first sample to the last, and each recording's cuts."""

    start_ns: int
    length_s: float
    cutters: list[Cutter]


class _Span(NamedTuple):
    recording: Recording
    start_ns: int
    length_ns: float


def by_stamps(recordings: Sequence[Recording], plan: Plan, *, together: bool) -> Timeline:
    """Slot 0 starts with the earliest sample.

    With no stamp at all that is the epoch, never now, so that every run gives the same times.
    """
    stamped = [
        _Span(recording, recording.start_ns, length_ns(recording))
        for recording in recordings
        if recording.start_ns is not None
    ]
    start_ns = min((span.start_ns for span in stamped), default=0)
    leads_ns = [0] * len(recordings)
    if not stamped and not together and len({recording.path for recording in recordings}) > 1:
        _log.warning(
            "no recording has a time stamp, so they are taken as simultaneous receivers and fused; "
            "give --start-together if that is right, and otherwise replay them one by one"
        )
    if stamped and not together:
        _check_overlap(stamped)
        leads_ns = [_lead_ns(recording, start_ns) for recording in recordings]
        precision_s = max(span.recording.start_precision_s for span in stamped)
        if len({span.recording.path for span in stamped}) > 1 and precision_s > plan.slot_s:
            _log.warning(
                "the stamps are good only to %s, so one burst may fall in different slots",
                format_seconds(precision_s),
            )
    placed = list(zip(recordings, leads_ns, strict=True))
    end_ns = max(lead_ns + length_ns(recording) for recording, lead_ns in placed)
    return Timeline(
        start_ns,
        end_ns / NS_PER_S,
        [partial(cut_by_time, recording, plan, lead_ns) for recording, lead_ns in placed],
    )


def in_own_slots(
    recordings: Sequence[Recording], runs: Sequence[RecordedRun], plan: Plan
) -> Timeline:
    """Nodes' own recordings keep their live slot numbers, so that cells compare directly."""
    start_ns = min(run.start_ns for run in runs)
    spans: list[_Span] = []
    cutters: list[Cutter] = []
    edges: list[int] = []
    for recording, run in zip(recordings, runs, strict=True):
        lead = round((run.start_ns - start_ns) / plan.slot_ns)
        first, stop = run.slots[0].slot + lead, run.slots[-1].slot + lead + 1
        edges += [first, stop]
        first_ns = start_ns + first * plan.slot_ns
        spans.append(_Span(recording, first_ns, (stop - first) * plan.slot_ns))
        own_subbands = run.plan.subbands_hz == plan.subbands_hz
        cutters.append(partial(cut_as_recorded, run, lead, own_subbands=own_subbands))
    _check_overlap(spans)
    return Timeline(start_ns, (max(edges) - min(edges)) * plan.slot_s, cutters)


def _lead_ns(recording: Recording, start_ns: int) -> int:
    if recording.start_ns is None:
        _log.warning("%s has no time stamp, so it starts with the earliest", recording.path)
        return 0
    if lead_ns := recording.start_ns - start_ns:
        lead_s = lead_ns / NS_PER_S
        _log.info("%s starts %.3f s after the earliest, by their stamps", recording.path, lead_s)
    return lead_ns


def _check_overlap(spans: Sequence[_Span]) -> None:
    """Refuse recordings that fall into two groups with no moment in common."""
    (latest, origin_ns, end_ns), *rest = sorted(spans, key=lambda span: span.start_ns)
    for recording, start_ns, lasts_ns in rest:
        lead_ns = start_ns - origin_ns
        if lead_ns >= end_ns:
            gap = format_seconds((lead_ns - end_ns) / NS_PER_S)
            zoned = recording.start_is_utc == latest.start_is_utc
            raise SscdError(
                f"{recording.path} does not overlap {latest.path} in time: by their stamps it "
                f"starts at {time_text(start_ns)} UTC, {gap} after the other ends"
                f"{'' if zoned else ' (one stamp has no zone, and may be local time)'}; "
                "give --start-together to ignore the stamps, or replay them one by one"
            )
        if lead_ns + lasts_ns > end_ns:
            latest, end_ns = recording, lead_ns + lasts_ns


@dataclass
class _Stretch:
    """Unbroken samples at one tuning. `position` counts samples from the start of slot 0."""

    position: int
    start: int
    samples: float
    tuning: Tuning
    is_reference: bool
    follows_reference: bool
    precedes_reference: bool = False


def cut_by_time(recording: Recording, plan: Plan, lead_ns: int) -> Iterator[Cut]:
    """Every slot that holds samples, for a recording that begins `lead_ns` after slot 0 does.

    A pipe has no known end, so its cuts go on for ever. A report senses at one tuning: in a
    slot with a retune, the tuning with most samples stands.
    """
    parts = (
        part
        for stretch in _stretches(recording, lead_ns)
        for part in _cut_stretch(stretch, plan, recording.true_rate_hz)
    )
    for _, group in itertools.groupby(parts, key=lambda part: part.slot):
        cuts = list(group)
        # Those that a tour has parted are looks of their own.
        if len(cuts) == 1 or any(cut.subbands is not None for cut in cuts):
            yield from cuts
            continue
        runs: dict[Tuning, list[range]] = {}
        for cut in cuts:
            runs.setdefault(cut.tuning, []).extend(cut.runs)
        tuning = max(runs, key=lambda tuning: sum(map(len, runs[tuning])))
        first = next(cut for cut in cuts if cut.tuning == tuning)
        yield first._replace(runs=tuple(runs[tuning]), lost=True)


def cut_as_recorded(run: RecordedRun, lead_slots: int, *, own_subbands: bool) -> Iterator[Cut]:
    """The slots that the node reported. With `own_subbands`, each serves what it served then."""
    for slot in run.slots:
        samples = range(slot.start, slot.start + slot.count)
        subbands = slot.subbands if own_subbands or not slot.subbands else None
        yield Cut(
            slot.slot + lead_slots,
            slot.tuning,
            (samples,),
            slot.lost,
            subbands,
            max(slot.offset, 0),
            slot.tunings,
        )


def count_tunings(recording: Recording, cuts: Iterator[Cut]) -> int:
    """How many tunings a recording goes through before it last comes back to one, or 0.

    A node that looked around would have come back to them all.
    """
    if len({segment.center_hz for segment in recording.segments}) == 1:
        return 0
    seen: set[Tuning] = set()
    count = 0
    for tuning, _ in itertools.groupby(cuts, key=lambda cut: cut.tuning):
        if tuning in seen:
            count = len(seen)
        seen.add(tuning)
    return len(seen) if any(segment.is_reference for segment in recording.segments) else count


def length_ns(recording: Recording) -> float:
    """From the first sample to the last, gaps included. It is infinite for a pipe."""
    last = _stretches(recording, 0)[-1]
    return (last.position + last.samples) / recording.true_rate_hz * NS_PER_S


def _stretches(recording: Recording, lead_ns: int) -> list[_Stretch]:
    stretches: list[_Stretch] = []
    for segment in recording.segments:
        position = round((lead_ns + segment.offset_ns) / NS_PER_S * recording.true_rate_hz)
        samples = math.inf if segment.samples is None else segment.samples
        tuning = Tuning(recording.rate_hz, segment.center_hz or 0.0, recording.gain)
        if stretches:
            last = stretches[-1]
            last.precedes_reference = segment.is_reference
            end = last.position + int(last.samples)
            # Samples cannot overlap in time, and one sample of gap is the rounding of a stamp.
            if position <= end + 1:
                position = end
                if tuning == last.tuning and segment.start == last.start + last.samples:
                    last.samples += samples
                    continue
        follows = bool(stretches) and stretches[-1].is_reference
        stretches.append(
            _Stretch(position, segment.start, samples, tuning, segment.is_reference, follows)
        )
    return stretches


def _cut_stretch(stretch: _Stretch, plan: Plan, rate_hz: float) -> Iterator[Cut]:
    end = stretch.position + stretch.samples
    shift = stretch.start - stretch.position
    for slot in itertools.count(int(stretch.position / rate_hz * NS_PER_S / plan.slot_ns)):
        low, high = plan.slot_start(rate_hz, slot), plan.slot_start(rate_hz, slot + 1)
        if low >= end:
            return
        run = range(max(low, stretch.position) + shift, int(min(high, end)) + shift)
        offset = max(stretch.position - low, 0)
        if run and stretch.is_reference:
            yield Cut(slot, stretch.tuning, (run,), False, range(0), offset)
        elif run:
            late = offset > 0 and not stretch.follows_reference
            lost = late or (end < high and not stretch.precedes_reference)
            yield Cut(slot, stretch.tuning, (run,), lost, None, offset)
