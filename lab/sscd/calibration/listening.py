"""Surveys a recording or a radio, once for each of its tunings."""

import logging
from collections.abc import Iterator
from itertools import chain

from sscd.calibration.survey import Survey, longest_samples, survey
from sscd_common.arrays import Samples
from sscd_common.plan import MeterOptions, Plan
from sscd_common.report import Tuning
from sscd_common.units import format_hz, format_seconds
from sscd_node.meter.layout import choose_fft
from sscd_node.recordings import Recording
from sscd_node.sources.radio import RadioSource

_log = logging.getLogger(__name__)

_BLOCK = 1 << 18
_ONE_TUNING_S = 5.0
_EACH_HOP_S = 1.0


def _plan_fft(plan: Plan | None, options: MeterOptions, rate_hz: float) -> int:
    if plan is None:
        return options.fft or 0
    return options.fft or choose_fft(rate_hz, float(plan.width_hz.min()), plan.slot_s)


def _wanted(rate_hz: float, duration_s: float | None) -> int:
    longest = longest_samples(rate_hz)
    return longest if duration_s is None else min(round(duration_s * rate_hz), longest)


def survey_recording(
    recording: Recording, plan: Plan | None, options: MeterOptions, duration_s: float | None
) -> Iterator[Survey]:
    rate_hz = recording.rate_hz
    if recording.samples is None and duration_s is None:
        duration_s = _ONE_TUNING_S
    wanted = _wanted(rate_hz, duration_s)

    def blocks(runs: list[range]) -> Iterator[Samples]:
        left = wanted
        for run in runs:
            for start in run[::_BLOCK]:
                block = recording.read(start, min(_BLOCK, run.stop - start, left))
                left -= len(block)
                yield block
                if not left or not len(block):
                    return

    by_center: dict[float, list[range]] = {}
    for segment in recording.segments:
        length = wanted if segment.samples is None else segment.samples
        runs = by_center.setdefault(segment.center_hz or 0.0, [])
        runs.append(range(segment.start, segment.start + length))
    for center_hz, runs in sorted(by_center.items()):
        held = sum(map(len, runs))
        if held > wanted and duration_s is None:
            _log.info("the first %s are enough, and are used", format_seconds(wanted / rate_hz))
        tuning = Tuning(rate_hz, center_hz, recording.gain)
        yield survey(blocks(runs), tuning, min(held, wanted), _plan_fft(plan, options, rate_hz))


def survey_radio(
    radio: RadioSource,
    center_hz: float | None,
    plan: Plan | None,
    options: MeterOptions,
    duration_s: float | None,
) -> Iterator[Survey]:
    """At the tunings that a node would use for the plan or, with none, at `center_hz`."""
    rate_hz, centers_hz = radio.abilities.sweep_rate_hz, [center_hz or 0.0]
    if plan is not None:
        rate_hz, hops = radio.tunings(plan, options)
        centers_hz = sorted({hop.center_hz for hop in hops})
    wanted = _wanted(rate_hz, duration_s or (_EACH_HOP_S if len(centers_hz) > 1 else _ONE_TUNING_S))
    for number, each_hz in enumerate(centers_hz, 1):
        _log.info(
            "listening at %s for %s (%d of %d)",
            *(format_hz(each_hz), format_seconds(wanted / rate_hz), number, len(centers_hz)),
        )
        blocks = radio.listen(rate_hz, each_hz, wanted / rate_hz)
        first = next(blocks)
        samples = (block.samples for block in chain([first], blocks))
        yield survey(samples, first.tuning, wanted, _plan_fft(plan, options, rate_hz))
