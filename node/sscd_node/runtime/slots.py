"""Cuts blocks of samples at the boundaries of the centre's slots. No I/O and no clock.

Slots are cut by counting samples, so that they are of one length whatever the jitter in the
blocks' times. The count is corrected only when it has drifted from those times by a tolerance.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

from sscd_common.arrays import Samples
from sscd_common.hops import Hop, overlap
from sscd_common.plan import NS_PER_S
from sscd_common.report import Tuning
from sscd_node.sources import MAX_TOLERANCE_NS, Block, Timetable

_MIN_TOLERANCE_NS = 100_000
_TOLERANCE = 0.02
_MAX_CORRECTION = 0.25
"""A slot that gains or loses more than this share of its length has lost samples."""
MIN_VISIT = 0.1
"""The least share of a slot that is worth measuring after a retune."""


@dataclass(frozen=True, eq=False)
class Piece:
    """Samples of one slot, the first of them `offset` samples into it and taken at `start_ns`.

    `adjoins` says that they come straight after the piece before, and `lost` that samples of this
    slot are missing before them. With no `subbands` they serve all that the tuning covers,
    and with an empty range they are a noise reference. The last two are as in a Report.
    """

    samples: Samples
    slot: int
    offset: int
    start_ns: int
    tuning: Tuning
    subbands: range | None
    adjoins: bool
    lost: bool
    passband_hz: float = 0.0
    tunings: int = 0


@dataclass(frozen=True)
class SlotEnd:
    """A look is over, and so is its slot, unless `more` says that another look follows in it.

    `lost` says that the look's end was not heard.
    """

    slot: int
    lost: bool
    more: bool = False


class SlotCutter:
    """Serves one run of one centre. Slots only ever rise.

    A slot has a single look, unless the radio goes to or from a noise reference in it.
    """

    def __init__(self) -> None:
        self._setting: tuple[Tuning, Hop | None] | None = None
        self._position = 0  # of the next sample, counted from the start of slot 0
        self._slot = 0  # that the next sample falls in
        self._ended = -1  # the last slot that was ended
        self._skipped: int | None = None
        self._open = False  # slot `_ended + 1` has had pieces
        self._away = False  # at a reference
        self._adjoins = False
        self._lost = False

    def cut(self, block: Block, timetable: Timetable) -> Iterator[Piece | SlotEnd]:
        yield from self._align(block, timetable)
        plan, rate_hz = timetable.plan, block.tuning.rate_hz
        subbands = _served(block, timetable)
        done = 0
        while done < len(block.samples):
            slot = self._slot
            stop = plan.slot_start(rate_hz, slot + 1)
            samples = block.samples[done : done + stop - self._position]
            if not _belongs(block, timetable, slot):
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
                    subbands,
                    self._adjoins,
                    self._lost and not self._away,
                    block.passband_hz,
                    block.tunings,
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
            yield SlotEnd(self._ended, lost and not self._away)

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
        touring = self._away or block.is_reference
        if not same:
            self._skipped = None
            late = position - plan.slot_start(rate_hz, slot)
            too_late = previous is None or late > (1 - MIN_VISIT) * length
            if late <= tolerance:
                position -= late
            elif too_late and not block.lost and not block.is_reference:
                self._skipped = slot

        if touring and not same:
            # What a tour takes of a slot is not lost.
            goes_on = slot == self._ended + 1 != self._skipped and _belongs(block, timetable, slot)
            if self._open and goes_on:
                self._open = False
                yield SlotEnd(slot, lost=False, more=True)
            yield from self.end(lost=False)
            self._lost = False
        elif slot > self._ended + 1 or not same:
            unheard = plan.slot_start(rate_hz, self._ended + 2) - self._position
            yield from self.end(block.lost or unheard > _MAX_CORRECTION * length)
        self._lost |= block.lost or (same and not corrected)
        self._adjoins &= corrected and not block.lost
        self._position, self._slot, self._away = position, slot, block.is_reference


def _belongs(block: Block, timetable: Timetable, slot: int) -> bool:
    """Samples of one hop do not count in the slot of another."""
    if block.hop is None or block.is_reference:
        return True
    return bool(timetable.hops) and block.hop == timetable.hop(slot)


def _served(block: Block, timetable: Timetable) -> range | None:
    """The hop's subbands, less those that the receiver's filter does not pass."""
    asked = block.hop.subbands if block.hop else None
    if not 0 < block.passband_hz < block.tuning.rate_hz * timetable.meter.usable_fraction:
        return asked
    passed = timetable.plan.within(block.tuning.center_hz, block.passband_hz)
    return passed if asked is None else overlap(passed, asked)
