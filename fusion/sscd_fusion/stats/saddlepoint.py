"""Tails of a weighted sum of independent gamma variables, one sum to a column.

The paper's statistic w . Y is, for complex samples, the sum of scales[n] * Gamma(M[n]), with
scales = w (sigma^2 + G) and M the effective samples. Its cumulant generating function is
K(t) = -sum(M * log(1 - scales * t)). The saddlepoint, or tilt, t of the level K'(t) gives its tail
Q(r + log(u / r) / r), with r = sign(t) sqrt(2 (t K' - K)) and u = t sqrt(K''). That is
Barndorff-Nielsen's form of the Lugannani-Rice formula. Its error is relative, so it holds far into
both tails: within 0.5% when every M is 16 or more, and about 5% where it is 1.
"""

import numpy as np

from sscd_common.arrays import Floats

_MAX_STEPS = 60


class GammaSum:
    """Takes two (N, K) arrays, both positive at some node of each column. Results are (K,).

    Newton's method stops within `tolerance` of the z-score, and one linear step follows. The error
    left is about tolerance^2 / 10.
    """

    def __init__(self, scales: Floats, effective_samples: Floats, tolerance: float = 1e-8) -> None:
        scales = scales if effective_samples.all() else scales * (effective_samples > 0)
        top = scales.argmax(axis=0), np.arange(scales.shape[1])
        # In units of the largest scale, the pole of K is at a tilt of 1.
        self._unit, self._top_samples = scales[top], effective_samples[top]
        self._scales, self._effective_samples = scales / self._unit, effective_samples
        self._tolerance = tolerance
        means = self._scales * effective_samples
        self._mean = means.sum(axis=0)
        self._variance = np.einsum("nk,nk->k", means, self._scales)
        self._least_tilt = 1e-3 / np.sqrt(self._variance)

    @property
    def mean(self) -> Floats:
        return np.asarray(self._mean * self._unit)

    @property
    def variance(self) -> Floats:
        return np.asarray(self._variance * self._unit**2)

    def z_score(self, level: Floats) -> Floats:
        """The z-score z at which Q(z) is the probability that the sum exceeds `level`."""
        # Beyond these bounds the tail is negligible, and the search would lose precision.
        goal = np.minimum(np.maximum(level / self._unit, 1e-12 * self._mean), 1e9 * self._mean)
        highest = 1 - np.maximum(self._top_samples / goal, 1e-13)
        tilt, mean, variance = np.zeros_like(goal), self._mean, self._variance
        for _ in range(_MAX_STEPS):
            # Newton's method on 1 / K', which is concave, and linear when the scales are equal.
            exact_tilt = np.minimum(tilt + (goal - mean) * mean / (goal * variance), highest)
            tilt = self._off_centre(exact_tilt)
            tilted, mean, variance = self._tilted(tilt)
            near = (goal - mean) ** 2 <= self._tolerance**2 * variance + (1e-12 * goal) ** 2
            if (near | (tilt != exact_tilt)).all():
                break
        z_score, slope = self._z_score_at(tilt, tilted, variance)
        return np.asarray(z_score + (goal - mean) * slope)

    def level(self, z_score: Floats) -> Floats:
        """The level that the sum exceeds with probability Q(z), for the z-score z."""
        # The search is on (1 - tilt)^(-1/3), in which the z-score is nearly linear.
        spread = 1 / (3 * np.sqrt(self._variance))
        root = np.maximum(1 + spread * (z_score - spread), 0.1)
        for _ in range(_MAX_STEPS):
            exact_tilt = 1 - root**-3
            tilt = self._off_centre(exact_tilt)
            tilted, mean, variance = self._tilted(tilt)
            reached, slope = self._z_score_at(tilt, tilted, variance)
            short = z_score - reached
            centred = (tilt != exact_tilt) & (np.abs(short) < 3e-3)
            if ((np.abs(short) <= self._tolerance) | centred).all():
                break
            root = np.cbrt(1 / (1 - tilt))
            root = root * np.minimum(
                np.maximum(1 + short / (3 * slope * variance * (1 - tilt)), 0.5), 2
            )
        return np.asarray((mean + short / slope) * self._unit)

    def _off_centre(self, tilt: Floats) -> Floats:
        """The formula is 0/0 at the mean, so the last linear step is taken from beside it."""
        return np.where(np.abs(tilt) < self._least_tilt, self._least_tilt, tilt)

    def _tilted(self, tilt: Floats) -> tuple[Floats, Floats, Floats]:
        """The scales under a tilt, and K' and K'' there."""
        tilted = self._scales / (1 - self._scales * tilt)
        means = tilted * self._effective_samples
        return tilted, means.sum(axis=0), np.einsum("nk,nk->k", means, tilted)

    def _z_score_at(self, tilt: Floats, tilted: Floats, variance: Floats) -> tuple[Floats, Floats]:
        """The z-score at a tilt, and t / r, which approximates its derivative by the level."""
        growth = np.maximum(tilted * tilt, 1e-15 - 1)
        growth -= np.log1p(growth)
        r = np.copysign(np.sqrt(2 * np.einsum("nk,nk->k", growth, self._effective_samples)), tilt)
        slope = tilt / r
        return r + np.log(slope * np.sqrt(variance)) / r, slope
