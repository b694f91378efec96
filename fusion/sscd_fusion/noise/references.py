"""What a receiver's tunings say of each other, at one rate and gain.

They share one passband, and the floor changes only slowly with frequency. So a tuning that stands
above the others holds a signal, a change of level that they all show is noise, and a line that
moves with the tuning is the receiver's own. Levels are logarithms of the power per hertz.
"""

from collections.abc import Sequence

import numpy as np

from sscd_common.arrays import Bools, Floats
from sscd_fusion.noise import constants as c
from sscd_fusion.noise.spectrum import median_of, smoothed


def shared_floor(zones: Floats, inside: Bools, centers_hz: Floats) -> Floats:
    """The noise in each zone of each tuning: the passband, times the lower envelope of the levels.

    `zones` is (tunings, ZONES), lowest centre first. Only zones `inside` the skirts set a level.
    """
    shapes = zones - median_of(zones, inside)
    passband = np.median(shapes, axis=0)
    passband = np.minimum(passband, np.median(passband) + c.MAX_NOISE_CHANGE)
    flat = zones - passband
    smooth = np.where(inside, smoothed(flat), np.inf)
    quiet = smooth <= smooth.min(axis=1, keepdims=True) + np.log(c.STEADY_LIMIT)
    return np.asarray(passband + lower_envelope(median_of(flat, quiet)[:, 0], centers_hz)[:, None])


def lower_envelope(levels: Floats, centers_hz: Floats) -> Floats:
    """The highest curve that lies under all the levels, and is no steeper than a floor."""
    ramp = c.FLOOR_SLOPE_PER_HZ * (centers_hz - centers_hz[0])
    from_below = np.minimum.accumulate(levels - ramp) + ramp
    from_above = np.minimum.accumulate((levels + ramp)[::-1])[::-1] - ramp
    return np.asarray(np.minimum(from_below, from_above))


def lowest_nearby(levels: Floats, centers_hz: Floats, index: int) -> float:
    """The lowest level of the other tunings near one, or NaN if they are too few to go by."""
    near = (np.abs(centers_hz - centers_hz[index]) <= c.NEARBY_HZ) & np.isfinite(levels)
    near[index] = False
    return float(levels[near].min()) if near.sum() >= c.MIN_TUNINGS - 1 else np.nan


def changed_together(own: float, others: float) -> bool:
    """Whether the other tunings' change of level accounts for a tuning's own."""
    return abs(own - others) <= min(abs(own) / 2, np.log(c.STEADY_LIMIT))


def own_spurs(offsets_hz: Floats, others_hz: Sequence[Floats], tolerance_hz: float) -> Bools:
    """Which of a tuning's lines most other tunings have too, at the same offset."""
    seen = sum(
        (np.abs(offsets_hz[:, None] - other_hz) <= tolerance_hz).any(axis=1).astype(int)
        for other_hz in others_hz
    )
    return np.asarray(2 * seen > len(others_hz))
