"""Finds carriers in a mean spectrum: narrow peaks that noise cannot explain.

This is a greatest-of CFAR test. A bin is compared with the higher of the median powers on its two
sides, so that neither a slope nor the edge of a wide signal passes for a line. The nearest bins
of both sides count as a third floor, so that the top of a hump does not.
"""

import math
from functools import lru_cache
from statistics import NormalDist

import numpy as np

from sscd_common.arrays import Floats, Ints
from sscd_common.report import MAX_LINES

_FALSE_LINES = 5e-6  # a look, from noise alone
_LOBE = np.arange(-2, 3)  # the bins of the Hann window's main lobe
_FLANK = 3  # the nearest bins outside it
_SIDE = 15  # bins on each side that give the floor
_BINS_PER_SAMPLE = 2.4
"""A median of this many bins is as steady as one more independent bin would make a mean."""

_NONE: Floats = np.zeros(0, np.float32)


def find_lines(power: Floats, bin_samples: float) -> tuple[Floats, Floats]:
    """Each line's place in bins from DC, lowest first, and its power above the floor.

    `power` is in FFT order, and on noise each bin of it is a mean of `bin_samples`.
    """
    size = len(power)
    side = min(_SIDE, size // 4 - 1)
    threshold, median = _threshold(size, side, bin_samples)
    reach = _FLANK + side
    padded = np.concatenate((power[-reach:], power, power[:reach]), dtype=np.float32)
    power = padded[reach:-reach]

    def beside(bins: int) -> Floats:
        lower, upper = reach - bins, reach + bins
        return np.asarray(np.maximum(padded[lower : lower + size], padded[upper : upper + size]))

    # A line's flanks have under half its excess. That rules out most bins before any is sorted.
    flanks = beside(_FLANK)
    narrow = flanks < power * (0.5 + 0.5 / threshold)
    peaks = (narrow & (power >= np.maximum(beside(1), beside(2)))).nonzero()[0]
    floors = padded.take(peaks[:, None, None] + _sides(side))
    nearest = np.add.reduce(floors[:, :, :2], axis=(1, 2)) / 4
    floors.sort()
    floors = floors[:, :, side // 2] / median
    higher = np.maximum(np.maximum(floors[:, 0], floors[:, 1]), nearest)
    found = power[peaks] > np.maximum(threshold * higher, 2 * flanks[peaks] - higher)
    if not found.any():
        return _NONE, _NONE

    peaks = peaks[found]
    excess = padded[peaks[:, None] + (reach + _LOBE)] - floors[found].mean(axis=1, keepdims=True)
    powers = np.maximum(excess.sum(axis=1), excess[:, len(_LOBE) // 2])
    excess = excess.clip(0)
    places = (peaks + excess @ _LOBE / excess.sum(axis=1) + size / 2) % size - size / 2
    # A carrier midway between two equal bins has been found in both.
    powers[1:][np.diff(peaks) == 1] = 0
    kept = np.argsort(-powers)[: min(MAX_LINES, np.count_nonzero(powers))]
    kept = kept[np.argsort(places[kept])]
    return places[kept], powers[kept]


@lru_cache
def _sides(side: int) -> Ints:
    """Where the bins of each side's floor lie in the padded spectrum, from a bin's own index."""
    return np.outer([-1, 1], np.arange(_FLANK, _FLANK + side)) + _FLANK + side


@lru_cache(256)
def _threshold(size: int, side: int, samples: float) -> tuple[float, float]:
    """The ratio of a bin to its floor that noise does not reach, and a bin's median over its mean.

    The cube root of a mean of n powers is nearly normal, with a variance of 1 / 9n (Wilson and
    Hilferty). That gives a quadratic for the ratio's cube root (Paulson).
    """
    z = -NormalDist().inv_cdf(_FALSE_LINES / size)
    own = 1 / (9 * samples)
    floor = own * _BINS_PER_SAMPLE / (2 * side)
    a, b, c = (1 - own) ** 2 - z**2 * floor, (1 - own) ** 2, (1 - own) ** 2 - z**2 * own
    root = (b + math.sqrt(b**2 - a * c)) / a if a > 0 else math.inf
    return root**3, (1 - own) ** 3
