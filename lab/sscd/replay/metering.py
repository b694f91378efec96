"""Reads a recording through the meter, slot by slot."""

import itertools
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from sscd.replay.timeline import Cut
from sscd_common.arrays import Samples
from sscd_common.plan import MeterOptions, Plan
from sscd_common.report import Report, Tuning
from sscd_node.meter.cache import MeterCache
from sscd_node.meter.calibration import Calibration
from sscd_node.meter.repeats import Repeats
from sscd_node.recordings import Recording

_BLOCK_BYTES = 1 << 23
_BURST_SAMPLES = 1 << 27
_BURST_SLOTS = 64
_REPORTS_AT_ONCE = 8
_NO_SAMPLES: Samples = np.empty((0, 2))


@dataclass(frozen=True)
class MeteredRecording:
    """A recording and how to meter it: all that a worker needs besides the cuts.

    `looped` says that the samples repeat on purpose.
    """

    recording: Recording
    plan: Plan
    options: MeterOptions
    calibration: Calibration | None
    tunings: int
    looped: bool = False

    def meters(self) -> MeterCache:
        return MeterCache(self.plan, self.options, self.calibration, self.tunings)


@dataclass(frozen=True)
class Past:
    """All that a cut's report takes from the cuts before it.

    `looks` counts those at each tuning, and `runs` are the last of their samples.
    """

    looks: dict[Tuning, int] = field(default_factory=dict)
    runs: Sequence[range] = ()


def meter_cuts(
    metered: MeteredRecording, cuts: Iterable[Cut], past: Past | None = None
) -> Iterator[Report]:
    """One report for each cut. Pieces of a recording may be metered apart, given their `past`.

    A look's samples sweep the rest of the meter out of the cache, so the reports of a file are
    made several at a time.
    """
    ends = _end_looks(metered, cuts, past)
    at_once = 1 if metered.recording.samples is None else _burst_slots(metered, _REPORTS_AT_ONCE)
    while ended := list(itertools.islice(ends, at_once)):
        yield from [make_report() for make_report in ended]


def _end_looks(
    metered: MeteredRecording, cuts: Iterable[Cut], past: Past | None
) -> Iterator[Callable[[], Report]]:
    blocks, meters, repeats = _Blocks(metered.recording), metered.meters(), Repeats()
    if past:
        meters.looks.update(past.looks)
        for run in () if metered.looped else past.runs:
            blocks.feed(run, repeats.add)
        repeats.end_look()
    for cut in cuts:
        meter = meters.get(cut.tuning, cut.subbands, compiled=True)
        takers = [meter.add] if meter.subbands or meter.is_reference else []
        takers += [] if metered.looped else [repeats.add]
        for run in cut.runs:
            if run.start != cut.runs[0].start:
                meter.gap()
            read = blocks.feed(run, *takers)
            if read < len(run):  # a pipe has ended
                if read:
                    meter.gap()
                    yield meter.end(cut.slot, repeats=repeats.end_look())
                return
        if cut.lost:
            meter.gap()
        yield meter.end(cut.slot, repeats=repeats.end_look())


def in_bursts(metered: MeteredRecording, reports: Iterator[Report]) -> Iterator[Report]:
    """Meter many slots before any is decided.

    A slot's samples sweep the centre's code and data out of the cache, which then runs several
    times slower than it does on one slot after another.
    """
    while burst := list(itertools.islice(reports, _burst_slots(metered, _BURST_SLOTS))):
        yield from burst


def _burst_slots(metered: MeteredRecording, most: int) -> int:
    """`most` slots, or in proportion fewer of those that hold very many samples."""
    slot_samples = metered.plan.slot_s * metered.recording.rate_hz
    return min(math.ceil(_BURST_SAMPLES * most / _BURST_SLOTS / slot_samples), most)


class _Blocks:
    """Reads a file in large, aligned blocks, which the system maps in a few huge pages.

    A pipe is read only as far as is asked, since the rest may not have been heard yet.
    """

    def __init__(self, recording: Recording) -> None:
        self._recording = recording
        self._step = _BLOCK_BYTES // recording.sample_type.size
        self._start = 0
        self._block = _NO_SAMPLES

    def feed(self, run: range, *takers: Callable[[Samples], None]) -> int:
        """Give a run of samples to each taker, and return how many there were."""
        at = run.start
        while at < run.stop:
            if not 0 <= at - self._start < len(self._block):
                self._load(at, run.stop)
            stop = min(run.stop, self._start + len(self._block))
            if stop <= at:
                break
            for take in takers:
                take(self._block[at - self._start : stop - self._start])
            at = stop
        return at - run.start

    def _load(self, at: int, stop: int) -> None:
        if self._recording.samples is None:
            self._start, count = at, min(stop - at, self._step)
        else:
            self._start, count = at - at % self._step, self._step
        self._block = _NO_SAMPLES  # so that it is unmapped first, unless a taker still holds it
        self._block = self._recording.read(self._start, count, mapped=True)
