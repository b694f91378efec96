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
    # The nearest floor rules out nearly every bin before any is sorted.
    pairs = padded[:-1] + padded[1:]
    lower, upper = reach - _FLANK - 1, reach + _FLANK
    nearest = (pairs[lower : lower + size] + pairs[upper : upper + size]) / 4
    peaks = (padded[reach:-reach] > threshold * nearest).nonzero()[0]
    if not len(peaks):
        return _NONE, _NONE

    around = padded.take(peaks[:, None] + _around(side))
    lobes, sides = around[:, : len(_LOBE)], around[:, len(_LOBE) :].reshape(-1, 2, side)
    tops, flanks = lobes[:, len(_LOBE) // 2], np.maximum(sides[:, 0, 0], sides[:, 1, 0])
    below, above = np.sort(sides)[:, :, side // 2].T / median
    higher = np.maximum(np.maximum(below, above), nearest[peaks])
    # A line's flanks have under half its excess.
    found = tops > np.maximum(threshold * higher, 2 * flanks - higher)
    found = (found & (tops >= np.maximum.reduce(lobes, axis=1))).nonzero()[0]
    if not len(found):
        return _NONE, _NONE

    peaks, excess = peaks[found], (lobes - (below + above)[:, None] / 2)[found]
    powers = np.maximum(np.add.reduce(excess, axis=1), excess[:, len(_LOBE) // 2])
    excess = np.maximum(excess, 0)
    places = (peaks + excess @ _LOBE / np.add.reduce(excess, axis=1) + size / 2) % size - size / 2
    # A carrier midway between two equal bins has been found in both.
    powers[1:][peaks[1:] == peaks[:-1] + 1] = 0
    kept = (-powers).argsort()[: min(MAX_LINES, np.count_nonzero(powers))]
    kept = kept[places[kept].argsort()]
    return places[kept], powers[kept]


@lru_cache
def _around(side: int) -> Ints:
    """Where a bin's lobe and its two sides lie in the padded spectrum, from its own index."""
    outwards = np.arange(_FLANK, _FLANK + side)
    return np.concatenate((_LOBE, -outwards, outwards)) + _FLANK + side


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
