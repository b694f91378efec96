"""Finds a converter that is driven into its rails, wherever they lie in the sample type's range.

A 12-bit converter may fill the low bits of 16, and a driver may scale or filter its output. So a
rail is known by its effect on the values: they pile up against it.
"""

import numpy as np

from sscd_common.arrays import Bools, Floats, Samples
from sscd_node.meter.faults import Scale

CLIPPED_FRACTION = 1e-3
"""The share of I and Q values at a rail from which a look is clipped."""

_PROBE_SAMPLES = 8192
_FULL = 0.99
_LEAST_PILE = 10  # values; chance puts fewer on the last level of quantised noise
_TONE_PILE = 3.0  # a clean tone spends up to 2.4 times as long on its last level as on the next
_LEAST_LEVELS = 16  # noise of fewer levels is coarsely quantised, and piles up anywhere
_BLUR = 0.1  # how far a filter after the converter spreads a rail, as a share of its height
_CHANCE_Z = 5.0  # standard deviations by which a crowd must outnumber the values beside it
_STEADY = 0.04  # the spread of an envelope that only noise disturbs, over its mean


class Probe:
    """Keeps evenly spaced samples of a look: some thousands, if it has about `expected`."""

    def __init__(self, expected: float) -> None:
        # An odd stride takes in every phase of a tone whose period is a power of two.
        self._stride = int(expected / _PROBE_SAMPLES) | 1
        self._skip = 0
        self._parts: list[Samples] = []

    def add(self, samples: Samples) -> None:
        self._parts.append(samples[self._skip :: self._stride].T.copy())
        self._skip = (self._skip - len(samples)) % self._stride

    def clipped_fraction(self) -> float:
        """The share of the values that lie at a rail."""
        values = np.concatenate(self._parts, axis=1) if self._parts else np.zeros((2, 0))
        if not values.size:
            return 0.0
        scale = Scale.of(values.dtype)
        values = np.subtract(values, scale.zero, dtype=np.float32)  # a row of I, and one of Q
        low = np.minimum.reduce(values, axis=1, keepdims=True)
        high = np.maximum.reduce(values, axis=1, keepdims=True)
        peak = float(np.maximum(high, -low).max()) / scale.full
        # Floats that pass full scale were not cut off there: that file has a scale of its own.
        if _FULL <= peak <= 2 - _FULL and (scale.full > 1 or not _fits_the_circle(values)):
            count = int(np.count_nonzero(np.abs(values) >= _FULL * scale.full))
            return count / values.size if count > 2 else 0.0
        if not peak < 1e15:  # NaN too
            return 0.0
        blur = (high - low) * (_BLUR / 2)
        near = (values > high - blur) | (values < low + blur)
        if np.count_nonzero(near) <= max(_LEAST_PILE, CLIPPED_FRACTION * values.size):
            return 0.0
        count = _at_sharp_rails(values, low, high) or _at_blurred_rails(values, low, high, near)
        if count and len(np.unique(values)) >= _LEAST_LEVELS:
            return count / values.size
        return 0.0


def _fits_the_circle(values: Floats) -> bool:
    """Whether floats only touch full scale, as a signal does that was scaled to a peak of 1."""
    cut = np.count_nonzero(np.abs(values) == np.abs(values).max()) > 2
    return not cut and bool(np.hypot(*values).max() < 1 + _BLUR / 2)


def _at_sharp_rails(values: Floats, low: Floats, high: Floats) -> int:
    """How many values are the highest or lowest, if far more are than have the next level."""
    last = int(np.count_nonzero((values == low) | (values == high)))
    if last <= _LEAST_PILE:
        return 0
    levels = (np.unique(part, return_counts=True)[1] for part in values)
    before = sum(counts[1] + counts[-2] for counts in levels if len(counts) > 1)
    if last <= _TONE_PILE * before + _LEAST_PILE + _CHANCE_Z * before**0.5:
        return 0
    envelope = np.hypot(*values)  # a clean tone or PSK piles up too, but on a circle
    return last if envelope.min() < (1 - _BLUR) * envelope.max() else 0


def _at_blurred_rails(values: Floats, low: Floats, high: Floats, near: Bools) -> int:
    """How many of I, or of Q, crowd the two ends of a range that the envelope goes beyond.

    An Airspy's samples are filtered after its converter. A strong tone crowds the ends as well,
    but its envelope reaches no further than they do.
    """
    crowds = np.add.reduce(near, axis=1, dtype=int).tolist()
    crowd, middles = max(crowds), (low + high) / 2
    part = crowds.index(crowd)
    middle, rail = middles[part, 0], (high - low)[part, 0] / 2
    beside = np.count_nonzero(np.abs(values[part] - middle) > (1 - 2 * _BLUR) * rail) - crowd
    if crowd <= beside + _CHANCE_Z * (crowd + beside) ** 0.5 or abs(middle) > 2 * _BLUR * rail:
        return 0
    beyond = np.count_nonzero(np.hypot(*(values - middles)) > (1 + _BLUR) * rail)
    envelope = np.hypot(*values)
    return int(crowd) if beyond > crowd / 4 and envelope.std() > _STEADY * envelope.mean() else 0
