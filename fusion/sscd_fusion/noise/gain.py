"""The gain that all of a look's subbands share: its slow drift, and its wander from look to look.

Dividing out each look's own gain keeps thresholds low on a receiver that wanders, but would also
divide out a signal that fills the band. So a rise is followed only up to a *gate*, as far as the
receiver is known to wander. Gains are natural logarithms of power ratios.
"""

from typing import NamedTuple

import numpy as np

from sscd_common.arrays import Bools, Floats, Ints
from sscd_fusion.noise import constants as c
from sscd_fusion.noise.rows import Index, Rows
from sscd_fusion.noise.states import RAISED, STARTING, TRACKING, next_states

# Of a normal variable: its lower quartile, and its mean and efficiency when trimmed above 2.
_LOWER_QUARTILE, _TRIMMED_MEAN, _TRIMMED_EFFICIENCY = -0.6745, -0.0552, 0.7
_UNLIKELY = 3.5
_TINY = 1e-30


class LookGain(NamedTuple):
    """`offset` is a look's gain over the slow one, and `followed` how much of it is divided out.

    It is `usual` if wander and chance explain it, and `measured` if any channel was quiet.
    """

    offset: Floats
    followed: Floats
    error: Floats
    usual: Bools
    measured: Bools
    state: Ints


def measure_offset(
    levels: Floats, ideal: Floats, variances: Floats, quiet: Bools
) -> tuple[Floats, Floats]:
    """Each row's logarithm of the level that its `quiet` channels share, and that one's variance.

    This works on cube roots, which are nearly normal. Start from the value nearest 1 between the
    lower quartile and the median, so that signals which begin or end in part of the band count for
    nothing. Then take two trimmed means. A row with no quiet channel has an offset of 0 and an
    infinite variance.
    """
    spreads, count = np.sqrt(variances) / 3, np.add.reduce(quiet, axis=1)
    roots = np.cbrt(levels) / (1 - ideal / 9)
    ordered = np.where(quiet, roots / (1 + _LOWER_QUARTILE * spreads), np.inf)
    ordered.sort()
    rows = np.arange(len(count))
    root = np.minimum(np.maximum(ordered[rows, count // 4], 1), ordered[rows, count // 2])
    root[count == 0] = 1
    centred, weights = roots / (1 + _TRIMMED_MEAN * spreads), quiet / variances
    for _ in range(2):
        kept = weights * (np.abs(roots / root[:, None] - 1 + spreads) < 3 * spreads)
        total = np.add.reduce(kept, axis=1)
        np.divide(np.vecdot(kept, centred), total, out=root, where=total > 0)
    total = _TRIMMED_EFFICIENCY * np.maximum(total, np.maximum.reduce(weights, axis=1))
    return 3 * np.log(root), np.where(count, 1 / (total + _TINY), np.inf)


class Gains(Rows):
    """A Kalman filter for each tuning's `slow` gain, and the variance of its `wander`.

    `shift` is the part of the slow gain that other tunings showed to be a lasting change of the
    noise. `error` is the mean variance of a look's measured gain, and `residual` the variance that
    the gain leaves in a level. `state` began at `since_s`, and has had `state_looks`.
    """

    slow: Floats
    slow_variance: Floats
    shift: Floats
    wander: Floats
    wander_looks: Floats
    error: Floats
    residual: Floats
    calibrated: Bools
    follows: Bools
    looks: Ints
    state: Ints
    state_looks: Ints
    since_s: Floats
    _proven: Floats
    _possible: Floats
    _sums: Floats

    def __init__(self, correct_weak_signal_bias: bool) -> None:
        super().__init__()
        self._correct_bias = correct_weak_signal_bias
        self.declare(None, slow=0.0, slow_variance=0.0, shift=0.0, error=0.0, since_s=0.0)
        self.declare(None, wander=0.0, wander_looks=0.0, calibrated=False, follows=False)
        self.declare(None, looks=0, state=STARTING, state_looks=0)
        self.declare(None, residual=0.0, _proven=0.0, _possible=0.0)
        self.declare(4, _sums=0.0)

    def start(self, row: int, follows: bool, calibrated_wander: float | None) -> None:
        """A tuning that `follows` has each look's own gain divided out."""
        self.clear(row)
        self.follows[row] = follows
        if calibrated_wander is not None:
            self.calibrated[row], self.looks[row] = True, c.START_LOOKS
            self.wander[row] = min(calibrated_wander, c.MAX_FOLLOWED**2)
            self.wander_looks[row] = c.CALIBRATION_LOOKS
            self.slow_variance[row] = (c.CALIBRATED_DRIFT / c.CERTAIN) ** 2
        self._predict(slice(row, row + 1))

    def _predict(self, rows: Index) -> None:
        """The variance of a look's true offset: as far as it is proven, and as it may yet be."""
        looks, error = self.wander_looks[rows], self.error[rows]
        chance = 2 * error / np.sqrt(looks + 1)
        proven = np.maximum(self.wander[rows] - chance, 0) + self.slow_variance[rows]
        possible = proven + c.PRIOR_WANDER * c.PRIOR_LOOKS / (c.PRIOR_LOOKS + looks)
        self._proven[rows], self._possible[rows] = proven, possible
        followed = proven * error / (proven + error + _TINY)
        unfollowed = np.where(self.calibrated[rows], proven, possible)
        self.residual[rows] = np.where(self.follows[rows], followed, unfollowed)

    def read(self, rows: Index, offset: Floats, error: Floats, age_s: Floats) -> LookGain:
        proven, possible = self._proven[rows], self._possible[rows]
        measured, before = np.isfinite(error), self.state[rows]
        starting = (self.looks[rows] < c.START_LOOKS) & (age_s < c.SETTLE_S)
        follows = self.follows[rows]
        reach = c.CERTAIN * np.sqrt(possible + error)
        # Until a receiver has shown how far it wanders, only a clear rise is taken for a signal.
        gate = np.minimum(np.where(starting & follows, np.inf, reach), c.MAX_FOLLOWED)
        level = offset + np.where(self.calibrated[rows], self.slow[rows], self.shift[rows])
        fallen = level < -np.maximum(reach, c.DEAF)
        ended = np.minimum(gate / 2, c.RISE_ENDED)
        high = offset > np.maximum(ended, c.CERTAIN * np.sqrt(self.slow_variance[rows]))
        state = next_states(before, high, offset > gate, fallen, self.looks[rows])

        # Shrink the offset by var_gain / (var_gain + var_error), and less past 3.5 standard errors.
        known = np.where(measured, error, 1)
        shrunk = known / (proven + known)
        unlikely = np.minimum(_UNLIKELY**2 * known / (offset**2 + _TINY), 1)
        if self._correct_bias:  # an unusual rise is taken for weak primaries that are on together
            unlikely[offset > 0] = 1
        share = np.where(starting, 1, 1 - shrunk * unlikely) * follows
        share[offset < -reach] = 1
        lasting = (before == RAISED) & (self.state_looks[rows] >= c.LASTING_LOOKS)
        share[(state == RAISED) & ((offset > reach) | lasting)] = 0
        usual = measured & ((np.abs(offset) <= reach) | starting) & (state <= TRACKING)
        return LookGain(offset, share * offset, error, usual, measured, state)

    def move(self, rows: Index, states: Ints, now_s: float) -> None:
        same = (states == self.state[rows]) | (np.maximum(states, self.state[rows]) <= TRACKING)
        self.state_looks[rows] = self.state_looks[rows] * same + 1
        self.since_s[rows] = np.where(same, self.since_s[rows], now_s)
        self.state[rows] = states

    def learn(
        self,
        rows: Index,
        gain: LookGain,
        learns: Bools,
        quiet: Bools,
        pulls: Floats,
        weights: Floats,
    ) -> None:
        """`pulls` over `weights` is what is left in each channel once `followed` is divided out."""
        place = quiet.cumsum(axis=1)
        lower = 2 * place <= place[:, -1:]
        halves = np.array([lower, ~lower]) & quiet
        pulls, weights = np.vecdot(halves, pulls), np.vecdot(halves, weights)
        total = weights[0] + weights[1] + _TINY
        counts = learns & gain.usual & (total > _TINY) & (self.looks[rows] > 0)
        step = gain.followed + (pulls[0] + pulls[1]) / total
        both = gain.followed + pulls / (weights + _TINY)
        # The two halves' errors are independent, so their product holds the wander alone.
        product = (both[0] * both[1] - self.slow_variance[rows]) * (weights[0] * weights[1] > 0)
        terms = np.array([np.ones(len(step)), step, product, 1 / total]).T
        self._sums[rows] += terms * counts[:, None]
        self.looks[rows] += learns

    def refresh(self, rows: Index, elapsed_s: Floats) -> None:
        """Take in the looks since the last refresh. The slow gain drifts even if there are none."""
        count, steps, products, errors = self._sums[rows].copy().T
        self._sums[rows] = 0
        some, looks = np.maximum(count, 1), self.wander_looks[rows] + count
        weight = np.minimum(2 * count / (looks + count + _TINY), 1)
        self.wander[rows] += weight * (products / some - self.wander[rows])
        self.error[rows] += weight * (errors / some - self.error[rows])
        self.wander_looks[rows] = np.minimum(looks, 2 * c.MEMORY_LOOKS)

        variance = self.slow_variance[rows]
        most = np.maximum(variance, (c.MAX_DRIFT / c.CERTAIN) ** 2)
        variance = np.minimum(variance + c.DRIFT_PER_S * elapsed_s, most)
        noise = np.maximum(self.wander[rows], 0) + errors / some + _TINY
        kalman = variance * count / (variance * count + noise)
        # The first looks set the gain, and it is no surer than their mean.
        kalman = np.maximum(kalman, count / (self.looks[rows] + _TINY) * ~self.calibrated[rows])
        self.slow[rows] += kalman * steps / some
        self.slow_variance[rows] = variance * (1 - kalman)
        self._predict(rows)

    def shift_by(self, row: int, change: float) -> None:
        """Take one look's offset for a lasting change of the noise."""
        self.slow[row] += change
        self.shift[row] += change
        self.slow_variance[row] = (c.MAX_DRIFT / c.CERTAIN) ** 2
        self.state[row] = TRACKING
        self._predict(slice(row, row + 1))
