"""Meters the pieces of each look, with one meter for each tuning."""

import logging

from sscd_common.plan import MeterOptions, Plan
from sscd_common.report import Report, Tuning
from sscd_common.units import format_hz
from sscd_node.meter import Meter
from sscd_node.meter.cache import MeterCache
from sscd_node.meter.calibration import Calibration
from sscd_node.meter.repeats import Repeats
from sscd_node.runtime.slots import Piece, SlotEnd

_log = logging.getLogger(__name__)

COMPILED_RATE_HZ = 8e6  # below this, the compiler's memory buys next to nothing


class Metering:
    """`looped` says that the samples are a file's, played again and again on purpose."""

    def __init__(
        self,
        plan: Plan,
        options: MeterOptions,
        calibration: Calibration | None,
        *,
        looped: bool = False,
    ) -> None:
        # Each hop of a schedule serves subbands of its own, so there are no more hops than those.
        self._meters = MeterCache(plan, options, calibration, hops=len(plan), picture=True)
        self._meter: Meter | None = None
        self._repeats = None if looped else Repeats()
        self._warned = False

    def _meter_for(self, tuning: Tuning, asked: range | None) -> Meter | None:
        """The tuning is the one that was read back, and so may fall short of the hop."""
        compiled = tuning.rate_hz >= COMPILED_RATE_HZ
        if asked is not None and not asked:  # a noise reference
            return self._meters.get(tuning, asked, compiled=compiled)
        span_hz = tuning.rate_hz * self._meters.options.usable_fraction
        heard = self._meters.plan.within(tuning.center_hz, span_hz)
        if asked is not None:
            heard = range(max(heard.start, asked.start), min(heard.stop, asked.stop))
            if len(heard) < len(asked) and not self._warned:
                self._warned = True
                _log.warning(
                    "the radio runs at %s and a rate of %s, which is not what it was asked for; "
                    "the subbands that it misses stay unknown",
                    format_hz(tuning.center_hz),
                    format_hz(tuning.rate_hz),
                )
        return self._meters.get(tuning, heard, compiled=compiled) if heard else None

    def add(self, piece: Piece) -> None:
        self._meter = self._meter or self._meter_for(piece.tuning, piece.subbands)
        if self._repeats:
            self._repeats.add(piece.samples)
        if self._meter:
            if piece.lost:
                self._meter.gap()
            self._meter.add(piece.samples)

    def finish(self, end: SlotEnd) -> Report | None:
        meter, self._meter = self._meter, None
        if meter and end.lost:
            meter.gap()
        stuck = bool(self._repeats and self._repeats.end_look())
        return meter.finish(end.slot, repeats=stuck) if meter else None
