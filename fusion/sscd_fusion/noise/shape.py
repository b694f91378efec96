"""Each subband's own noise floor, tracked by a Kalman filter on its logarithm.

The filter's variance, the *doubt*, widens the law that the design is given, so the stated rates
allow for the floor's own error. A floor falls quickly and rises slowly: whatever is lower is nearer
the noise, and a sudden rise is a signal.
"""

import numpy as np

from sscd_common.arrays import Bools, Floats
from sscd_fusion.noise import censored
from sscd_fusion.noise.censored import NEPERS_PER_DB

MOVEMENT = (0.1 * NEPERS_PER_DB) ** 2
_MOVEMENT_S = 3600.0
"""A floor's shape is taken to move by 0.1 dB in an hour, and no further while it is not seen."""

_MEMORY_SLOTS = 1000
_YOUNG = 0.08
_CONFIRMING = 2.2
"""About 0.84 / 0.34: the share of noise under the cut, over the share that confirms a floor."""

# Two running means of the deviates. On noise, their limits are 3 to 5 standard deviations out.
_RECENT_GAIN, _RECENTLY_BUSY, _RECENTLY_LOWER = 0.2, 1.0, -1.7
_LEAN_GAIN, _LEANING_LOWER = 0.05, -0.55


def doubt_per_slot(noise: Floats, slot_s: float) -> Floats:
    return noise / _MEMORY_SLOTS**2 + MOVEMENT * slot_s / _MOVEMENT_S


class Shape:
    """`floor` is mean noise energy. `doubt`, and `noise` in the methods, are relative variances."""

    def __init__(self, floor: Floats, doubt: Floats) -> None:
        self.floor = floor
        self.doubt = doubt
        self._recent = np.zeros(len(floor))
        self._lean = np.zeros(len(floor))

    @property
    def quiet(self) -> Bools:
        """Which subbands have not been busy in the last few slots."""
        return self._recent < _RECENTLY_BUSY

    @property
    def centred(self) -> Bools:
        """Which subbands have not been under their floors in the last few slots."""
        return self._recent > -_RECENTLY_BUSY

    def age(self, noise: Floats, slot_s: float) -> None:
        grown = np.minimum(self.doubt + doubt_per_slot(noise, slot_s), MOVEMENT + noise / 64)
        self.doubt = np.maximum(self.doubt, grown)

    def young(self, noise: Floats) -> Bools:
        """Which floors are too unsure to say whether the last few slots were busy."""
        return self.doubt > _YOUNG * noise

    def correct(self, scores: Floats, deviates: Floats, noise: Floats, chosen: Bools) -> None:
        """Step along the `scores`, which have mean 0 on noise and are 0 where not `chosen`."""
        variances = noise + self.doubt
        self.floor *= np.exp(scores * self.doubt / np.sqrt(variances))
        # Only cells just under a floor confirm it, so one that starts too low stays free to rise.
        confirmed = chosen & (np.abs(deviates + 0.5) < 0.5)
        self.doubt /= 1 + confirmed * (_CONFIRMING * censored.INFORMATION) * self.doubt / variances
        self._recent += _RECENT_GAIN * (deviates - self._recent)
        self._lean += _LEAN_GAIN * chosen * (scores - self._lean)
        if (high := self._lean < _LEANING_LOWER).any():
            self.doubt[high] = np.maximum(self.doubt, 0.9 * _YOUNG * noise)[high]

    def drop(self, levels: Floats, deviates: Floats, noise: Floats) -> Bools | None:
        """Start again wherever the floor proves to have been a signal, and return where."""
        lower = self._recent < _RECENTLY_LOWER
        if not lower.any():
            return None
        far = deviates <= -censored.LIMIT
        lately = np.exp(self._recent * np.sqrt(noise + self.doubt))
        self.floor[lower] *= np.where(far, levels, lately)[lower]
        self.doubt[lower] = (noise * np.where(far, 1, 0.3))[lower]
        self._recent[lower] = self._lean[lower] = 0
        return lower
