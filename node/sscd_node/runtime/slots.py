"""Cuts blocks of samples at the boundaries of the centre's slots. No I/O and no clock.

Slots are cut by counting samples, so that they are of one length whatever the jitter in the
blocks' times. The count is corrected only when it has drifted from those times by a tolerance.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

from sscd_common.arrays import Samples
from sscd_common.hops import Hop
from sscd_common.plan import NS_PER_S
from sscd_common.report import Tuning
from sscd_node.sources import MAX_TOLERANCE_NS, Block, Timetable

_MIN_TOLERANCE_NS = 100_000
_TOLERANCE = 0.02
_MAX_CORRECTION = 0.25
"""A slot that gains or loses more than this share of its length has lost samples."""
_MIN_VISIT = 0.1
"""The least share of a slot that is worth measuring after a retune."""


@dataclass(frozen=True, eq=False)
class Piece:
    """Samples of one slot, the first of them `offset` samples into it and taken at `start_ns`.

    `adjoins` says that they come straight after the piece before, and `lost` that samples of this
    slot are missing before them. With no `subbands` they serve all that the tuning covers.
    """

    samples: Samples
    slot: int
    offset: int
    start_ns: int
    tuning: Tuning
    subbands: range | None
    adjoins: bool
    lost: bool


@dataclass(frozen=True)
class SlotEnd:
    """A slot that had pieces is over. `lost` says that its end was not heard."""

    slot: int
    lost: bool


class SlotCutter:
    """Serves one run of one centre. Slots only ever rise, and each has a single tuning."""

    def __init__(self) -> None:
        self._setting: tuple[Tuning, Hop | None] | None = None
        self._position = 0  # of the next sample, counted from the start of slot 0
        self._slot = 0  # that the next sample falls in
        self._ended = -1  # the last slot that was ended
        self._skipped: int | None = None
        self._open = False  # slot `_ended + 1` has had pieces
        self._adjoins = False
        self._lost = False

    def cut(self, block: Block, timetable: Timetable) -> Iterator[Piece | SlotEnd]:
        yield from self._align(block, timetable)
        plan, rate_hz = timetable.plan, block.tuning.rate_hz
        done = 0
        while done < len(block.samples):
            slot = self._slot
            stop = plan.slot_start(rate_hz, slot + 1)
            samples = block.samples[done : done + stop - self._position]
            if block.hop and (not timetable.hops or block.hop != timetable.hop(slot)):
                self._skipped = slot
            wanted = slot > self._ended and slot != self._skipped
            if wanted:
                self._ended, self._open = slot - 1, True
                yield Piece(
                    samples,
                    slot,
                    self._position - plan.slot_start(rate_hz, slot),
                    block.start_ns + round(done * NS_PER_S / rate_hz),
                    block.tuning,
                    block.hop.subbands if block.hop else None,
                    self._adjoins,
                    self._lost,
                )
                self._lost = False
            self._adjoins = wanted
            done += len(samples)
            self._position += len(samples)
            if slot > self._ended and (self._position == stop or not wanted):
                yield from self.end(lost=not wanted)
            if self._position == stop:
                self._slot += 1
                self._lost |= block.lost and done < len(block.samples)

    def end(self, lost: bool = True) -> Iterator[SlotEnd]:
        """End the slot in progress, if there is one."""
        if self._open:
            self._ended, self._open = self._ended + 1, False
            yield SlotEnd(self._ended, lost)

    def _align(self, block: Block, timetable: Timetable) -> Iterator[SlotEnd]:
        """Set the count from the block's time, unless the two agree."""
        plan, rate_hz = timetable.plan, block.tuning.rate_hz
        per_ns = rate_hz / NS_PER_S
        length = plan.slot_ns * per_ns
        tolerance_ns = min(max(plan.slot_ns * _TOLERANCE, _MIN_TOLERANCE_NS), MAX_TOLERANCE_NS)
        tolerance = tolerance_ns * per_ns
        position = round((block.start_ns - timetable.origin_ns) * per_ns)
        previous, self._setting = self._setting, (block.tuning, block.hop)
        same = previous == self._setting
        error = abs(position - self._position)
        if same and error <= tolerance:
            self._lost |= block.lost
            self._adjoins &= not block.lost
            return

        slot = math.floor((position + tolerance + 1) / length)
        corrected = same and error <= _MAX_CORRECTION * length
        if corrected:
            slot = max(slot, self._slot)
        if slot > self._ended + 1 or not same:
            unheard = plan.slot_start(rate_hz, self._ended + 2) - self._position
            yield from self.end(block.lost or unheard > _MAX_CORRECTION * length)
        self._lost |= block.lost or (same and not corrected)
        self._adjoins &= corrected and not block.lost

        if not same:
            self._skipped = None
            late = position - plan.slot_start(rate_hz, slot)
            if late <= tolerance:
                position -= late
            elif not block.lost and (previous is None or late > (1 - _MIN_VISIT) * length):
                self._skipped = slot
        self._position, self._slot = position, slot
