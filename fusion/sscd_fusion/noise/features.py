"""Signs of a signal that need no floor to stand out: a carrier at the centre, and OFDM."""

import math

import numpy as np

from sscd_common.arrays import Complexes
from sscd_fusion.noise import constants as c

_LOWER_MEAN = 0.55  # of the lowest three quarters of exponential variables, whose mean is 1


class DcOffset:
    """A receiver's own offset is steady. What departs from it is a carrier on the tuning."""

    def __init__(self) -> None:
        self._offset: complex | None = None
        self._variance = 0.0
        self._looks = 0

    def carrier_power(self, dc: complex, limit: float) -> float:
        """The power of a look's mean beside the offset, or 0 if the offset's own noise explains it.

        Whatever is under `limit` is taken for that noise too.
        """
        if self._offset is None or abs(dc) < abs(self._offset) / 2:
            self._offset = dc  # the old value held a carrier, which has gone
        power = abs(dc - self._offset) ** 2
        if power > max(limit, c.CERTAIN**2 * self._variance):
            return power
        self._looks = min(self._looks + 1, c.MEMORY_LOOKS)
        self._offset += (dc - self._offset) / self._looks
        self._variance += (power - self._variance) / max(self._looks, c.PRIOR_LOOKS)
        return 0.0


class OfdmTest:
    """Averages the autocorrelations of a tuning's looks, since short looks show little alone.

    `score` is the power at a symbol length over the mean at the lags beside it, and 0 unless that
    shows OFDM. It stands between tests.
    """

    def __init__(self) -> None:
        self.score = 0.0
        self._mean: Complexes | float = 0.0
        self._looks = self._last_s = 0.0

    @property
    def found(self) -> bool:
        return self.score > 0

    def add(self, correlation: Complexes, rate_hz: float, now_s: float) -> None:
        self._looks = self._looks * math.exp(-abs(now_s - self._last_s) / c.OFDM_MEMORY_S) + 1
        self._mean += (correlation.astype(complex) - self._mean) / self._looks
        self._last_s = now_s
        power = np.abs(self._mean) ** 2
        # Echoes and pilots make peaks of their own, so the highest quarter of the lags is left out.
        beside = np.sort(power[:, 1:], axis=1)[:, : 3 * (power.shape[1] - 1) // 4]
        scores = power[:, 0] / (beside.mean(axis=1) / _LOWER_MEAN + 1e-300)
        least = c.OFDM_NARROW_CORRELATION if rate_hz < c.OFDM_NARROW_RATE_HZ else c.OFDM_CORRELATION
        sure = (scores > c.OFDM_SCORE) & (power[:, 0] > least**2)
        self.score = float(scores.max(where=sure, initial=0))
