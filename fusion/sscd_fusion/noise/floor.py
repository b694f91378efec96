"""One receiver's noise at one tuning.

A subband's noise energy is modelled as its own floor (`shape`), times a level that the band shares
(`level`), times a gamma variable of mean 1 (`spread`). `read` divides the first two out of a
report, and `learn` then updates all three from the cells that look like noise.

Without a calibration, a floor that stands far above other frequencies is a transmitter (`steady`).
With one, a floor cannot rise much above its calibrated shape.
"""

from dataclasses import dataclass

import numpy as np

from sscd_common.arrays import Bools, Floats, Ints
from sscd_common.plan import Plan
from sscd_common.report import Baseline, Report
from sscd_fusion.noise import censored
from sscd_fusion.noise.censored import NEPERS_PER_DB
from sscd_fusion.noise.level import MIN_SUBBANDS, SlotLevel
from sscd_fusion.noise.shape import MOVEMENT
from sscd_fusion.noise.spread import UPPER_TAIL
from sscd_fusion.noise.start import START_SLOTS, Noise, from_baseline, from_slots
from sscd_fusion.noise.steady import HUMP_LIMIT, find_steady

SETTLED_SLOTS = 32
_COLLAPSE = 3 * NEPERS_PER_DB
_DEAF = 6 * NEPERS_PER_DB
_RAISED, _FILLED = 1.5, 0.85
_RECOVERY_SLOTS = 64
_REFRESH_SLOTS = 8
_MAX_VARIANCE = 2.0
_LEAST_DENSITY = 1e-40
RANGE = 1e15
"""No receiver spans more, and a faulty node must not overflow the sums that others share."""


@dataclass(frozen=True)
class Reading:
    """One report over its floor. Noise has `levels` of mean 1, with the given `variances`."""

    levels: Floats
    variances: Floats
    deaf: bool = False
    """The band is far under its calibration, so the receiver is not hearing what it should."""
    can_declare_free: bool = True
    """False with no floor yet, and where a burst fills the band: a high floor could hide it."""


@dataclass(frozen=True)
class _PendingUpdate:
    energies: Floats
    ideal: Floats
    quiet_density: float
    level: SlotLevel


class Floor:
    def __init__(
        self, plan: Plan, report: Report, measured: Ints, correct_weak_signal_bias: bool
    ) -> None:
        """`measured` indexes the subbands of the report that have samples.

        Weak signals lift a floor a little, which costs misses. The correction cancels that, at
        the cost of false alarms where the noise itself has a long upper tail.
        """
        self.columns = measured + report.first
        self._measured = measured
        self._correct_weak_signal_bias = correct_weak_signal_bias
        self._slot_s = plan.slot_s
        self._width_hz = plan.width_hz[self.columns]
        middle_hz = plan.low_hz[self.columns] + self._width_hz / 2
        self._offsets = (middle_hz - report.tuning.center_hz) / report.tuning.rate_hz
        self.capture = 1 / (1 + 0.55 * report.bin_hz / self._width_hz)
        """The share of a signal that fills a subband which the window leaves inside it."""
        self._first_slots: list[Floats] = []
        self._outside = 0.0
        self._lesson: _PendingUpdate | None = None
        self._noise: Noise | None = None
        self._baseline: Baseline | None = None
        if (whole := report.baseline) is not None:
            excess, doubt = (
                np.minimum(part[measured], 1) for part in (whole.excess, whole.floor_variance)
            )
            self._baseline = Baseline(whole.energies[measured], excess, doubt, whole.gain_variance)
            ideal = self._ideal(report)
            noise = from_baseline(self._baseline, ideal)
            allowance = 2 * np.sqrt(noise.shape.doubt) + MOVEMENT**0.5
            self._ceiling = noise.shape.floor * np.exp(allowance)
            self._begin(noise, ideal)

    @property
    def calibrated(self) -> bool:
        return self._baseline is not None

    @property
    def slots(self) -> int:
        """How many slots it has learned from."""
        return self._noise.level.slots if self._noise else 0

    @property
    def burst_slots(self) -> int:
        """For how many slots on end the whole band has been up."""
        return self._noise.level.burst_slots if self._noise else 0

    def _ideal(self, report: Report) -> Floats:
        samples: Floats = report.samples[self._measured].astype(float)
        return 1 / samples

    def _begin(self, noise: Noise, ideal: Floats) -> None:
        self._noise = noise
        self._first_slots = []
        self._steady = np.zeros(len(self.columns), bool)
        self._fallen_slots = self._recovery_slots = 0
        self._refresh(noise, ideal)

    def _refresh(self, noise: Noise, ideal: Floats) -> None:
        """Redo the estimates that move slowly."""
        if self._baseline is None:
            densities, doubt = noise.shape.floor / self._width_hz, noise.shape.doubt
            self._steady, under = find_steady(densities, doubt, self._offsets, self._outside)
            self._steady_floor = np.maximum(under, _LEAST_DENSITY) * self._width_hz
        # A subband's own excess may be a weak signal, so floors are learned with the pooled one.
        pooled, self._stated_excess = noise.spread.estimate(~self._steady)
        self._excess = np.full(len(ideal), pooled)
        self._stated_excess[self._steady] = self._stated_excess.min()
        if self._baseline is not None:
            known = self._baseline.excess / ideal
            self._excess = np.maximum(self._excess, known)
            self._stated_excess = np.maximum(self._stated_excess, UPPER_TAIL * known)

    def _variances(self, noise: Noise, ideal: Floats) -> Floats:
        doubt = noise.shape.doubt + noise.level.doubt
        return np.minimum(ideal * (1 + self._stated_excess) + doubt, _MAX_VARIANCE)

    def expected_variances(self, report: Report) -> Floats | None:
        """What `read` will give for the next report, if that has as many samples as this one."""
        return None if self._noise is None else self._variances(self._noise, self._ideal(report))

    def read(self, report: Report, trusted: bool) -> Reading:
        """Only a `trusted` report is learned from."""
        energies = report.energies[self._measured].astype(float)
        ideal = self._ideal(report)
        self._lesson = None
        if (noise := self._noise) is None:
            if trusted:
                self._collect(energies, ideal, report.quiet_density)
            return self._read_roughly(energies, ideal, report.quiet_density)

        shape = noise.shape
        ratios = (energies / (shape.floor * np.exp(noise.level.slow))).clip(1 / RANGE, RANGE)
        variances = self._variances(noise, ideal)
        quiet = ~self._steady & shape.quiet
        if np.count_nonzero(quiet) < max(len(quiet) // 4, MIN_SUBBANDS):
            quiet = ~self._steady
        level = noise.level.measure(
            np.log(ratios[quiet]), variances[quiet], self._correct_weak_signal_bias
        )
        levels = ratios * np.exp(-level.followed)
        if self._steady.any():
            levels = np.where(self._steady, levels * shape.floor / self._steady_floor, levels)
        deaf = self.calibrated and noise.level.slow + level.offset < -_DEAF - level.reach / 2
        if trusted and not deaf:
            self._lesson = _PendingUpdate(energies, ideal, report.quiet_density, level)
        elif report.clipped:
            self._recovery_slots = _RECOVERY_SLOTS
        swamped = level.burst and (level.followed > 0 or np.mean(ratios > _RAISED) >= _FILLED)
        return Reading(levels, variances, deaf, not swamped)

    def _read_roughly(self, energies: Floats, ideal: Floats, quiet_density: float) -> Reading:
        """With no floor yet, only what stands far above the quiet frequencies is read."""
        levels = energies / (max(quiet_density, _LEAST_DENSITY) * self._width_hz)
        clear = (levels > HUMP_LIMIT * (1 + 3 * np.sqrt(ideal))) & (quiet_density > 0)
        return Reading(
            np.where(clear, levels, np.nan), np.where(clear, ideal, np.inf), can_declare_free=False
        )

    def _collect(self, energies: Floats, ideal: Floats, quiet_density: float) -> None:
        self._outside = min(self._outside, quiet_density) if self._first_slots else quiet_density
        self._first_slots.append(energies)
        if len(self._first_slots) == START_SLOTS:
            self._begin(from_slots(np.array(self._first_slots), ideal), ideal)

    def learn(self, allowed: Bools, turn: int) -> None:
        """Learn from the last report read, in subbands where other nodes heard nothing.

        Floors with different `turn` do their heavier work in different slots.
        """
        noise, lesson, self._lesson = self._noise, self._lesson, None
        if noise is None or lesson is None:
            return
        shape, level, ideal = noise.shape, lesson.level, lesson.ideal
        own = np.minimum(ideal * (1 + self._excess), _MAX_VARIANCE)
        shape.age(own, self._slot_s)
        if level.burst or self._fell(noise, lesson):
            noise.level.skip(level)
            return

        scale = np.exp(noise.level.slow + level.followed)
        levels = lesson.energies / (shape.floor * scale)
        variances = own + shape.doubt
        deviates = censored.deviates(levels, variances).clip(-censored.LIMIT, censored.LIMIT)
        # Earlier slots and other nodes are independent of this cell's noise, so choosing by them
        # keeps weak signals out at no cost in bias. A node that hears everything loud has no say.
        young = shape.young(own)
        chosen = young | shape.quiet
        if np.count_nonzero(allowed) * 8 >= len(allowed):
            chosen &= allowed
        kept = chosen & (deviates < censored.CUT)
        scores = kept * (deviates - censored.MEAN)
        if self._correct_weak_signal_bias:
            scores += (chosen & ~young) * censored.shoulder(deviates)

        noise.level.learn(level, scores * ~self._steady, variances, kept & ~self._steady)
        noise.spread.learn(deviates, variances / ideal, shape.doubt / ideal, kept & shape.centred)
        shape.correct(scores, deviates, own, chosen)
        if (dropped := shape.drop(levels, deviates, own)) is not None:
            noise.spread.forget(dropped)
        if self._baseline is not None:
            np.minimum(shape.floor, self._ceiling, out=shape.floor)
        elif found := lesson.quiet_density / scale:
            self._outside += (min(found, 2 * self._outside or found) - self._outside) / 8
        is_due = self.slots < SETTLED_SLOTS or (self.slots + turn) % _REFRESH_SLOTS == 0
        if is_due or dropped is not None:
            self._refresh(noise, ideal)

    def _fell(self, noise: Noise, lesson: _PendingUpdate) -> bool:
        """Whether the whole band fell too far to learn from. If it stays down, start afresh."""
        level = lesson.level
        self._recovery_slots = max(self._recovery_slots - 1, 0)
        if level.offset >= -level.reach:
            self._fallen_slots = 0
            return False
        # A strong signal compresses a receiver, which takes a while to recover. The floor will
        # come back, and must not look like a burst when it does.
        if lesson.energies.sum() > noise.shape.floor.sum() * np.exp(noise.level.slow):
            self._recovery_slots = _RECOVERY_SLOTS
        if self._recovery_slots:
            return True
        if self.calibrated or level.offset > -max(level.reach, _COLLAPSE):
            return False
        self._fallen_slots += 1
        if self._fallen_slots > 2 * (self.slots >= SETTLED_SLOTS):
            self._noise = None
            self._collect(lesson.energies, lesson.ideal, lesson.quiet_density)
        return True
