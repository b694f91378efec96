"""The law of a subband's strongest short-time energy, which finds bursts that the mean dilutes.

On ideal noise, the greatest of W windows of M samples passes x with a probability of about
W P(Gamma(M) / M > x). Real noise has impulses. One that reaches most subbands lifts the median of
their peaks, and the thresholds with it. What is left is learned as a wider spread.
"""

import numpy as np

from sscd_common.arrays import Bools, Floats
from sscd_fusion.noise import censored
from sscd_fusion.noise import constants as c
from sscd_fusion.noise.rows import Index, Rows
from sscd_fusion.stats.gamma import gamma_quantile, gamma_tail
from sscd_fusion.stats.normal import z_score_of

_LEAST_CHANCE = 1e-300


class BurstLaws(Rows):
    """`spread` is how much further than ideal a tuning's peaks reach above their median."""

    spread: Floats
    _cells: Floats

    def __init__(self) -> None:
        super().__init__()
        self.declare(None, spread=1.0, _cells=0.0)

    def learn(self, rows: Index, tails: Floats, heard: Bools) -> None:
        """On ideal noise, `tails` are exponential with a mean of 1."""
        spread = self.spread[rows]
        # Peaks that the present law cannot explain are bursts, and teach nothing.
        kept = heard & (tails > 1) & (tails < 1 + 2 * c.CERTAIN * spread[:, None])
        count = kept.sum(axis=1)
        cells = self._cells[rows] + count
        change = ((tails - 1) * kept).sum(axis=1) - count * spread
        self.spread[rows] = spread + 2 * change / (cells + count + c.PRIOR_LOOKS)
        self._cells[rows] = np.minimum(cells, 8 * c.MEMORY_LOOKS)

    def stated_spread(self, rows: Index) -> Floats:
        """What chance would give on ideal noise counts as 1."""
        excess = self.spread[rows] - 1
        return np.asarray(
            np.where(excess > 2 / np.sqrt(self._cells[rows] + 1), 1 + c.BURST_TAIL * excess, 1)
        )


def without_impulses(peaks: Floats, samples: Floats, windows: Floats, quiet: Bools) -> Floats:
    """Peak levels (looks, K), divided by as much as the `quiet` ones' median stands too high."""
    usual = censored.level_at(z_score_of(np.log(2) / windows), 1 / samples)
    ordered, count = np.where(quiet, peaks / usual, np.inf), quiet.sum(axis=1)
    ordered.sort()
    lift = np.maximum(ordered[np.arange(len(count)), (count - 1) // 2], 1)
    return np.asarray(peaks / np.where(count >= c.MIN_GAIN_CHANNELS, lift, 1)[:, None])


def ideal_tails(peaks: Floats, samples: Floats, windows: Floats) -> Floats:
    """Minus the logarithm of the chance that ideal noise passes each peak level in a look."""
    return np.asarray(-np.log(_LEAST_CHANCE - np.expm1(-windows * gamma_tail(samples, peaks))))


def tail_limits(spread: Floats, rate: Floats) -> Floats:
    """The ideal tail that noise of a given spread passes at this rate in a look."""
    return np.asarray(np.minimum(1 - spread * (1 + np.log(rate)), -np.log(_LEAST_CHANCE) / 2))


def peak_thresholds(limits: Floats, samples: Floats, windows: Floats) -> Floats:
    """The inverse of `ideal_tails`."""
    return gamma_quantile(samples, -np.log1p(-np.exp(-limits)) / windows)
