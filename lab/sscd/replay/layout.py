"""Settles everything before a sample is read: the plan, the slots, and one track per recording."""

import itertools
import logging
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from sscd.replay.inputs import as_nodes
from sscd.replay.metering import MeteredRecording, meter_cuts
from sscd.replay.planning import Choices, choose_plan, meant_slot_s, tunings_hz
from sscd.replay.timeline import Cutter, by_stamps, count_tunings, in_own_slots
from sscd_common.arrays import Bools
from sscd_common.errors import SscdError
from sscd_common.plan import USABLE_FRACTION, MeterOptions, Plan
from sscd_common.report import Report, Tuning
from sscd_common.units import format_hz
from sscd_fusion.settings import Config
from sscd_node.meter.calibration import Calibration
from sscd_node.recordings import Recording
from sscd_node.recordings.recorded_run import RecordedRun, recorded_run
from sscd_node.runtime.reporting import slot_report

_log = logging.getLogger(__name__)

_TUNINGS_PER_LINE = 1000  # a few seconds of work


@dataclass(frozen=True)
class Track:
    """One recording as one node. Each call of `cuts` starts again from its first slot."""

    name: str
    metered: MeteredRecording
    cuts: Cutter

    def reports(self) -> Iterator[Report]:
        """One for each cut."""
        return meter_cuts(self.metered, self.cuts())

    def by_slot(self, reports: Iterator[Report]) -> Iterator[Report]:
        """Join the cuts' reports into those that a node would have sent."""
        recording, slot_s = self.metered.recording, self.metered.plan.slot_s
        tunings = count_tunings(recording, self.cuts())
        for _, cuts in itertools.groupby(self.cuts(), key=lambda cut: cut.slot):
            looks = [
                replace(
                    look,
                    start_s=cut.offset / recording.rate_hz,
                    length_s=look.length_s or sum(map(len, cut.runs)) / recording.rate_hz,
                    passband_hz=recording.passband_hz,
                    tunings=cut.tunings or tunings,
                )
                for cut, look in zip(list(cuts), reports, strict=False)
            ]
            if not looks:  # a pipe has ended
                return
            if report := slot_report(looks, slot_s):
                yield report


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
    recordings, calibrations = as_nodes(recordings, calibrations, join=not choices.start_together)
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
    all_metered = [
        MeteredRecording(
            recording,
            plan,
            _options(recording, run, choices, config, fraction),
            calibration,
            len({segment.center_hz for segment in recording.segments}),
            looped=bool(run and run.looped),
        )
        for recording, run, calibration in zip(recordings, runs, calibrations, strict=True)
    ]
    check_coverage(plan, all_metered)
    for metered in all_metered:
        _check_meters(metered)
    names = _distinct(
        [run.node if run else each.name for each, run in zip(recordings, runs, strict=True)]
    )
    tracks = tuple(map(Track, names, all_metered, timeline.cutters))
    return Layout(plan, timeline.start_ns, timeline.length_s, tracks)


def _own_run(recording: Recording) -> RecordedRun | None:
    """A node's record of the run, unless --center has overruled it."""
    run = recorded_run(recording)
    if run and run.slots and run.slots[0].tuning.center_hz == recording.segments[0].center_hz:
        return run
    return None


def _options(
    recording: Recording, run: RecordedRun | None, choices: Choices, config: Config, fraction: float
) -> MeterOptions:
    options = run.meter if run and config.meter == MeterOptions() else config.meter
    has_dc_spike = run.meter.remove_dc if run else recording.has_dc_spike
    if run and not choices.band_hz:
        fraction = run.meter.usable_fraction
    if recording.passband_hz:
        fraction = min(fraction, recording.passband_hz / recording.rate_hz)
    return replace(
        options,
        fft=options.fft if choices.fft is None else choices.fft,
        overlap=options.overlap if choices.overlap is None else choices.overlap,
        remove_dc=options.remove_dc and has_dc_spike and not choices.keep_dc,
        usable_fraction=fraction,
    )


def _check_meters(metered: MeteredRecording) -> None:
    """Meet now what the meter will refuse, before any output has been opened."""
    recording, meters = metered.recording, metered.meters()
    centers_hz = tunings_hz(recording)
    for done, center_hz in enumerate(centers_hz):
        if done and done % _TUNINGS_PER_LINE == 0:
            _log.info("%s: checked %d of %d tunings", recording.path, done, len(centers_hz))
        try:
            meters.get(Tuning(recording.rate_hz, center_hz, recording.gain), None, compiled=True)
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


def check_coverage(plan: Plan, all_metered: Sequence[MeteredRecording]) -> None:
    heard = np.zeros(len(plan), dtype=bool)
    for metered in all_metered:
        recording, usable_fraction = metered.recording, metered.options.usable_fraction
        served = _served(plan, recording, usable_fraction)
        if not served.any():
            raise SscdError(_why_unheard(plan, recording, usable_fraction))
        if outer := int((served & ~_served(plan, recording, USABLE_FRACTION)).sum()):
            _log.warning(
                "%s: the band reaches into the outer tenth of the sample rate (%d of %d subbands), "
                "where a receiver's filter rolls off and signals from outside fold in",
                recording.path,
                outer,
                len(plan),
            )
        heard |= served
    if not heard.all():
        _log.warning(
            "%d of %d subbands lie partly or wholly outside what was recorded, and stay unknown; "
            "those heard run from %s to %s",
            (~heard).sum(),
            len(plan),
            format_hz(plan.low_hz[heard][0]),
            format_hz(plan.high_hz[heard][-1]),
        )


def _served(plan: Plan, recording: Recording, usable_fraction: float) -> Bools:
    served = np.zeros(len(plan), dtype=bool)
    for center_hz in tunings_hz(recording):
        subbands = plan.within(center_hz, recording.rate_hz * usable_fraction)
        served[subbands.start : subbands.stop] = True
    return served


def _why_unheard(plan: Plan, recording: Recording, usable_fraction: float) -> str:
    centers_hz = tunings_hz(recording)
    reach_hz = recording.rate_hz * usable_fraction / 2
    low_hz, high_hz = centers_hz[0] - reach_hz, centers_hz[-1] + reach_hz
    band = f"the band {format_hz(plan.low_hz[0])} to {format_hz(plan.high_hz[-1])}"
    covers = f"{format_hz(low_hz)} to {format_hz(high_hz)}"
    if np.any((plan.low_hz < high_hz) & (plan.high_hz > low_hz)):
        return (
            f"{recording.path}: no subband of {band} lies wholly inside the recording, which "
            f"covers {covers}; give more --subbands, or a --band inside it"
        )
    if recording.center_hz is None:
        return (
            f"{recording.path}: its centre frequency is not known, so {band} lies outside it; "
            f"give --center, or a --band in offsets from {covers}"
        )
    return (
        f"{recording.path}: {band} lies outside the recording, which covers {covers}; "
        "give a --band inside it, or correct --center and --rate"
    )
