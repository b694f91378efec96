"""What is steady in each channel of each tuning, and how widely its energies spread.

A *channel* is a subband or a zone of the coarse spectrum. Its steady level is the mean of its
noise, together with any signal that never stops. It is followed by a Kalman filter on its
logarithm, whose variance widens the law that the rule is given, so the stated rates allow for the
floor's own error. A floor falls quickly and rises slowly, since a sudden rise is a signal.
"""

import numpy as np

from sscd_common.arrays import Bools, Floats, Ints
from sscd_common.report import Baseline
from sscd_fusion.noise import censored
from sscd_fusion.noise import constants as c
from sscd_fusion.noise.rows import Index, Rows

_MAX_VARIANCE = 2.0  # of half a sample, the least that counts as measured


def settled_variance(noise: Floats, slot_s: float) -> Floats:
    """The variance at which a floor settles, where each slot's energy has the variance `noise`."""
    drift = c.SHAPE_DRIFT * slot_s / c.SHAPE_DRIFT_S
    return drift + np.sqrt(drift * noise / censored.INFORMATION)


class Floors(Rows):
    """Arrays are (tunings, channels). Levels are at a slow gain of 1, and variances are relative.

    Where `steady` holds a `signal`, `under` is the noise beneath it. `excess` is the variance of
    the energies beyond that of ideal noise, as a multiple of that.
    """

    steady: Floats
    variance: Floats
    ceiling: Floats
    allowance: Floats
    cells: Ints
    recent: Floats
    signal: Bools
    under: Floats
    excess: Floats
    _likely_excess: Floats
    _own_excess: Floats
    _least_excess: Floats
    _excess_cells: Floats
    _scores: Floats
    _information: Floats
    _squares: Floats
    _worth: Floats

    def __init__(self, groups: tuple[slice, ...], correct_weak_signal_bias: bool) -> None:
        """The channels of each of the `groups` share one estimate of the spread."""
        super().__init__()
        self._groups, self._correct_bias = groups, correct_weak_signal_bias
        channels = groups[-1].stop
        self.declare(channels, steady=1.0, variance=0.0, cells=0, recent=0.0)
        self.declare(channels, ceiling=np.inf, allowance=1.0)
        self.declare(channels, signal=False, under=1.0, excess=2 * censored.SQUARE_ERROR)
        self.declare(channels, _likely_excess=0.0, _own_excess=0.0, _least_excess=0.0)
        self.declare(channels, _excess_cells=0.0, _squares=0.0, _worth=0.0)
        self.declare(channels, _scores=0.0, _information=0.0)

    def calibrate(self, row: int, baseline: Baseline, ideal: Floats) -> None:
        """A calibrated floor may fall, but not rise by more than its own error."""
        known = np.flatnonzero(baseline.energies > 0)
        variance = np.minimum(baseline.floor_variance[known], 1) + c.SHAPE_DRIFT / 16
        excess = np.minimum(baseline.excess[known], 1) / ideal[known]
        self.steady[row, known], self.variance[row, known] = baseline.energies[known], variance
        self.allowance[row, known] = np.exp(2 * np.sqrt(variance) + np.sqrt(c.SHAPE_DRIFT))
        self.ceiling[row, known] = baseline.energies[known] * self.allowance[row, known]
        self.cells[row, known] = c.START_LOOKS
        self._own_excess[row, known] = self._least_excess[row, known] = excess
        self._excess_cells[row, known] = c.CALIBRATION_LOOKS
        self._estimate_spread(slice(row, row + 1))

    def noise(self, rows: Index) -> Floats:
        return np.where(self.signal[rows], self.under[rows], self.steady[rows])

    def variances(self, rows: Index, ideal: Floats, common: Floats) -> Floats:
        """Of levels over the floor. `ideal` is 1 / samples, and `common` each row's own part."""
        variances = ideal * (1 + self.excess[rows]) + self.variance[rows] + common[:, None]
        return np.minimum(variances, _MAX_VARIANCE)

    def seed(self, rows: Index, energies: Floats, ideal: Floats, unset: Bools) -> None:
        """Let a look stand for the floor in channels that have none yet."""
        self.steady[rows] = np.where(unset, energies, self.steady[rows])
        self.variance[rows] = np.where(unset, ideal, self.variance[rows])

    def learn(
        self,
        rows: Index,
        energies: Floats,
        ideal: Floats,
        heard: Bools,
        allowed: Bools,
    ) -> tuple[Floats, Floats, Bools]:
        """Learn from the `heard` cells of one look, whose gain has been divided out.

        Cells are chosen by earlier looks and by other nodes (`allowed`). Both are independent of
        the cell's own noise, so they keep weak signals out at no cost in bias. Returns each cell's
        pull on the level and its weight, and the rows in which a floor has dropped.
        """
        cells, floor_variance, recent = self.cells[rows], self.variance[rows], self.recent[rows]
        own = np.minimum(ideal * (1 + self._likely_excess[rows]), _MAX_VARIANCE)
        variances = own + floor_variance
        levels = energies / self.steady[rows]
        z = np.minimum(np.maximum(censored.z_scores(levels, variances), -c.CERTAIN), c.CERTAIN)
        # A young floor is too unsure to say whether the last few looks were busy.
        young = floor_variance > c.YOUNG * own
        chosen = heard & allowed & (cells > 0) & (young | (recent < censored.CUT))
        kept = chosen & (z < censored.CUT)
        scores = kept * (z - censored.MEAN)
        if self._correct_bias:
            scores += (chosen & ~young) * censored.weak_signal_correction(z)
        pulls, weights = scores / np.sqrt(variances), kept * censored.INFORMATION / variances
        mature = cells >= c.START_LOOKS
        self._scores[rows] += pulls * mature
        # Only cells just under a floor confirm it, so one that starts too low stays free to rise.
        self._information[rows] += (
            weights * (mature & (np.abs(z + 0.5) < 0.5)) / censored.JUST_UNDER
        )

        worth = (kept & (recent > -censored.CUT) & ~self.signal[rows]) * (own / variances) ** 2
        ratios = 1 + (z * z - censored.SQUARE) / censored.SQUARE_SLOPE
        self._squares[rows] += worth * ((variances * ratios - floor_variance) / ideal - 1)
        self._worth[rows] += worth

        recent = recent + c.RECENT_WEIGHT * (heard & mature) * (z - recent)
        dropped = heard & np.where(mature, recent < c.RECENTLY_LOWER, z <= -c.CERTAIN)
        self.recent[rows] = recent * ~dropped
        if (fresh := dropped | (heard & ~mature & (z < c.CERTAIN))).any():
            self._start(rows, energies, own, fresh, dropped)
        return pulls, weights, np.asarray(dropped.any(axis=1))

    def _start(
        self, rows: Index, energies: Floats, own: Floats, fresh: Bools, dropped: Bools
    ) -> None:
        """A floor starts as a plain mean, and again where it proves to have been a signal."""
        cells = self.cells[rows] * ~dropped + fresh
        weight = fresh / np.maximum(cells, 1)
        self.steady[rows] = (1 - weight) * self.steady[rows] + weight * energies
        self.variance[rows] = np.where(fresh, own * weight, self.variance[rows])
        self.cells[rows] = cells
        for sums in (
            self._scores,
            self._information,
            self._excess_cells,
            self._worth,
            self._squares,
        ):
            sums[rows] *= ~dropped

    def refresh(self, rows: Index, elapsed_s: Floats) -> None:
        """Take in the looks since the last refresh."""
        variance, information = self.variance[rows], self._information[rows]
        drifted = variance + c.SHAPE_DRIFT * elapsed_s[:, None] / c.SHAPE_DRIFT_S
        variance = np.maximum(variance, np.minimum(drifted, c.SHAPE_DRIFT))
        step = self._scores[rows] * variance / (1 + variance * information)
        self.steady[rows] = np.minimum(self.steady[rows] * np.exp(step), self.ceiling[rows])
        self.variance[rows] = variance / (1 + variance * information)

        worth = self._worth[rows]
        cells = self._excess_cells[rows] + worth
        change = self._squares[rows] - worth * self._own_excess[rows]
        self._own_excess[rows] += change * 2 / (cells + worth + 1e-30)
        self._excess_cells[rows] = np.minimum(cells, 2 * c.MEMORY_LOOKS)
        for sums in (self._scores, self._information, self._squares, self._worth):
            sums[rows] = 0
        self._estimate_spread(rows)

    def _estimate_spread(self, rows: Index) -> None:
        """One channel's estimate is noisy, so it has its own only where that clearly stands out."""
        for group in self._groups:
            own, cells = self._own_excess[rows, group], self._excess_cells[rows, group] + 1e-6
            total = cells.sum(axis=1, keepdims=True) + 1e-6
            common = np.vecdot(cells, own)[:, None] / total
            errors = censored.SQUARE_ERROR / np.sqrt(cells)
            limits = common + (c.CERTAIN + 1) * (1 + np.maximum(common, 0)) * errors
            common = np.vecdot(cells, np.minimum(own, limits))[:, None] / total
            # What chance would give on ideal noise counts as 0.
            error = censored.SQUARE_ERROR / np.sqrt(np.maximum(total, 1))
            common = np.maximum(common - (2 * error) ** 2 / np.maximum(common, 1e-30), 0)
            least = self._least_excess[rows, group]
            excess = np.maximum(np.where(own > limits, own, common), least)
            self._likely_excess[rows, group] = excess
            unsure = 2 * np.maximum(error - c.SETTLED_SPREAD_ERROR, 0)
            self.excess[rows, group] = c.UPPER_TAIL * excess + (1 + excess) * unsure
