"""Replay for Python programs and for the command: drives the centre with every track's reports."""

import heapq
import itertools
import logging
import math
from collections.abc import Generator, Iterator, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

from sscd.replay.inputs import load_calibrations, open_recordings
from sscd.replay.layout import Layout, lay_out
from sscd.replay.metering import in_bursts
from sscd.replay.planning import Choices
from sscd.replay.workers import local_workers
from sscd_common.cli.process import explain_missing_packages
from sscd_common.errors import SscdError
from sscd_common.plan import Plan
from sscd_common.report import Report
from sscd_common.units import format_seconds
from sscd_fusion.centre.decision import Decision
from sscd_fusion.rule.detection import Detection
from sscd_fusion.settings import Config, load_config

_log = logging.getLogger(__name__)

_LEAST_FALSE_ALARM = 1e-12
_MOST_SKIPS_TOLD = 3

LONGEST_GAP_SLOTS = 10_000
"""A stretch that no one recorded is unknown slot by slot up to this length, and skipped beyond."""

_LONGEST_GAP_IF_SPARSE = 100


def replay_recordings(
    *paths: str | Path,
    config: str | Path | None = None,
    plan: Plan | None = None,
    false_alarm: float | None = None,
    calibrations: Sequence[str | Path] = (),
    format: str | None = None,
    rate_hz: float | None = None,
    center_hz: float | None = None,
    bandwidth_hz: float | None = None,
    start_together: bool = False,
    swap_iq: bool = False,
    lo_offset_hz: float = 0.0,
) -> Generator[Decision]:
    """The decisions of `sscd replay`, one for each slot, with each recording as one node.

    `plan` and `false_alarm` win over the `config` file. `format`, `rate_hz`, `center_hz` and
    `bandwidth_hz`, the width of the receiver's filter, win over what every recording says of
    itself. `swap_iq` mirrors an inverted spectrum back, and `lo_offset_hz` is added to each centre
    to give the frequency on the air. Bad input raises SscdError here, before the first decision is
    asked for.
    """
    settings = load_config(config) if config else Config()
    if plan:
        settings = replace(settings, plan=plan, slot_s=plan.slot_s)
    recordings = open_recordings(
        paths,
        [] if format is None else [format],
        [] if rate_hz is None else [rate_hz],
        [] if center_hz is None else [center_hz],
        [] if bandwidth_hz is None else [bandwidth_hz],
        [lo_offset_hz],
        swap_iq=swap_iq,
    )
    layout = lay_out(
        recordings,
        Choices(start_together=start_together),
        settings,
        load_calibrations(calibrations, len(recordings)),
    )
    return decide(layout, choose_detection(settings, false_alarm, layout.plan))


def choose_detection(config: Config, false_alarm: float | None, plan: Plan) -> Detection:
    """The configured detection with `--pfa` over it, for a plan that flags may have changed."""
    if false_alarm is None:
        config.check_plan(plan)
        return config.detection
    if not _LEAST_FALSE_ALARM <= false_alarm <= 0.5:
        raise SscdError(
            f"--pfa is {false_alarm:g}; give a false-alarm rate from {_LEAST_FALSE_ALARM:g} "
            "to 0.5, such as 0.001"
        )
    config.check_plan(plan, ignore="detection.false_alarm")
    return replace(config.detection, false_alarm=false_alarm)


def decide(
    layout: Layout, detection: Detection, *, jobs: int = 1, scheduler: str | None = None
) -> Generator[Decision]:
    """Every slot's decision, in order. `jobs` and `scheduler` change nothing but the speed."""
    with ExitStack() as stack:
        workers = None
        if scheduler:
            from sscd.replay.workers import dask_workers

            workers = stack.enter_context(dask_workers(scheduler))
        elif jobs > 1:
            workers = stack.enter_context(local_workers(jobs))
        streams = {}
        for track in layout.tracks:
            recording = stack.enter_context(track.metered.recording)
            if recording.samples is None:
                looks = track.reports()
            elif workers and recording.is_seekable:
                looks = workers.reports(track.metered, track.cuts())
            else:
                looks = in_bursts(track.metered, track.reports())
            streams[track.name] = track.by_slot(looks)
        yield from _fuse(layout, detection, streams)


def _fuse(
    layout: Layout, detection: Detection, streams: Mapping[str, Iterator[Report]]
) -> Iterator[Decision]:
    # Imported here so that the workers are already metering while SciPy loads.
    with explain_missing_packages():
        from sscd_fusion.centre.alignment import Centre

    plan = layout.plan
    centre = Centre(plan, detection, start_ns=layout.start_ns)
    joined: set[str] = set()
    ended: list[str] = []
    longest_gap, skips = _longest_gap(layout), 0

    def named(name: str) -> Iterator[tuple[str, Report]]:
        yield from zip(itertools.repeat(name), streams[name])
        ended.append(name)

    merged = heapq.merge(*map(named, streams), key=_slot_of)
    for slot, reports in itertools.groupby(merged, key=_slot_of):
        if not joined:
            centre.skip_to(slot)
        elif (gap := slot - centre.next_slot) > longest_gap:
            if (skips := skips + 1) <= _MOST_SKIPS_TOLD:
                _log.info(
                    "skipped the %s before slot %d, in which nothing was recorded%s",
                    format_seconds(gap * plan.slot_s),
                    slot,
                    "; further gaps are skipped in silence" * (skips == _MOST_SKIPS_TOLD),
                )
            centre.skip_to(slot)
        while centre.next_slot < slot:
            yield from centre.flush(centre.next_slot)
        now_ns = centre.end_ns(slot)
        for name, report in reports:
            if name not in joined:
                joined.add(name)
                centre.join(name, now_ns)
            centre.add(name, report, now_ns)
        yield from centre.flush(slot)
        while ended:
            centre.leave(ended.pop())


def _longest_gap(layout: Layout) -> int:
    """Where gaps would make up most of a long replay, all but short ones are skipped."""
    recorded_s = sum(
        (segment.samples or math.inf) / track.metered.recording.rate_hz
        for track in layout.tracks
        for segment in track.metered.recording.segments
    )
    most_idle_s = max(recorded_s, LONGEST_GAP_SLOTS * layout.plan.slot_s)
    is_sparse = layout.length_s > recorded_s + most_idle_s
    return _LONGEST_GAP_IF_SPARSE if is_sparse else LONGEST_GAP_SLOTS


def _slot_of(named: tuple[str, Report]) -> int:
    return named[1].slot
