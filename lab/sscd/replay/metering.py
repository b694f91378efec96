"""Reads a recording through the meter, slot by slot."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from sscd.replay.cuts import Cut
from sscd_common.plan import MeterOptions, Plan
from sscd_common.report import Report, Tuning
from sscd_node.calibration import Calibration
from sscd_node.meter import Meter
from sscd_node.recordings import Recording

_READ_BYTES = 1 << 22
"""Enough that the calls cost nothing, and few enough to stay in the last-level cache."""

_MOST_METERS = 256


@dataclass(frozen=True)
class Receiver:
    """A recording and how to meter it: all that a worker needs besides the cuts."""

    recording: Recording
    plan: Plan
    options: MeterOptions
    calibration: Calibration | None = None


def meter_cuts(receiver: Receiver, cuts: Iterable[Cut]) -> Iterator[Report]:
    """One report for each cut whose tuning serves a subband.

    No report depends on the cuts before it, so pieces of a recording may be metered apart.
    """
    recording = receiver.recording
    meters: dict[tuple[Tuning, range | None], Meter] = {}
    for cut in cuts:
        key = (cut.tuning, cut.subbands)
        if key not in meters:
            if len(meters) == _MOST_METERS:
                meters.popitem()
            meters[key] = Meter(
                receiver.plan,
                cut.tuning,
                receiver.options,
                subbands=cut.subbands,
                calibration=receiver.calibration,
                compiled=True,
            )
        meter = meters[key]
        if not meter.subbands:
            continue
        for run in cut.runs:
            if run.start != cut.runs[0].start:
                meter.gap()
            read = _feed(meter, recording, run)
            if read < len(run):  # a pipe has ended
                if read:
                    meter.gap()
                    yield meter.finish(cut.slot)
                return
        if cut.lost:
            meter.gap()
        yield meter.finish(cut.slot)


def _feed(meter: Meter, recording: Recording, run: range) -> int:
    """Give a run of samples to the meter, and return how many there were."""
    step = _READ_BYTES // recording.sample_type.size
    for start in run[::step]:
        wanted = min(step, run.stop - start)
        samples = recording.read(start, wanted, mapped=True)
        meter.add(samples)
        if len(samples) < wanted:
            return start + len(samples) - run.start
    return len(run)
