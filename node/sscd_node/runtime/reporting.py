"""Joins the looks of a slot into its one report, for a live node and for replay alike."""

from collections.abc import Sequence
from dataclasses import replace

from sscd_common.plan import MeterOptions, Plan
from sscd_common.report import Report
from sscd_node.meter.calibration import Calibration
from sscd_node.runtime.metering import Metering
from sscd_node.runtime.slots import MIN_VISIT, Piece, SlotEnd


def slot_report(looks: Sequence[Report], slot_s: float) -> Report | None:
    """The longest sensing look, or else a reference, with the other references attached.

    A look that a retune has left too short to measure is dropped. One that is short because
    samples were lost stays, since the centre must hear of that.
    """
    lost = any(look.lost for look in looks if len(look.energies))
    sensing = []
    references = {}
    for look in sorted(looks, key=lambda look: look.length_s):
        has_frame = look.length_s * look.bin_hz > 0.999
        if not len(look.energies):
            if has_frame:
                references[look.tuning] = look
        elif lost or (has_frame and look.length_s >= MIN_VISIT * slot_s):
            sensing = [look if look.lost == lost else replace(look, lost=lost)]
    kept = sensing + sorted(references.values(), key=lambda look: look.start_s)
    if len(kept) > 1:
        return replace(kept[0], references=tuple(kept[1:]), tunings=looks[-1].tunings)
    return kept[0] if kept else None


class Reporter:
    """Meters a live node's pieces, and gives a report when a slot's last look has ended."""

    def __init__(
        self,
        plan: Plan,
        options: MeterOptions,
        calibration: Calibration | None,
        *,
        looped: bool = False,
    ) -> None:
        self._metering = Metering(plan, options, calibration, looped=looped)
        self._slot_s = plan.slot_s
        self._looks: list[Report] = []
        self._first: Piece | None = None
        self._samples = 0

    def take(self, event: Piece | SlotEnd) -> Report | None:
        if isinstance(event, Piece):
            self._first = self._first or event
            self._samples += len(event.samples)
            self._metering.add(event)
            return None
        if (look := self._metering.finish(event)) and (first := self._first):
            self._looks.append(
                replace(
                    look,
                    start_s=max(first.offset, 0) / first.tuning.rate_hz,
                    length_s=self._samples / first.tuning.rate_hz,
                    passband_hz=first.passband_hz,
                    tunings=first.tunings,
                )
            )
        self._first, self._samples = None, 0
        if event.more:
            return None
        looks, self._looks = self._looks, []
        return slot_report(looks, self._slot_s)
