"""The scale of raw samples, and digital silence in them."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from sscd_common.arrays import Samples

_SILENCE_PROBES = 8


@dataclass(frozen=True)
class Scale:
    """The value that stands for zero in a type of sample, and the distance to full scale."""

    zero: float
    full: float

    @classmethod
    def of(cls, dtype: np.dtype[np.generic]) -> Self:
        if dtype.kind == "f":
            return cls(0.0, 1.0)
        half = float(1 << (8 * dtype.itemsize - 1))
        return cls(half - 0.5 if dtype.kind == "u" else 0.0, half)


def any_silent(frames: Samples) -> bool:
    """Whether a row of I and Q values holds one sample throughout, as no working receiver's does.

    A few probes clear nearly every frame, so the rest of its samples are never looked at.
    """
    width = frames.shape[1]
    suspects = (frames[:, 0] == frames[:, 2]).nonzero()[0]
    for column in range(3, width, max(width // _SILENCE_PROBES, 1)):
        if not len(suspects):
            return False
        suspects = suspects[frames[suspects, column] == frames[suspects, column % 2]]
    return any((frames[row, 2:] == frames[row, :-2]).all() for row in suspects)
