"""Finds the noise in a spectrum without a calibration: it is wherever the spectrum is lowest."""

import numpy as np

from sscd_common.arrays import Floats

SHAPE_LIMIT = 2.0
"""How far (3 dB) a receiver's own floor may stand above its quiet part."""

_ROLL_OFF_FROM = 0.35
_ROLL_OFF_DB_PER_RATE = 40.0


def quiet_density(densities: Floats, offsets: Floats) -> float:
    """The typical power per hertz of the parts that lie near the lowest.

    `offsets` are the parts' distances from the centre, as fractions of the sample rate. Receivers
    roll off by some decibels towards their edges, so an edge counts as higher than it reads.
    """
    roll_off_db = _ROLL_OFF_DB_PER_RATE * (
        np.abs(offsets).clip(_ROLL_OFF_FROM, 0.5) - _ROLL_OFF_FROM
    )
    # Not the very lowest, which may be a notch or chance.
    lowest = np.sort(densities * 10 ** (roll_off_db / 10))[len(densities) // 20]
    ordered = np.sort(densities)
    quiet = int(np.searchsorted(ordered, lowest * SHAPE_LIMIT, side="right"))
    return float(ordered[(quiet - 1) // 2] + ordered[quiet // 2]) / 2
