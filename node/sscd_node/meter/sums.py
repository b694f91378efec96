"""What is added up over a slot's frames, and the mean spectrum that follows from it."""

from typing import Protocol

import numpy as np

from sscd_common.arrays import Floats, Samples

DC_BINS = [-1, 0, 1]
_DC_SHAPE = np.array([-0.25, 0.5, -0.25])
"""The transform of a Hann-windowed 1 in those bins, over the FFT's size."""

_HANN_POWER = 0.375


class Sums:
    """Real and imaginary parts lie side by side in each array.

    `squares` covers every bin. The bins round DC have sums of their own, wholly in double
    precision, because the spike is taken from them and may dwarf the rest.
    """

    def __init__(self, size: int) -> None:
        self.squares = np.zeros(2 * size)
        self.dc = np.zeros(2 * len(DC_BINS))
        self.dc_squares = np.zeros(2 * len(DC_BINS))

    def mean_power(self, frames: int, offset: float | None) -> Floats:
        """The mean power in each bin, scaled so that a signal's bins sum to its power.

        `offset` is taken from every I and Q value. With None, the samples' own mean is.
        """
        size = len(self.squares) // 2
        mean = self.dc / frames
        dc = np.maximum(self.dc_squares / frames - mean**2, 0)
        if offset is not None:
            dc += (mean - offset * size * _DC_SHAPE.repeat(2)) ** 2
        power = self.squares[0::2] + self.squares[1::2]
        power[DC_BINS] = (dc[0::2] + dc[1::2]) * frames
        power /= frames * _HANN_POWER * size**2
        return power


class Summer(Protocol):
    """Windows, transforms and squares frames, and adds them up."""

    def add(self, batches: Samples, zero: float) -> Floats:
        """Take an array of (batch, frame, I and Q values), whose frames are evenly spaced.

        Returns each batch's greatest distance from `zero`.
        """

    def take(self) -> Sums:
        """Hand over the sums, and start afresh."""
