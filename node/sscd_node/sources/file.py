"""Plays a recording in real time, with its gaps and retunes."""

import itertools
import logging
import time
from collections.abc import Iterator

from sscd_common.errors import SscdError
from sscd_common.hops import Hop, Reach
from sscd_common.plan import NS_PER_S, MeterOptions, Plan
from sscd_common.report import Tuning
from sscd_node.radios.coverage import shortfall
from sscd_node.recordings import Recording
from sscd_node.sources import Block, Control, Timetable
from sscd_node.sources.sample_clock import STALE_S

_log = logging.getLogger(__name__)


def next_slot_ns(control: Control) -> int:
    """When to start playing, so that the first sample is the first of a slot."""
    table = control.timetable
    return table.start_ns(table.slot_at(time.monotonic_ns()) + 1)


def wait_until(due_ns: int, control: Control) -> bool:
    """Whether that time came before the node was stopped."""
    return not control.stopping.wait(max(due_ns - time.monotonic_ns(), 0) / NS_PER_S)


def centers_hz(recording: Recording) -> list[float]:
    """Each segment's centre, which a live node cannot do without."""
    centers = [s.center_hz for s in recording.segments if s.center_hz is not None]
    if len(centers) < len(recording.segments):
        raise SscdError(
            f"{recording.path}: nothing says where it was tuned; give --center, such as "
            "--center 433.92M"
        )
    return centers


def recorded_reach(recording: Recording, plan: Plan, meter: MeterOptions) -> Reach:
    """A fixed tuning that takes in all of the recording's, since the centre cannot steer it."""
    heard_hz = [segment.center_hz or 0.0 for segment in recording.sensing]
    low_hz, high_hz = min(heard_hz), max(heard_hz)
    middle_hz = (low_hz + high_hz) / 2
    span_hz = recording.served_hz(meter.usable_fraction) + high_hz - low_hz
    reach = Reach(span_hz, middle_hz, middle_hz)
    if warning := shortfall(plan, reach, f"the recording {recording.name}"):
        _log.warning("%s", warning)
    return reach


class FileSource:
    def __init__(self, recording: Recording, *, loop: bool = False) -> None:
        self._recording = recording
        self._centers_hz = centers_hz(recording)
        self._loop = loop

    def reach(self, plan: Plan, meter: MeterOptions) -> Reach:
        return recorded_reach(self._recording, plan, meter)

    def _count_tunings(self, table: Timetable) -> int:
        """Those that are sure of a report, if the recording comes back to any."""
        recording, plan = self._recording, table.plan
        stays = sum(1 for _ in itertools.groupby(self._centers_hz))
        if stays == len(set(self._centers_hz)) and not self._loop:
            return 0
        span_hz = recording.served_hz(table.meter.usable_fraction)
        sure, end_ns = set(), 0.0
        for segment, center_hz in zip(recording.segments, self._centers_hz, strict=True):
            before_ns = end_ns
            end_ns = segment.offset_ns + (segment.samples or 0) * NS_PER_S / recording.rate_hz
            # A slot goes to the first tuning that senses in it.
            has_slot = end_ns - before_ns >= plan.slot_ns and plan.within(center_hz, span_hz)
            if table.look_around if segment.is_reference else has_slot:
                sure.add(center_hz)
        return len(sure)

    def blocks(self, control: Control) -> Iterator[Block]:
        recording = self._recording
        sample_ns = NS_PER_S / recording.true_rate_hz
        last = recording.segments[-1]
        first_ns = next_slot_ns(control)
        end_ns, previous = first_ns, None
        while True:
            tunings = self._count_tunings(control.timetable)
            for segment, center_hz in zip(recording.segments, self._centers_hz, strict=True):
                tuning = Tuning(recording.rate_hz, center_hz, recording.gain)
                hop = Hop(center_hz, 0, 0) if segment.is_reference else None
                if hop and not control.timetable.look_around:
                    continue
                length, done = segment.samples or 0, 0
                while done < length:
                    start_ns = first_ns + segment.offset_ns + round(done * sample_ns)
                    count = max(round(control.timetable.block_s * recording.rate_hz), 1)
                    count = min(count, length - done)
                    due_ns = start_ns + round(count * sample_ns)
                    if not wait_until(due_ns, control):
                        return
                    # After a stall, skipping keeps it in step with nodes that went on playing.
                    if time.monotonic_ns() - due_ns > STALE_S * NS_PER_S:
                        control.faults["stale"] += 1
                    else:
                        samples = recording.read(segment.start + done, count).copy()
                        lost = start_ns - end_ns > 2 * sample_ns and tuning == previous
                        yield Block(
                            samples, start_ns, tuning, lost, hop, recording.passband_hz, tunings
                        )
                        end_ns, previous = due_ns, tuning
                    done += count
            if not self._loop:
                return
            first_ns += last.offset_ns + round((last.samples or 0) * sample_ns)
