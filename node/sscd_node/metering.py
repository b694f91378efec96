"""Meters the pieces of each slot, with one meter for each tuning."""

import logging
from functools import lru_cache

from sscd_common.plan import MeterOptions, Plan
from sscd_common.report import Report, Tuning
from sscd_common.units import format_hz
from sscd_node.calibration import Calibration
from sscd_node.meter import Meter
from sscd_node.slots import Piece, SlotEnd

_log = logging.getLogger(__name__)

_KEPT_METERS = 32  # a longer sweep makes each meter anew, rather than grow in memory
COMPILED_RATE_HZ = 8e6  # below this, the compiler's memory buys next to nothing


class Metering:
    def __init__(self, plan: Plan, options: MeterOptions, calibration: Calibration | None) -> None:
        self._plan = plan
        self._options = options
        self._calibration = calibration
        self._meter_for = lru_cache(_KEPT_METERS)(self._make_meter)
        self._meter: Meter | None = None
        self._warned = False

    def _make_meter(self, tuning: Tuning, asked: range | None) -> Meter | None:
        """The tuning is the one that was read back, and so may fall short of the hop."""
        span_hz = tuning.rate_hz * self._options.usable_fraction
        heard = self._plan.within(tuning.center_hz, span_hz)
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
        if not heard:
            return None
        return Meter(
            self._plan,
            tuning,
            self._options,
            subbands=heard,
            calibration=self._calibration,
            compiled=tuning.rate_hz >= COMPILED_RATE_HZ,
        )

    def add(self, piece: Piece) -> None:
        self._meter = self._meter or self._meter_for(piece.tuning, piece.subbands)
        if self._meter:
            if piece.lost:
                self._meter.gap()
            self._meter.add(piece.samples)

    def finish(self, end: SlotEnd) -> Report | None:
        meter, self._meter = self._meter, None
        if meter and end.lost:
            meter.gap()
        return meter.finish(end.slot) if meter else None
