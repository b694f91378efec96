"""Keeps a transmitter that never stops out of the floor, by comparing frequencies."""

import numpy as np

from sscd_common.arrays import Bools, Floats
from sscd_common.quiet import SHAPE_LIMIT, quiet_density

_NEIGHBOURS = np.arange(-2, 3)
HUMP_LIMIT = 10**0.5
_EDGE_RISE = 10**0.2
_EDGE_WIDTH = 0.06
"""A signal has an edge, 2 dB within 6% of the rate. Without one, up to 5 dB is a hump."""


def find_steady(
    densities: Floats, doubts: Floats, offsets: Floats, outside: float
) -> tuple[Bools, Floats]:
    """Which subbands' floors are too high to be noise, and the noise that lies under them.

    `densities` are in power per hertz, with relative variances `doubts`, at `offsets` from the
    centre as fractions of the sample rate. `outside` is the density in the quiet part of all that
    the receiver hears, or 0.
    """
    last = len(densities) - 1
    index = np.arange(last + 1)
    reference = np.full(last + 1, quiet_density(densities, offsets))
    if 0 < SHAPE_LIMIT * outside < reference[0]:
        reference[:] = outside
    if len(densities) >= len(_NEIGHBOURS):
        # Where the floor rolls off, a signal can stand out from its neighbours alone.
        around = last - np.abs(last - np.abs(index[:, None] + _NEIGHBOURS))
        reference = np.minimum(reference, np.sort(densities[around], axis=1)[:, 2])
    surely = densities / (1 + np.sqrt(doubts) / 2)
    raised = surely > SHAPE_LIMIT * reference
    if not raised.any():
        return raised, reference

    below = np.maximum(np.searchsorted(offsets, offsets - _EDGE_WIDTH) - 1, 0)
    above = np.minimum(np.searchsorted(offsets, offsets + _EDGE_WIDTH), last)
    beside = np.minimum(densities[below], densities[above])
    signal = raised & ((surely > _EDGE_RISE * beside) | (surely > HUMP_LIMIT * reference))
    runs = np.cumsum(~raised)
    return raised & np.isin(runs, runs[signal]), reference
