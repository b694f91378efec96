"""One receiver's noise at one tuning.

A subband's noise energy is modelled as its own floor, times a level that the band shares, times a
gamma variable of mean 1. `read` divides the first two out of a report. `learn` then updates each
floor with a Kalman step, from the cells that look like noise. The filter's variance, the *doubt*,
widens the law that the design is given, so the stated rates allow for the floor's own error.

Floors fall quickly and rise slowly: whatever is lower is nearer the noise, and a sudden rise is a
signal. Without a calibration, a floor that stands far above other frequencies is a transmitter.
With one, a floor cannot rise much above its calibrated shape.
"""

from dataclasses import dataclass

import numpy as np

from sscd_common.arrays import Bools, Floats, Ints
from sscd_common.plan import Plan
from sscd_common.quiet import SHAPE_LIMIT
from sscd_common.report import Baseline, Report
from sscd_fusion.detector import censored
from sscd_fusion.detector.censored import NEPERS_PER_DB
from sscd_fusion.detector.level import MIN_SUBBANDS, SlotLevel
from sscd_fusion.detector.start import START_SLOTS, Start, from_baseline, from_slots
from sscd_fusion.detector.steady import find_steady

SETTLED_SLOTS = 32
_MEMORY_SLOTS = 1000
_SHAPE_DOUBT = (0.1 * NEPERS_PER_DB) ** 2
_SHAPE_S = 3600.0
"""A floor's shape is taken to move by 0.1 dB in an hour, and no further while it is not seen."""

_RECENT_GAIN = 0.2
_RECENTLY_BUSY = 1.0
_RECENTLY_LOWER = -1.7
_COLLAPSE = 3 * NEPERS_PER_DB
_DEAF = 6 * NEPERS_PER_DB
_RECOVERY_SLOTS = 64
_REFRESH_SLOTS = 8
_MAX_VARIANCE = 2.0


def doubt_per_slot(variances: Floats, slot_s: float) -> Floats:
    return variances / _MEMORY_SLOTS**2 + _SHAPE_DOUBT * slot_s / _SHAPE_S


@dataclass(frozen=True)
class Reading:
    """One report over its floor. Noise has `levels` of mean 1, with the given `variances`."""

    levels: Floats
    variances: Floats
    deaf: bool = False
    """The band is far under its calibration, so the receiver is not hearing what it should."""


@dataclass(frozen=True)
class _Lesson:
    report: Report
    energies: Floats
    level: SlotLevel


class Floor:
    def __init__(self, plan: Plan, report: Report, measured: Ints) -> None:
        """`measured` indexes the subbands of the report that have samples."""
        self.columns = measured + report.first
        self._measured = measured
        self._slot_s = plan.slot_s
        self._width_hz = plan.width_hz[self.columns]
        middle_hz = plan.low_hz[self.columns] + self._width_hz / 2
        self._offsets = (middle_hz - report.tuning.center_hz) / report.tuning.rate_hz
        self.capture = 1 / (1 + 0.55 * report.bin_hz / self._width_hz)
        """The share of a signal that fills a subband which the window leaves inside it."""
        self._baseline: Baseline | None = None
        if (whole := report.baseline) is not None:
            parts = (whole.energies[measured], whole.excess[measured], whole.doubt[measured])
            self._baseline = Baseline(*parts, whole.wander)
        self._first_slots: list[Floats] = []
        self._outside = 0.0
        self._lesson: _Lesson | None = None
        self._state: Start | None = None
        if self._baseline is not None:
            self._begin(from_baseline(self._baseline, self._ideal(report)), report)

    @property
    def calibrated(self) -> bool:
        return self._baseline is not None

    @property
    def slots(self) -> int:
        """How many slots it has learned from."""
        return self._state.level.slots if self._state else 0

    @property
    def burst_slots(self) -> int:
        """For how many slots on end the whole band has been up."""
        return self._state.level.burst_slots if self._state else 0

    def _ideal(self, report: Report) -> Floats:
        samples: Floats = report.samples[self._measured].astype(float)
        return np.minimum(1 / samples, _MAX_VARIANCE)

    def _begin(self, start: Start, report: Report) -> None:
        self._state = start
        self._first_slots = []
        self._recent = np.zeros(len(self.columns))
        self._steady = np.zeros(len(self.columns), bool)
        self._steady_floor = start.floor
        self._fallen_slots = self._recovery_slots = 0
        if self._baseline is not None:
            start.doubt += _SHAPE_DOUBT / 16
            self._ceiling = start.floor * np.exp(2 * np.sqrt(start.doubt) + _SHAPE_DOUBT**0.5)
        self._refresh(start, self._ideal(report))

    def _refresh(self, state: Start, ideal: Floats) -> None:
        """Redo the estimates that move slowly."""
        if self._baseline is None:
            densities = state.floor / self._width_hz
            self._steady, under = find_steady(densities, state.doubt, self._offsets, self._outside)
            self._steady_floor = under * self._width_hz
        self._excess, self._stated_excess = state.spread.estimate(~self._steady)
        if self._steady.any():  # their own spread is a signal's
            self._stated_excess[self._steady] = self._stated_excess.min()
        if self._baseline is not None:
            self._stated_excess = np.maximum(self._stated_excess, self._baseline.excess / ideal)

    def read(self, report: Report, trusted: bool) -> Reading | None:
        """None while there is no floor yet. Only a `trusted` report is learned from."""
        energies = report.energies[self._measured].astype(float)
        ideal = self._ideal(report)
        self._lesson = None
        if (state := self._state) is None:
            if trusted:
                self._collect(report, energies, ideal)
            elif report.quiet_density:
                # Enough to see a signal that clips from the start.
                floor = report.quiet_density * SHAPE_LIMIT * self._width_hz
                return Reading(energies / floor, ideal)
            return None

        ratios = energies / (state.floor * np.exp(state.level.slow))
        variances = np.minimum(ideal * (1 + self._stated_excess) + state.doubt, _MAX_VARIANCE)
        quiet = ~self._steady & (self._recent < _RECENTLY_BUSY)
        if np.count_nonzero(quiet) < max(len(quiet) // 4, MIN_SUBBANDS):
            quiet = ~self._steady
        level = state.level.measure(np.log(ratios[quiet]), variances[quiet])
        levels = ratios * np.exp(-level.followed)
        if self._steady.any():
            levels = np.where(self._steady, levels * state.floor / self._steady_floor, levels)
        deaf = self.calibrated and state.level.slow + level.offset < -_DEAF - level.reach / 2
        if trusted and not deaf:
            self._lesson = _Lesson(report, energies, level)
        elif report.clipped:
            self._recovery_slots = _RECOVERY_SLOTS
        return Reading(levels, variances, deaf)

    def _collect(self, report: Report, energies: Floats, ideal: Floats) -> None:
        if self._first_slots:
            self._outside = min(self._outside, report.quiet_density)
        else:
            self._outside = report.quiet_density
        self._first_slots.append(energies)
        if len(self._first_slots) == START_SLOTS:
            self._begin(from_slots(np.array(self._first_slots), ideal), report)

    def learn(self, allowed: Bools) -> None:
        """Learn from the last report read, in subbands where other nodes heard nothing."""
        state, lesson, self._lesson = self._state, self._lesson, None
        if state is None or lesson is None:
            return
        level, ideal = lesson.level, self._ideal(lesson.report)
        noise = ideal * (1 + self._excess)
        grown = np.minimum(
            state.doubt + doubt_per_slot(noise, self._slot_s), _SHAPE_DOUBT + noise / 64
        )
        state.doubt = np.maximum(state.doubt, grown)
        if level.burst or self._fell(state, lesson):
            state.level.skip(level)
            return

        scale = np.exp(state.level.slow + level.followed)
        levels = lesson.energies / (state.floor * scale)
        variances = np.minimum(noise + state.doubt, _MAX_VARIANCE)
        deviates = np.clip(censored.deviates(levels, variances), -censored.LIMIT, censored.LIMIT)
        # Earlier slots and other nodes are independent of this cell's noise, so choosing by them
        # keeps weak signals out at no cost in bias.
        kept = (deviates < censored.CUT) & (self._recent < _RECENTLY_BUSY)
        if np.count_nonzero(allowed) * 8 >= len(allowed):
            kept &= allowed
        residuals = (deviates - censored.MEAN) * np.sqrt(variances) / censored.INFORMATION
        state.level.learn(level, residuals, variances, kept & ~self._steady)
        state.spread.learn(deviates, variances / ideal, state.doubt / ideal, kept)
        gains = kept * censored.INFORMATION * state.doubt / variances
        state.floor *= np.exp(gains * residuals)
        state.doubt *= 1 - 0.8 * gains

        self._recent += _RECENT_GAIN * (deviates - self._recent)
        lower = self._recent < _RECENTLY_LOWER
        if restarted := bool(lower.any()):
            # What was taken for the floor was a signal, and it has stopped.
            state.floor[lower] *= np.minimum(levels[lower], 1)
            state.doubt[lower] = 2 * noise[lower]
            self._recent[lower] = 0
        if self._baseline is not None:
            np.minimum(state.floor, self._ceiling, out=state.floor)
        elif found := lesson.report.quiet_density / scale:
            self._outside += (min(found, 2 * self._outside or found) - self._outside) / 8
        if restarted or self.slots < SETTLED_SLOTS or self.slots % _REFRESH_SLOTS == 0:
            self._refresh(state, ideal)

    def _fell(self, state: Start, lesson: _Lesson) -> bool:
        """Whether the whole band fell too far to learn from. If it stays down, start afresh."""
        level = lesson.level
        self._recovery_slots = max(self._recovery_slots - 1, 0)
        if level.offset >= -level.reach:
            self._fallen_slots = 0
            return False
        # A strong signal compresses a receiver, which takes a while to recover. The floor will
        # come back, and must not look like a burst when it does.
        if lesson.energies.sum() > state.floor.sum() * np.exp(state.level.slow):
            self._recovery_slots = _RECOVERY_SLOTS
        if self._recovery_slots:
            return True
        if self.calibrated or level.offset > -max(level.reach, _COLLAPSE):
            return False
        self._fallen_slots += 1
        if self._fallen_slots > 2 * (self.slots >= SETTLED_SLOTS):
            self._state = None
            self._collect(lesson.report, lesson.energies, self._ideal(lesson.report))
        return True
