"""Reads a recording through the meter, slot by slot."""

import itertools
import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from sscd.replay.timeline import Cut
from sscd_common.arrays import Samples
from sscd_common.plan import MeterOptions, Plan
from sscd_common.report import Report, Tuning
from sscd_node.meter import Meter
from sscd_node.meter.cache import MeterCache
from sscd_node.meter.calibration import Calibration
from sscd_node.recordings import Recording

_BLOCK_BYTES = 1 << 23
_BURST_SAMPLES = 1 << 27
_BURST_SLOTS = 64
_NO_SAMPLES: Samples = np.empty((0, 2))


@dataclass(frozen=True)
class MeteredRecording:
    """A recording and how to meter it: all that a worker needs besides the cuts."""

    recording: Recording
    plan: Plan
    options: MeterOptions
    calibration: Calibration | None
    tunings: int
    picture: bool = False

    def meters(self) -> MeterCache:
        return MeterCache(
            self.plan, self.options, self.calibration, self.tunings, picture=self.picture
        )


def meter_cuts(
    metered: MeteredRecording, cuts: Iterable[Cut], looks: Mapping[Tuning, int] | None = None
) -> Iterator[Report]:
    """One report for each cut.

    Pieces of a recording may be metered apart, given the `looks` that each tuning has had before.
    """
    blocks = _Blocks(metered.recording)
    meters = metered.meters()
    meters.looks.update(looks)
    for cut in cuts:
        meter = meters.get(cut.tuning, cut.subbands, compiled=True)
        for run in cut.runs if meter.subbands or meter.is_reference else ():
            if run.start != cut.runs[0].start:
                meter.gap()
            read = blocks.feed(meter, run)
            if read < len(run):  # a pipe has ended
                if read:
                    meter.gap()
                    yield meter.finish(cut.slot)
                return
        if cut.lost:
            meter.gap()
        yield meter.finish(cut.slot)


def in_bursts(metered: MeteredRecording, reports: Iterator[Report]) -> Iterator[Report]:
    """Meter many slots before any is decided.

    A slot's samples sweep the centre's code and data out of the cache, which then runs several
    times slower than it does on one slot after another.
    """
    slot_samples = metered.plan.slot_s * metered.recording.rate_hz
    slots = min(math.ceil(_BURST_SAMPLES / slot_samples), _BURST_SLOTS)
    while burst := list(itertools.islice(reports, slots)):
        yield from burst


class _Blocks:
    """Reads a file in large, aligned blocks, which the system maps in a few huge pages.

    A pipe is read only as far as is asked, since the rest may not have been heard yet.
    """

    def __init__(self, recording: Recording) -> None:
        self._recording = recording
        self._step = _BLOCK_BYTES // recording.sample_type.size
        self._start = 0
        self._block = _NO_SAMPLES

    def feed(self, meter: Meter, run: range) -> int:
        """Give a run of samples to the meter, and return how many there were."""
        at = run.start
        while at < run.stop:
            if not 0 <= at - self._start < len(self._block):
                self._load(at, run.stop)
            stop = min(run.stop, self._start + len(self._block))
            if stop <= at:
                break
            meter.add(self._block[at - self._start : stop - self._start])
            at = stop
        return at - run.start

    def _load(self, at: int, stop: int) -> None:
        if self._recording.samples is None:
            self._start, count = at, min(stop - at, self._step)
        else:
            self._start, count = at - at % self._step, self._step
        self._block = _NO_SAMPLES  # so that two blocks are never mapped at once
        self._block = self._recording.read(self._start, count, mapped=True)
