"""The tunings, of any nodes, whose looks have one shape and so are worked on as one array."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sscd_common.arrays import Bools, Floats
from sscd_common.report import ZONES, Report
from sscd_fusion.noise import censored, spectrum
from sscd_fusion.noise import constants as c
from sscd_fusion.noise.bursts import BurstLaws
from sscd_fusion.noise.floors import Floors
from sscd_fusion.noise.gain import Gains, LookGain, measure_offset
from sscd_fusion.noise.rows import Index, Rows
from sscd_fusion.noise.states import TRACKING

RANGE = 1e15
"""No receiver spans more, and a faulty node must not overflow the sums that others share."""


class BankKey(NamedTuple):
    """The count of subbands, and whether the gain is measured on the zones and not on them."""

    subbands: int
    gain_from_zones: bool
    correct_weak_signal_bias: bool


@dataclass(frozen=True)
class Batch:
    """One slot's looks at some `rows`. Arrays are (looks, channels): the subbands, then the zones.

    `ideal` is 1 / samples. `noise` is the floor times the gain, and `levels` are the energies over
    that, with the given `variances`. A cell is `steady` while a lasting signal is still on.
    """

    rows: Index
    energies: Floats
    ideal: Floats
    heard: Bools
    gain: LookGain
    noise: Floats
    levels: Floats
    variances: Floats
    steady: Bools


class Bank(Rows):
    """Each row is one tuning of one node.

    `low` and `high` are its subbands' edges, as fractions of the rate. `passed` are the zones that
    its filter is known to pass, and `skirt` the subbands that it does not. `shared` is the floor
    in each zone by the other tunings, uncertain by `margin`, and infinite without them.
    """

    low: Floats
    high: Floats
    width_hz: Floats
    spurs: Floats
    skirt: Bools
    passed: Bools
    inside: Bools
    shared: Floats
    margin: Floats
    began_s: Floats
    refreshed_s: Floats
    _pending: Floats

    def __init__(self, bank_key: BankKey) -> None:
        super().__init__()
        count = bank_key.subbands
        self.subbands, self.zones = slice(0, count), slice(count, count + ZONES)
        self.pooled = self.zones if bank_key.gain_from_zones else self.subbands
        self.floors, self.gains = (
            Floors((self.subbands, self.zones), bank_key.correct_weak_signal_bias),
            Gains(bank_key.correct_weak_signal_bias),
        )
        self.bursts = BurstLaws()
        self.declare(count, low=0.0, high=0.0, width_hz=0.0, spurs=0.0, skirt=False)
        self.declare(ZONES, passed=True, inside=True, shared=np.inf)
        self.declare(None, margin=0.0, began_s=0.0, refreshed_s=0.0, _pending=0.0)
        self.taken: set[int] = set()

    def start(self, row: int, now_s: float, look: Report | None = None) -> None:
        """Forget all that was learned of a tuning. A `look` may bring a calibration."""
        baseline = look and look.baseline
        self.floors.clear(row)
        self.bursts.clear(row)
        self.began_s[row] = self.refreshed_s[row] = now_s
        # A subband that is most of what the gain is measured on would be divided by itself.
        widths = self.high[row] - self.low[row]
        span = 1 if self.pooled is self.zones else widths.sum()
        follows = c.MIN_GAIN_CHANNELS * widths.max(initial=0) <= span * (1 + 1e-6)
        self.gains.start(row, follows, baseline.gain_variance if baseline else None)
        if look and baseline:
            self.floors.calibrate(row, baseline, 1 / np.maximum(look.samples, 1))

    def read(
        self, rows: Index, energies: Floats, ideal: Floats, heard: Bools, now_s: float
    ) -> Batch:
        floors, gains = self.floors, self.gains
        slow = np.exp(gains.slow[rows])[:, None]
        if (unset := heard & (floors.cells[rows] == 0)).any():
            floors.seed(rows, energies / slow, ideal, unset)
            self.find_steady(rows)
        signal, floor = floors.signal[rows], floors.noise(rows) * slow
        levels = np.minimum(np.maximum(energies / floor, 1 / RANGE), RANGE)
        variances = floors.variances(rows, ideal, gains.residual[rows])

        usable = (heard & ~signal)[:, self.pooled]
        quiet = usable & (floors.recent[rows, self.pooled] < censored.CUT)
        quiet |= usable & (quiet.sum(axis=1, keepdims=True) < c.MIN_GAIN_CHANNELS)
        offset, error = measure_offset(
            levels[:, self.pooled], ideal[:, self.pooled], variances[:, self.pooled], quiet
        )
        gain = gains.read(rows, offset, error, now_s - self.began_s[rows])
        followed = np.exp(gain.followed)[:, None]
        levels /= followed

        steady = signal & heard
        if steady.any():
            against_steady = levels * floors.under[rows] / floors.steady[rows]
            steady &= censored.z_scores(against_steady, variances) > -c.CERTAIN
        return Batch(
            rows, energies, ideal, heard, gain, floor * followed, levels, variances, steady
        )

    def learn(self, batch: Batch, trusted: Bools, allowed: Bools, now_s: float) -> bool:
        """Learn from the `trusted` looks. Returns whether any estimate was due, and has moved."""
        rows, gain, floors, gains = batch.rows, batch.gain, self.floors, self.gains
        learns = trusted & (gain.state <= TRACKING)
        # Where the gain is not followed for a decision, it still is for learning the floor.
        followed = np.where(
            gains.follows[rows] | (self.pooled is not self.zones), gain.followed, gain.offset
        )
        energies = batch.energies * np.exp(-gains.slow[rows] - followed)[:, None]
        pulls, weights, dropped = floors.learn(
            rows, energies, batch.ideal, batch.heard & learns[:, None], allowed
        )
        quiet = ~floors.signal[rows, self.pooled]
        pulls, weights = pulls[:, self.pooled], weights[:, self.pooled]
        gains.learn(rows, gain._replace(followed=followed), learns, quiet, pulls, weights)
        self._pending[rows] += trusted
        elapsed_s = now_s - self.refreshed_s[rows]
        # A young floor changes fast, so it waits for no more than an eighth of its looks.
        enough = gains.looks[rows] // 8
        due = trusted & (dropped | (self._pending[rows] > enough) | (elapsed_s >= c.REFRESH_S))
        if due.any():
            if not due.all():
                rows, elapsed_s = np.arange(len(self.began_s))[rows][due], elapsed_s[due]
            floors.refresh(rows, elapsed_s)
            gains.refresh(rows, elapsed_s)
            self._pending[rows], self.refreshed_s[rows] = 0, now_s
            self.find_steady(rows)
        return bool(due.any())

    def find_steady(self, rows: Index) -> None:
        """Find the skirts, and the steady levels that are too high to be noise."""
        floors = self.floors
        steady, cells = floors.steady[rows], floors.cells[rows]
        variance = floors.variance[rows] * (1 + floors.excess[rows] / np.maximum(cells, 1))
        zones = np.log(steady[:, self.zones])
        smooth = spectrum.smoothed(zones)
        inside, depth = spectrum.roll_off(smooth, self.passed[rows])
        spread = np.sqrt(np.median(variance[:, self.zones], axis=1, keepdims=True))
        shared = self.shared[rows] - self.gains.slow[rows, None]
        own = spectrum.own_floor(zones, smooth, inside, spread)
        floor = np.exp(np.where(np.isinf(shared), own, shared))

        low, high = self.low[rows], self.high[rows]
        subbands = spectrum.zone_means(floor, low, high) * self.width_hz[rows] + self.spurs[rows]
        under = np.concatenate([subbands, floor], axis=1)
        limit = np.maximum(np.log(c.STEADY_LIMIT), c.CERTAIN * np.sqrt(variance + spread**2 / 4))
        signal = steady > under * np.exp(limit + self.margin[rows, None])
        floors.signal[rows], floors.under[rows] = signal & ~self.gains.calibrated[rows, None], under

        outer = (np.maximum(-low, high) + 0.5) * ZONES
        depth = np.take_along_axis(depth, outer.astype(int).clip(0, ZONES - 1), axis=1)
        self.inside[rows], self.skirt[rows] = inside, depth > c.SKIRT_DEPTH
