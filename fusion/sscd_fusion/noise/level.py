"""The level that all of a receiver's subbands share: its slow drift, and its wander by the slot.

Dividing out each slot's level keeps thresholds low on a receiver that wanders, but would also
divide out a burst that fills the band. So a rise is followed only as far as the receiver is known
to wander, and anything beyond that is a burst, from which nothing is learned. Everything here is
the natural logarithm of a power ratio.
"""

import math
from dataclasses import dataclass

import numpy as np

from sscd_common.arrays import Bools, Floats
from sscd_fusion.noise import censored
from sscd_fusion.noise.censored import NEPERS_PER_DB

MAX_RISE = 4.75 * NEPERS_PER_DB
MAX_WANDER = (2 * NEPERS_PER_DB) ** 2
MIN_SUBBANDS = 4
"""With fewer, the band's level cannot be told from a signal, and is not followed by the slot."""

_GATE_DEVIATIONS = 4.0
_PRIOR_WANDER = (0.3 * NEPERS_PER_DB) ** 2
_PRIOR_SLOTS = 8
_WANDER_MEMORY = 256
_DRIFT_MEMORY = 16
# Drift goes on under a long burst, so the gate opens a little for each slot that was not learned.
_SLACK_PER_SLOT = 0.002 * NEPERS_PER_DB
_MAX_SLACK = 1 * NEPERS_PER_DB
_SUSPECT_RISE = 4 * NEPERS_PER_DB
_BURST_END = 1.5 * NEPERS_PER_DB
_LOWER_QUARTILE = -0.6745
_TRIM = 2.0
_TRIM_MEAN = -0.0552
_TRIM_EFFICIENCY = 0.7


@dataclass(frozen=True)
class SlotLevel:
    """`offset` is the slot's level over the slow one, and `followed` how much is divided out.

    A `burst` that may yet be wander is followed, so that its slot is unknown rather than busy.
    """

    offset: float = 0.0
    followed: float = 0.0
    burst: bool = False
    reach: float = 0.0
    """How far the level is expected to stray."""
    doubt: float = 0.0
    """The variance of the wander that is left once `followed` is divided out."""


class Level:
    def __init__(self, wander: float, known_slots: float, slack: float = 0.0) -> None:
        self.slow = 0.0
        self.doubt = 0.0
        """The variance of the level that is divided out, averaged so that designs stay put."""
        self._slope = 0.0
        self.slots = 0
        self.burst_slots = 0
        self._wander = min(wander, MAX_WANDER)
        self._known_slots = known_slots
        self._slack = slack

    def measure(self, logs: Floats, variances: Floats, correct_weak_signal_bias: bool) -> SlotLevel:
        """`logs` are levels over the slow floor, in subbands that have lately been quiet.

        With `correct_weak_signal_bias`, an unusual rise is taken for weak primaries.
        """
        if len(logs) < MIN_SUBBANDS:
            return SlotLevel()
        logs = logs + variances / 2
        spreads = np.sqrt(variances)
        # Start low, where signals are not, and climb to the mean of the noise.
        quartile = len(logs) // 4
        offset = float(np.partition(logs - _LOWER_QUARTILE * spreads, quartile)[quartile])
        centred = logs - _TRIM_MEAN * spreads
        for _ in range(2):
            weights = (np.abs(logs - offset + spreads) < (_TRIM + 1) * spreads) / variances
            if total := float(weights.sum()):
                offset = float(weights @ centred) / total
        error = 1 / (_TRIM_EFFICIENCY * max(total, 1 / float(variances.max())))

        known = self._known_slots + self.slots
        wander = max(self._wander - 2 * error / math.sqrt(min(known, _WANDER_MEMORY)), 0)
        prior = _PRIOR_WANDER * _PRIOR_SLOTS / (_PRIOR_SLOTS + known)
        reach = _GATE_DEVIATIONS * math.sqrt(wander + error + prior)
        if offset > min(reach + self._slack, MAX_RISE):
            return SlotLevel(offset, 0.0, True, reach)
        # Wiener's share of an ordinary offset, and nearly all of one that chance cannot explain.
        usual = wander / (wander + error)
        share = max(usual, 1 - 12 * (1 - usual) * error / max(offset**2, error))
        if correct_weak_signal_bias and offset > 0:
            share = usual
        # A burst has not ended until the level is well back, or its dips would pass for wander.
        suspect = offset > (max(reach / 4, _BURST_END) if self.burst_slots else _SUSPECT_RISE)
        return SlotLevel(offset, share * offset, suspect, reach, usual * error)

    def skip(self, level: SlotLevel) -> None:
        """Pass over a slot that teaches nothing."""
        self._slack = max(self._slack, min(self._slack + _SLACK_PER_SLOT, _MAX_SLACK))
        self.burst_slots = self.burst_slots + 1 if level.burst else 0

    def learn(self, level: SlotLevel, scores: Floats, variances: Floats, kept: Bools) -> None:
        """`scores` show what is left in each subband once `level.followed` is divided out."""
        halves = [0, len(kept) // 2]
        pulls = scores / np.sqrt(variances)
        weights = kept * censored.INFORMATION / variances
        if not (total := float(weights.sum())):
            return
        count = int(np.count_nonzero(kept))
        step = level.followed + float(pulls.sum()) / total
        # Few subbands measure the level poorly, so they move it slowly.
        gain = steady_gain = min(max(count / 256, 1 / 256), 1 / _DRIFT_MEMORY)
        if count >= MIN_SUBBANDS:
            gain = max(gain, 1 / (self.slots + 4))
            low, high = np.add.reduceat(weights, halves)
            if low and high:
                # The two halves' errors are independent, so their product holds the wander alone.
                both = level.followed + np.add.reduceat(pulls, halves) / (low, high)
                product = min(float(both[0] * both[1]), level.reach**2)
                weight = censored.forgetting(self._known_slots + self.slots, _WANDER_MEMORY)
                self._wander += float(weight) * (product - self._wander)
                self._wander = min(self._wander, MAX_WANDER)
        # The slope takes up a steady drift, which the level alone would lag.
        if abs(step) < _GATE_DEVIATIONS * math.sqrt(1 / total + max(self._wander, 0)):
            self._slope += steady_gain**2 / 8 * step
        self.slow += min(max(gain * step + self._slope, -MAX_RISE), MAX_RISE)
        self.doubt += gain * (level.doubt + 0.6 * steady_gain / total - self.doubt)
        self.slots += 1
        self.burst_slots = 0
        self._slack *= 1 - gain
