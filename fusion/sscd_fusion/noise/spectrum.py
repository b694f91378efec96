"""What one tuning's coarse spectrum says by itself: its filter's skirts, and its floor.

Arrays are (tunings, ZONES), of the logarithm of the power per hertz. A floor is smooth. A filter
falls away alike on both sides, and keeps falling. A signal has an edge, or stands too high.
"""

import numpy as np

from sscd_common.arrays import Bools, Floats
from sscd_common.report import ZONES
from sscd_fusion.noise import constants as c

ZONE_EDGES = np.linspace(-0.5, 0.5, ZONES + 1)
ZONE_OFFSETS = (ZONE_EDGES[:-1] + ZONE_EDGES[1:]) / 2
"""As fractions of the sample rate."""

_INDEX = np.arange(ZONES)
_FROM_EDGE = np.minimum(_INDEX, _INDEX[::-1])
_DROOP = c.DROOP * (np.abs(ZONE_OFFSETS) - c.DROOP_FROM).clip(0) / (0.5 - c.DROOP_FROM)
_WINDOWS = (_INDEX[:, None] + np.arange(c.SMOOTHING_ZONES) - c.SMOOTHING_ZONES // 2).clip(
    0, ZONES - 1
)


def smoothed(zones: Floats) -> Floats:
    """A running median, which takes out narrow signals and leaves slopes and edges as they are."""
    return np.asarray(np.sort(zones[:, _WINDOWS], axis=2)[:, :, c.SMOOTHING_ZONES // 2])


def median_of(values: Floats, chosen: Bools) -> Floats:
    """Each row's median over its chosen values, as a column."""
    ordered, count = np.sort(np.where(chosen, values, np.inf), axis=1), chosen.sum(axis=1)
    rows = np.arange(len(values))
    return np.asarray((ordered[rows, (count - 1) // 2] + ordered[rows, count // 2])[:, None] / 2)


def roll_off(smooth: Floats, passed: Bools) -> tuple[Bools, Floats]:
    """The zones between the filter's skirts, and how far each other zone lies under their rim.

    The skirts end at the outermost flat stretch. `passed` are the zones that the filter is known
    to pass, and no stretch outside them counts.
    """
    higher = np.maximum(smooth, smooth[:, ::-1])
    outer = ZONES // 4
    rise = higher[:, c.SHELF_ZONES : outer + c.SHELF_ZONES] - higher[:, :outer]
    flat = (rise < np.log(c.STEADY_LIMIT)) & passed[:, :outer]
    # With no flat stretch in the outer half, the slopes are those of a signal at the centre.
    rim = np.where(flat.any(axis=1), flat.argmax(axis=1), passed.argmax(axis=1))[:, None]
    inside = rim <= _FROM_EDGE
    return inside, np.where(inside, 0, np.take_along_axis(higher, rim, axis=1) - higher)


def own_floor(zones: Floats, smooth: Floats, inside: Bools, spread: Floats) -> Floats:
    """The smooth spectrum, without the wide signals that stand on it.

    `spread` is each row's standard error of a zone, as a column.
    """
    upwards = _without_steps(smooth, inside, spread)
    downwards = _without_steps(smooth[:, ::-1], inside, spread)[:, ::-1]
    return np.minimum(np.minimum(upwards, downwards), _without_humps(zones, smooth, inside, spread))


def _without_steps(smooth: Floats, inside: Bools, spread: Floats) -> Floats:
    """Where one flat stretch steps up to another, the floor stays low until the step is undone."""
    floor, flat = smooth.copy(), c.SMOOTHING_ZONES
    limit = np.maximum(np.log(c.STEADY_LIMIT), c.CERTAIN * spread)
    stretches = np.lib.stride_tricks.sliding_window_view(smooth, flat, axis=1)
    lows, highs = stretches.min(axis=2), stretches.max(axis=2)
    # One zone is left out between the two, since the edge may cut it.
    before, after = np.s_[:, : -flat - 1], np.s_[:, flat + 1 :]
    steps = lows[after] - highs[before]
    uneven = np.maximum(highs[before] - lows[before], highs[after] - lows[after])
    found = (steps + uneven > limit) & (2 * uneven < steps) & inside[:, : -2 * flat]
    for row, index in np.argwhere(found):
        start = index + flat
        undone = smooth[row, start + 1 :] < lows[row, start + 1] - steps[row, index] / 2
        run = floor[row, start : start + 2 + np.append(undone, True).argmax()]
        np.minimum(run, np.median(smooth[row, index:start]), out=run)
    return floor


def _without_humps(zones: Floats, smooth: Floats, inside: Bools, spread: Floats) -> Floats:
    """A stretch far over the quiet level is a signal, unless it is low and has gentle slopes."""
    ordered = np.sort(np.where(inside, zones + _DROOP, np.inf), axis=1)
    # Not the very lowest, which may be a notch or chance.
    lowest = ordered[:, ZONES // 20, None] + 2 * spread
    quiet = median_of(zones, inside & (zones <= lowest + c.HUMP))
    raised = smooth > quiet + c.HUMP + spread
    if not raised.any():
        return smooth
    level = np.where(inside, smooth, np.inf)
    beside = (level[:, (_INDEX + n).clip(0, ZONES - 1)] for n in (-c.EDGE_ZONES, c.EDGE_ZONES))
    signs = raised & ((smooth > np.minimum(*beside) + c.EDGE) | (smooth > quiet + c.MAX_HUMP))
    runs = np.cumsum(~raised, axis=1) + (ZONES + 1) * np.arange(len(zones))[:, None]
    # Under a run, the floor goes on from its lower foot: just clear of the zone that its edge cuts.
    below = np.maximum.accumulate(np.where(raised, -1, _INDEX), axis=1) - 1
    above = np.minimum.accumulate(np.where(raised, ZONES, _INDEX)[:, ::-1], axis=1)[:, ::-1] + 1
    feet = (np.take_along_axis(level, x.clip(0, ZONES - 1), axis=1) for x in (below, above))
    foot = np.minimum(*feet).clip(quiet, quiet + c.HUMP)
    return np.where(raised & np.isin(runs, runs[signs]), foot, smooth)


def zone_means(densities: Floats, low: Floats, high: Floats) -> Floats:
    """The mean of linear `densities` between edges (tunings, K), given as fractions of the rate."""
    sums = np.pad(np.cumsum(densities, axis=1), ((0, 0), (1, 0)))

    def up_to(edges: Floats) -> Floats:
        place = (edges + 0.5) * ZONES
        zone = place.astype(int).clip(0, ZONES - 1)
        whole, part = (np.take_along_axis(x, zone, axis=1) for x in (sums, densities))
        return np.asarray(whole + (place - zone) * part)

    return np.asarray((up_to(high) - up_to(low)) / ((high - low) * ZONES))
