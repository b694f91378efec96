"""The states of a tuning's noise, and what moves it between them.

| State | Its looks | Learns | Can declare free |
|---|---|---|---|
| starting | give the first floor | yes | no |
| tracking | are at the floor's level, or a little under | yes | yes |
| raised | are over it across the band: a wide signal, or more noise | no | no |
| deaf | are far under it: a blocker, a lost antenna, or a signal that has ended | no | no |

The floor stands while a tuning is raised or deaf, so it is right again as soon as the level is.
"""

import numpy as np

from sscd_common.arrays import Bools, Floats, Ints
from sscd_fusion.noise import constants as c

STARTING, TRACKING, RAISED, DEAF = range(4)

_S, _T, _R, _D = STARTING, TRACKING, RAISED, DEAF
# A look's level is:  usual, partway to the gate, over the gate, far under the floor
_NEXT = np.array(
    [
        [_S, _S, _R, _D],  # starting
        [_T, _T, _R, _D],  # tracking
        [_T, _R, _R, _D],  # raised: a dip in a wide signal is not yet its end
        [_T, _T, _R, _D],  # deaf
    ]
)


def next_states(states: Ints, high: Bools, over: Bools, fallen: Bools, looks: Ints) -> Ints:
    """`looks` counts those that the floor was learned from, of which the start takes a few."""
    levels = np.where(fallen, 3, np.where(over, 2, high))
    moved = _NEXT[states, levels]
    started = np.where(looks >= c.START_LOOKS, TRACKING, STARTING)
    return np.where(moved <= TRACKING, started, moved)


def floor_was_wrong(
    states: Ints, offsets: Floats, held_s: Floats, lasted_s: Floats, was_signal: Bools
) -> Bools:
    """Which floors, learned with no calibration, must start afresh.

    Each had `held_s` before the present state, which has now `lasted_s`. A level that fell was a
    signal if it had hardly begun, or fell further than noise does. A level that rose was left over
    in the radio's first buffer if it was gone within milliseconds.
    """
    deep = (offsets < -c.MAX_NOISE_CHANGE) & (lasted_s >= c.SETTLE_S)
    ended = (states == DEAF) & (was_signal | (held_s < c.SETTLE_S) | deep)
    stale = (held_s <= c.STALE_START_S) & (lasted_s >= c.CERTAIN * c.STALE_START_S)
    return np.asarray(ended | ((states == RAISED) & stale))
