"""One node as the detector knows it: a floor for each of its tunings, and its faults."""

from dataclasses import dataclass

import numpy as np

from sscd_common.arrays import Bools, Floats
from sscd_common.plan import Plan
from sscd_common.report import Report, Tuning
from sscd_fusion.noise.floor import Floor, Reading

_MIN_SAMPLES = 0.5
_LOUD = 2.0
_WHOLE_BAND = 0.8
_MIN_SUBBANDS = 4
INTERFERENCE_SLOTS = 3
"""How long a node must be loud alone before it is named."""


@dataclass(frozen=True)
class NormalisedReport:
    """What one report comes to. With `faults` it can make a subband busy, but not free."""

    report: Report
    faults: tuple[str, ...]
    floor: Floor | None = None
    reading: Reading | None = None

    @property
    def can_declare_free(self) -> bool:
        return self.reading is not None and self.reading.can_declare_free and not self.faults


class Receiver:
    def __init__(self, plan: Plan, correct_weak_signal_bias: bool) -> None:
        self._correct_weak_signal_bias = correct_weak_signal_bias
        self._plan = plan
        self._floors: dict[tuple[Tuning, float, int, bytes, bool], Floor] = {}
        self._previous: Report | None = None
        self.loud_slots = 0

    @property
    def floors(self) -> list[Floor]:
        return list(self._floors.values())

    def hear(self, report: Report) -> NormalisedReport:
        faults = report_faults(report, self._previous)
        self._previous = report
        measured = measured_subbands(report)
        if not measured.any():
            return NormalisedReport(report, faults)
        calibrated = report.baseline is not None
        key = (report.tuning, report.bin_hz, report.first, measured.tobytes(), calibrated)
        if (floor := self._floors.get(key)) is None:
            floor = Floor(
                self._plan, report, np.flatnonzero(measured), self._correct_weak_signal_bias
            )
            # A node hears each subband through one tuning, so the new floor replaces any other.
            self._floors = {
                other_key: other
                for other_key, other in self._floors.items()
                if other.columns[-1] < floor.columns[0] or other.columns[0] > floor.columns[-1]
            } | {key: floor}
        reading = floor.read(report, trusted=not faults)
        if reading.deaf and not report.clipped:
            faults += ("silent",)
        return NormalisedReport(report, faults, floor, reading)


def measured_subbands(report: Report) -> Bools:
    measured = (report.samples >= _MIN_SAMPLES) & (report.energies > 0)
    return measured if report.baseline is None else measured & (report.baseline.energies > 0)


def report_faults(report: Report, previous: Report | None) -> tuple[str, ...]:
    """Faults for which a report cannot vouch that anything is free."""
    silent = not measured_subbands(report).any()
    found = {
        "clipping": report.clipped,
        "losing samples": report.lost,
        "silent": silent and not report.lost and len(report.energies) > 0,
        # Noise never repeats: the radio is handing over one buffer again and again.
        "stuck": not silent
        and previous is not None
        and np.array_equal(report.energies, previous.energies),
    }
    return tuple(fault for fault, present in found.items() if present)


def loud_alone(levels: Floats) -> Bools:
    """Which nodes hear the whole band loud where other nodes do not.

    `levels` is (N, K), and NaN where a node has no cover.
    """
    covers, loud = ~np.isnan(levels), levels > _LOUD
    shared = covers & (covers.sum(axis=0) > 1)
    count = shared.sum(axis=1)
    filled = (count >= _MIN_SUBBANDS) & ((loud & shared).sum(axis=1) >= _WHOLE_BAND * count)
    if not filled.any():
        return np.asarray(filled)
    # The others may hear primaries of their own, but not everywhere.
    alone = [
        mine
        and not (np.delete(filled, row) & np.delete(covers, row, 0)[:, shared[row]].any(1)).any()
        for row, mine in enumerate(filled)
    ]
    return np.array(alone)
