"""Settles everything before a sample is read: the plan, the slots, and one track per recording."""

import logging
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

from sscd.replay.choices import Choices
from sscd.replay.coverage import check_coverage
from sscd.replay.metering import Receiver, meter_cuts
from sscd.replay.planning import choose_plan, meant_slot_s, tunings_hz
from sscd.replay.timeline import Cutter, by_stamps, in_own_slots
from sscd_common.errors import SscdError
from sscd_common.plan import USABLE_FRACTION, MeterOptions, Plan
from sscd_common.report import Report, Tuning
from sscd_fusion.settings import Config
from sscd_node.calibration import Calibration
from sscd_node.recorded_run import RecordedRun, recorded_run
from sscd_node.recordings import Recording

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Track:
    """One recording as one node. Each call of `cuts` starts again from its first slot."""

    name: str
    receiver: Receiver
    cuts: Cutter

    def reports(self) -> Iterator[Report]:
        return meter_cuts(self.receiver, self.cuts())


@dataclass(frozen=True)
class Layout:
    """`start_ns` is the UTC of slot 0, or 0 where no recording says.

    `length_s` runs from the first sample to the last, and is infinite with a pipe.
    """

    plan: Plan
    start_ns: int
    length_s: float
    tracks: tuple[Track, ...]


def lay_out(
    recordings: Sequence[Recording],
    choices: Choices,
    config: Config,
    calibrations: Sequence[Calibration | None] = (),
) -> Layout:
    """Flags win over the configuration, that over a node's own record, and that over defaults."""
    runs = [_own_run(recording) for recording in recordings]
    recorded_plan = next((run.plan for run in runs if run), None)
    given = config.plan or recorded_plan
    slot_s = config.slot_s if choices.slot_s is None else choices.slot_s
    if recorded_plan and slot_s in (None, recorded_plan.slot_s):
        slot_s = recorded_plan.slot_s
    elif slot_s is not None:
        slot_s = meant_slot_s(slot_s, [recording.rate_hz for recording in recordings])
    plan = choose_plan(recordings, choices, given, slot_s)
    if not given and not choices.band_hz:
        _warn_of_mixed_centres(recordings)

    own = [run for run in runs if run and run.plan.slot_ns == plan.slot_ns]
    if len(own) == len(runs) and not (choices.start_together and len(runs) > 1):
        timeline = in_own_slots(recordings, own, plan)
    else:
        timeline = by_stamps(recordings, plan, together=choices.start_together)

    # A band that the user named is served to the very edge of a recording.
    fraction = 1.0 if choices.band_hz or config.plan else USABLE_FRACTION
    receivers = [
        Receiver(recording, plan, _options(recording, run, choices, config, fraction), calibration)
        for recording, run, calibration in zip(
            recordings, runs, calibrations or [None] * len(runs), strict=True
        )
    ]
    check_coverage(plan, receivers)
    for receiver in receivers:
        _check_meters(receiver)
    names = _distinct(
        [run.node if run else each.name for each, run in zip(recordings, runs, strict=True)]
    )
    tracks = tuple(map(Track, names, receivers, timeline.cutters))
    return Layout(plan, timeline.start_ns, timeline.length_s, tracks)


def _own_run(recording: Recording) -> RecordedRun | None:
    """A node's record of the run, unless --center has overruled it."""
    run = recorded_run(recording)
    if run and run.slots and run.slots[0].tuning.center_hz == recording.center_hz:
        return run
    return None


def _options(
    recording: Recording, run: RecordedRun | None, choices: Choices, config: Config, fraction: float
) -> MeterOptions:
    options = run.meter if run and config.meter == MeterOptions() else config.meter
    has_dc_spike = run.meter.remove_dc if run else recording.has_dc_spike
    return replace(
        options,
        fft=options.fft if choices.fft is None else choices.fft,
        overlap=options.overlap if choices.overlap is None else choices.overlap,
        remove_dc=options.remove_dc and has_dc_spike and not choices.keep_dc,
        usable_fraction=run.meter.usable_fraction if run and not choices.band_hz else fraction,
    )


def _check_meters(receiver: Receiver) -> None:
    """Meet now what the meter will refuse, before any output has been opened."""
    recording = receiver.recording
    for center_hz in tunings_hz(recording):
        try:
            receiver.meter(Tuning(recording.rate_hz, center_hz, recording.gain))
        except SscdError as error:
            raise SscdError(f"{recording.path}: {error}") from None


def _warn_of_mixed_centres(recordings: Sequence[Recording]) -> None:
    if len({recording.center_hz is None for recording in recordings}) > 1:
        _log.warning(
            "some recordings have no centre frequency, so they are not fused with those that "
            "have one; give --center once for all files, or once for each"
        )


def _distinct(names: Sequence[str]) -> list[str]:
    """Number the names that occur twice, in the order given."""
    counts = Counter(names)
    taken = {name for name in names if counts[name] == 1}
    distinct = []
    for name in names:
        if counts[name] > 1:
            numbered = (f"{name}-{number}" for number in range(1, len(names) + 1))
            name = next(each for each in numbered if each not in taken)
            taken.add(name)
        distinct.append(name)
    return distinct
