"""Keeps a transmitter that never stops out of the floor, by comparing frequencies."""

import numpy as np

from sscd_common.arrays import Bools, Floats
from sscd_common.quiet import SHAPE_LIMIT, quiet_density

_NEIGHBOURS = np.arange(-2, 3)


def find_steady(
    densities: Floats, doubts: Floats, offsets: Floats, outside: float
) -> tuple[Bools, Floats]:
    """Which subbands' floors are too high to be noise, and the noise that lies under them.

    `densities` are in power per hertz, with relative variances `doubts`, at `offsets` from the
    centre as fractions of the sample rate. `outside` is the density in the quiet part of all that
    the receiver hears, or 0.
    """
    reference = np.full(len(densities), quiet_density(densities, offsets))
    if len(densities) >= len(_NEIGHBOURS):
        # Where the floor rolls off, a signal can stand out from its neighbours alone.
        last = len(densities) - 1
        around = last - np.abs(last - np.abs(np.arange(last + 1)[:, None] + _NEIGHBOURS))
        reference = np.minimum(reference, np.sort(densities[around], axis=1)[:, 2])
    if 0 < SHAPE_LIMIT * outside < reference.max():
        reference = np.minimum(reference, outside)
    return densities > SHAPE_LIMIT * reference * (1 + np.sqrt(doubts) / 2), reference
