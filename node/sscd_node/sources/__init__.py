"""Sources of IQ in real time: radios, recordings and pipes, behind one protocol."""

from __future__ import annotations

import threading
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Protocol

from sscd_common.arrays import Samples
from sscd_common.hops import Hop, Reach
from sscd_common.plan import NS_PER_S, MeterOptions, Plan
from sscd_common.report import Tuning

MIN_BLOCK_S = 0.005
MAX_BLOCK_S = 0.05
MAX_TOLERANCE_NS = 1_000_000
"""The most by which a slot's edge, found by counting samples, may differ from the clock's."""
FAULTS = (
    "overflows",
    "short_reads",
    "timeouts",
    "behind",
    "stale",
    "dropped",
    "clipped",
    "reopens",
)


@dataclass(frozen=True, eq=False)
class Block:
    """Samples that belong to whoever takes the block, the first of them taken at `start_ns`.

    All times in a node are on `time.monotonic_ns`. `lost` says that samples are missing just
    before these or among them. `hop` is the hop that a radio was tuned for; without one, the
    block serves every subband that it covers. `passband_hz` and `tunings` are as in a Report.
    """

    samples: Samples
    start_ns: int
    tuning: Tuning
    lost: bool = False
    hop: Hop | None = None
    passband_hz: float = 0.0
    tunings: int = 0

    @property
    def is_reference(self) -> bool:
        return self.hop is not None and not self.hop.count

    @property
    def end_ns(self) -> int:
        return self.start_ns + round(len(self.samples) * NS_PER_S / self.tuning.rate_hz)


@dataclass(frozen=True)
class Timetable:
    """What the centre asks for, with slot 0 starting at `origin_ns` on this machine's clock."""

    plan: Plan
    meter: MeterOptions
    hops: tuple[Hop, ...]
    origin_ns: int
    look_around: bool = False

    def slot_at(self, time_ns: int) -> int:
        return (time_ns - self.origin_ns) // self.plan.slot_ns

    def start_ns(self, slot: int) -> int:
        return self.origin_ns + slot * self.plan.slot_ns

    def hop(self, slot: int) -> Hop:
        return self.hops[slot % len(self.hops)]

    @property
    def block_s(self) -> float:
        """A block length that delays a report little, and wakes the node seldom."""
        return min(max(self.plan.slot_s / 2, MIN_BLOCK_S), MAX_BLOCK_S)


@dataclass
class Control:
    """What the thread that reads a source shares with the rest of the node.

    The node replaces `timetable` whole and sets `stopping`. Each time it joins a centre, it sets
    `joined_ns` to the start of the first slot that the centre waits for. It sets `missed` when a
    noise reference may not have got there. The source counts its `faults`, says in `down` why it
    has no samples, and in `retune_s` what a retune takes, if that turns out to be more than its
    reach allows for.
    """

    timetable: Timetable
    stopping: threading.Event = field(default_factory=threading.Event)
    faults: Counter[str] = field(default_factory=lambda: Counter(dict.fromkeys(FAULTS, 0)))
    down: str | None = None
    retune_s: float = 0.0
    joined_ns: int = 0
    missed: bool = False


class Source(Protocol):
    def reach(self, plan: Plan, meter: MeterOptions) -> Reach:
        """Where it can listen for this plan. Raises SscdError if it can serve no subband."""

    def blocks(self, control: Control) -> Iterator[Block]:
        """Yield each block once its last sample is due, until the end or `control.stopping`.

        This runs once, in a thread of its own, from when the node first has a timetable.
        """
