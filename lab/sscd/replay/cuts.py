"""Cuts a recording into slots."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

from sscd_common.plan import NS_PER_S
from sscd_common.report import Tuning
from sscd_node.recorded_run import RecordedRun
from sscd_node.recordings import Recording


class Cut(NamedTuple):
    """The samples of one recording in one slot.

    `runs` are unbroken ranges of the recording, all at one `tuning`. `lost` says that they do not
    fill the slot. `subbands` is the share of the plan that a sweeping node was given, if any.
    """

    slot: int
    tuning: Tuning
    runs: tuple[range, ...]
    lost: bool
    subbands: range | None = None


@dataclass
class _Stretch:
    """Unbroken samples at one tuning. `position` counts samples from the start of slot 0."""

    position: int
    start: int
    samples: float
    tuning: Tuning


def cut_by_time(recording: Recording, slot_s: float, lead_ns: int) -> Iterator[Cut]:
    """Every slot that holds samples, for a recording that begins `lead_ns` after slot 0 does.

    A pipe has no known end, so its cuts go on for ever. A report has one tuning: in a slot
    with a retune, the tuning with most samples stands.
    """
    samples_per_slot = slot_s * recording.true_rate_hz
    parts = (
        part
        for stretch in _stretches(recording, lead_ns)
        for part in _cut_stretch(stretch, samples_per_slot)
    )
    for slot, group in itertools.groupby(parts, key=lambda part: part.slot):
        cuts = list(group)
        if len(cuts) == 1:
            yield cuts[0]
            continue
        runs: dict[Tuning, list[range]] = {}
        for cut in cuts:
            runs.setdefault(cut.tuning, []).extend(cut.runs)
        tuning = max(runs, key=lambda tuning: sum(map(len, runs[tuning])))
        yield Cut(slot, tuning, tuple(runs[tuning]), lost=True)


def cut_as_recorded(run: RecordedRun, lead_slots: int, *, own_subbands: bool) -> Iterator[Cut]:
    """The slots that the node reported. With `own_subbands`, each serves what it served then."""
    for slot in run.slots:
        samples = range(slot.start, slot.start + slot.count)
        subbands = slot.subbands if own_subbands else None
        yield Cut(slot.slot + lead_slots, slot.tuning, (samples,), slot.lost, subbands)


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
            end = last.position + int(last.samples)
            # Samples cannot overlap in time, and one sample of gap is the rounding of a stamp.
            if position <= end + 1:
                position = end
                if tuning == last.tuning and segment.start == last.start + last.samples:
                    last.samples += samples
                    continue
        stretches.append(_Stretch(position, segment.start, samples, tuning))
    return stretches


def _cut_stretch(stretch: _Stretch, samples_per_slot: float) -> Iterator[Cut]:
    """Each edge is rounded from its own slot number, so no error builds up."""
    end = stretch.position + stretch.samples
    shift = stretch.start - stretch.position
    for slot in itertools.count(int(stretch.position / samples_per_slot)):
        low, high = round(slot * samples_per_slot), round((slot + 1) * samples_per_slot)
        if low >= end:
            return
        run = range(max(low, stretch.position) + shift, int(min(high, end)) + shift)
        if run:
            yield Cut(slot, stretch.tuning, (run,), lost=len(run) < high - low)
