"""One node as the detector knows it: a floor for each of its tunings, and its faults."""

from dataclasses import dataclass

import numpy as np

from sscd_common.plan import Plan
from sscd_common.report import Report, Tuning
from sscd_fusion.detector.faults import measured_subbands, report_faults
from sscd_fusion.detector.floor import Floor, Reading


@dataclass(frozen=True)
class Hearing:
    """What one report comes to. With `faults` it can make a subband busy, but not free."""

    report: Report
    faults: tuple[str, ...]
    floor: Floor | None = None
    reading: Reading | None = None

    @property
    def vouches(self) -> bool:
        return self.reading is not None and self.reading.vouches and not self.faults


class Receiver:
    def __init__(self, plan: Plan, lean_low: bool) -> None:
        self._lean_low = lean_low
        self._plan = plan
        self._floors: dict[tuple[Tuning, float, int, bytes, bool], Floor] = {}
        self._previous: Report | None = None
        self.loud_slots = 0

    @property
    def floors(self) -> list[Floor]:
        return list(self._floors.values())

    def hear(self, report: Report) -> Hearing:
        faults = report_faults(report, self._previous)
        self._previous = report
        measured = measured_subbands(report)
        if not measured.any():
            return Hearing(report, faults)
        calibrated = report.baseline is not None
        key = (report.tuning, report.bin_hz, report.first, measured.tobytes(), calibrated)
        if (floor := self._floors.get(key)) is None:
            floor = Floor(self._plan, report, np.flatnonzero(measured), self._lean_low)
            # A node hears each subband through one tuning, so the new floor replaces any other.
            self._floors = {
                other_key: other
                for other_key, other in self._floors.items()
                if other.columns[-1] < floor.columns[0] or other.columns[0] > floor.columns[-1]
            } | {key: floor}
        reading = floor.read(report, trusted=not faults)
        if reading.deaf and not report.clipped:
            faults += ("silent",)
        return Hearing(report, faults, floor, reading)
