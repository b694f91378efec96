"""The `sscd:` keys of a recording that `sscd-node --record` made, and the slots that they mark.

A capture gives the slot of its first sample and that sample's place in it. The slots after that
follow by counting (`slot_length`), until the next capture. So a steady run needs few captures, and
a file that was cut off at any point is still described in full.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Annotated, Final

import msgspec
from msgspec import Meta, Struct

from sscd_common.errors import SscdError
from sscd_common.hops import overlap
from sscd_common.plan import MeterOptions, Plan
from sscd_common.report import Tuning
from sscd_node.recordings import Recording

VERSION: Final = 2
"""Version 2 may hold noise references, and so several looks in one slot."""

_Count = Annotated[int, Meta(ge=0, le=2**53)]


def _in_namespace(name: str) -> str:
    return f"sscd:{name}"


class RunKeys(Struct, rename=_in_namespace, kw_only=True):
    """In the metadata's `global`. `start_ns` is the UTC time of slot 0."""

    version: int
    node: str
    gain: str
    start_ns: Annotated[int, Meta(ge=-(2**62), le=2**62)]
    slot_s: float
    subbands_hz: tuple[tuple[float, float], ...]
    names: tuple[str, ...]
    meter: MeterOptions
    passband_hz: float = 0.0
    looped: bool = False


class CaptureKeys(Struct, rename=_in_namespace, omit_defaults=True):
    """In each capture. `lost_slots` names slots up to its first in which samples were lost.

    A noise reference has the `subbands` (0, 0). `tunings` is as in a Report.
    """

    slot: _Count
    slot_offset: Annotated[int, Meta(ge=-(2**40), le=2**40)]
    subbands: tuple[_Count, _Count] | None = None  # the first, and the one after the last
    lost_slots: tuple[_Count, ...] = ()
    tunings: _Count = 0


class _Capture(CaptureKeys, kw_only=True):
    start: _Count = msgspec.field(name="core:sample_start")
    center_hz: Annotated[float, Meta(ge=-1e15, le=1e15)] = msgspec.field(name="core:frequency")


@dataclass(frozen=True, slots=True)
class RecordedSlot:
    """One look: the `count` samples from `start`, taken from `offset` samples into a slot."""

    slot: int
    start: int
    count: int
    tuning: Tuning
    subbands: range
    lost: bool
    offset: int
    tunings: int


@dataclass(frozen=True)
class RecordedRun:
    plan: Plan
    meter: MeterOptions
    node: str
    start_ns: int
    slots: list[RecordedSlot]
    looped: bool


def recorded_run(recording: Recording) -> RecordedRun | None:
    """The run that a recording holds, or None if no node made it."""
    keys = recording.metadata.get("global", {})
    version = keys.get("sscd:version")
    if version is None or recording.samples is None:
        return None
    if isinstance(version, int) and version > VERSION:
        raise SscdError(
            f"{recording.path}: its sscd keys are of version {version}, and this sscd reads up to "
            f"version {VERSION}; upgrade sscd"
        )
    try:
        run = msgspec.convert(keys, RunKeys)
        captures = msgspec.convert(recording.metadata.get("captures"), list[_Capture])
        plan = Plan(run.subbands_hz, run.slot_s, run.names)
        slots = _merged(_parts(recording, plan, run.meter, captures))
    except ValueError as error:
        raise SscdError(
            f"{recording.path}: its sscd keys are damaged ({error}); remove sscd:version from "
            "its metadata to replay it as a plain recording"
        ) from None
    return RecordedRun(plan, run.meter, run.node, run.start_ns, slots, run.looped)


def _parts(
    recording: Recording, plan: Plan, meter: MeterOptions, captures: list[_Capture]
) -> Iterator[RecordedSlot]:
    rate_hz, total = recording.rate_hz, recording.samples or 0
    if rate_hz * plan.slot_s < 1:
        raise ValueError("a slot is shorter than a sample")
    lost = {slot for capture in captures for slot in capture.lost_slots}
    stops = [*(capture.start for capture in captures[1:]), total]
    for capture, stop in zip(captures, stops, strict=False):
        tuning = Tuning(rate_hz, capture.center_hz, recording.gain)
        subbands = plan.within(capture.center_hz, recording.served_hz(meter.usable_fraction))
        if asked := capture.subbands:
            subbands = overlap(subbands, range(*asked))
        slot, offset, start = capture.slot, capture.slot_offset, capture.start
        while start < min(stop, total):
            left = plan.slot_length(rate_hz, slot) - offset
            if left <= 0:
                raise ValueError(f"a capture starts past the end of its slot, {slot}")
            count = min(left, min(stop, total) - start)
            cut_off = count < left and start + count == total
            broken = bool(subbands) and (slot in lost or cut_off)
            yield RecordedSlot(
                slot, start, count, tuning, subbands, broken, offset, capture.tunings
            )
            slot, offset, start = slot + 1, 0, start + count


def _merged(parts: Iterator[RecordedSlot]) -> list[RecordedSlot]:
    slots: list[RecordedSlot] = []
    for part in parts:
        if not slots or part.slot > slots[-1].slot:
            slots.append(part)
        elif (part.slot, part.tuning) == (slots[-1].slot, slots[-1].tuning):
            slots[-1] = replace(slots[-1], count=slots[-1].count + part.count, lost=part.lost)
        elif part.slot == slots[-1].slot and not (part.subbands and slots[-1].subbands):
            slots.append(part)
        else:
            raise ValueError(f"slot {part.slot} is out of order")
    return slots
