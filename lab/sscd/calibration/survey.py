"""Listens to noise at each tuning, and keeps what a calibration needs in bounded memory."""

import logging
import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import chain

import numpy as np

from sscd_common.arrays import Floats, Samples
from sscd_common.plan import MeterOptions, Plan
from sscd_common.report import Tuning
from sscd_common.units import format_hz, format_seconds
from sscd_node.meter.clipping import Probe
from sscd_node.meter.layout import BinLayout, choose_fft, effective_samples
from sscd_node.meter.spectrum import Spectrum
from sscd_node.recordings import Recording
from sscd_node.sources.radio import RadioSource

ZONES = 32
_ZONE_FFT = 256
_MIN_STEP = 2048
_MAX_STEPS = 1 << 16
_MAX_GROUPS = 256
_FINE_FFTS = (2048, 16_384)
_FRAMES_PER_GROUP = 8
_log = logging.getLogger(__name__)

_BLOCK = 1 << 18
_ONE_TUNING_S = 5.0
_EACH_HOP_S = 1.0


@dataclass(frozen=True)
class Survey:
    """Two views of the same samples: fine in time, and fine in frequency.

    `zones` is (steps, ZONES): the energy in equal zones of the whole rate, over steps of `step`
    samples, worth `zone_samples` each. `spectra` is (groups, bins), in FFT order and without the
    DC spike, over groups of equally many steps; `dc` is that spike's power in each group.
    """

    tuning: Tuning
    step: int
    zone_samples: float
    zones: Floats
    spectra: Floats
    dc: Floats
    clipped_fraction: float
    silent_groups: int


def longest_samples(rate_hz: float) -> int:
    """The most that a survey takes in: a minute or so of a fast radio, and longer of a slow one."""
    return _step(rate_hz) * _MAX_STEPS


def _step(rate_hz: float) -> int:
    return max(_MIN_STEP, 1 << int(math.log2(max(rate_hz / 1000, 1))))


def survey(blocks: Iterable[Samples], tuning: Tuning, samples: int, plan_fft: int = 0) -> Survey:
    """`samples` is how many are expected. `plan_fft` asks for at least that plan's resolution."""
    step = _step(tuning.rate_hz)
    fine = min(max(2 * plan_fft, _FINE_FFTS[0]), _FINE_FFTS[1])
    while fine > _ZONE_FFT and 4 * _FRAMES_PER_GROUP * fine > samples:
        fine //= 2
    per_group = max(-(-_FRAMES_PER_GROUP * fine // step), samples // step // _MAX_GROUPS)
    coarse, detailed = Spectrum(_ZONE_FFT, 0.5, True, step), Spectrum(fine, 0.5, True)
    edges = np.linspace(-0.5, 0.5, ZONES + 1)
    layout = BinLayout(_ZONE_FFT, edges[:-1], edges[1:])
    frames = (step - _ZONE_FFT) // coarse.hop + 1
    worth = effective_samples(layout.widths, layout.covariances(coarse.hop), [frames])

    zones, spectra, dc, clipped = [], [], [], []
    silent = 0
    for group in _regroup(blocks, per_group * step):
        detailed.add(group)
        totals = detailed.take()
        rows = []
        for start in range(0, len(group), step):
            coarse.add(group[start : start + step])
            part = coarse.take()
            totals.silent |= part.silent
            rows.append(layout.sum(part.power))
        if totals.silent or not (np.isfinite(totals.power).all() and np.min(rows) > 0):
            silent += 1
            continue
        probe = Probe(len(group))
        probe.add(group)
        zones += rows
        spectra.append(totals.power)
        dc.append(abs(totals.removed_dc) ** 2)
        clipped.append(probe.clipped_fraction())
    return Survey(
        tuning,
        step,
        float(worth[0]),
        np.array(zones).reshape(-1, ZONES),
        np.array(spectra),
        np.array(dc),
        sum(clipped) / max(len(clipped), 1),
        silent,
    )


def _regroup(blocks: Iterable[Samples], size: int) -> Iterable[Samples]:
    """Runs of `size` samples, each in the same buffer. What is left at the end is dropped."""
    group, held = None, 0
    for block in blocks:
        if group is None:
            group = np.empty((size, 2), block.dtype)
        while len(block):
            count = min(size - held, len(block))
            group[held : held + count], block = block[:count], block[count:]
            held = (held + count) % size
            if not held:
                yield group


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
    for segment in recording.sensing:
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
