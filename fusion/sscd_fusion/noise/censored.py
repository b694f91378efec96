"""Learning noise from its lower side.

A signal only adds energy, so noise is learned from cells whose z-score is under `CUT`. The numbers
here undo the bias of that choice exactly for a normal variable. The cube root makes a gamma
variable normal to good accuracy (Wilson and Hilferty, 1931).
"""

import math

import numpy as np

from sscd_common.arrays import Floats

CUT = 1.0

_SHARE = (1 + math.erf(CUT / math.sqrt(2))) / 2
MEAN = -math.exp(-(CUT**2) / 2) / math.sqrt(2 * math.pi) / _SHARE
SQUARE = 1 + CUT * MEAN
INFORMATION = SQUARE - MEAN**2
"""Of a z-score under the cut: its mean, its mean square, and its worth beside an uncut one."""

_FOURTH = 3 * SQUARE + CUT**3 * MEAN
SQUARE_SLOPE = (_FOURTH - SQUARE**2) / 2
"""How the mean square under the cut grows with the logarithm of the true variance."""

SQUARE_ERROR = math.sqrt(_FOURTH - SQUARE**2) / SQUARE_SLOPE
"""The relative error of a variance that is estimated from one cell."""

JUST_UNDER = math.erf(1 / math.sqrt(2)) / 2 / _SHARE
"""The share of the z-scores under the cut that lie between -1 and 0."""

_SHOULDER = 1.5
_SHOULDER_PULL = 0.45
_SHOULDER_SHARE = (1 + math.erf(_SHOULDER / math.sqrt(2))) / 2 - _SHARE


def z_scores(levels: Floats, variances: Floats) -> Floats:
    """Levels of mean 1 and the given variances, as standard normal variables."""
    return np.asarray((np.cbrt(levels) - 1 + variances / 9) * 3 / np.sqrt(variances))


def level_at(z_score: Floats, variances: Floats) -> Floats:
    """The inverse of `z_scores`."""
    return np.asarray((1 - variances / 9 + z_score * np.sqrt(variances) / 3) ** 3)


def weak_signal_correction(z_score: Floats) -> Floats:
    """A term of mean 0 on noise, which cancels the pull of weak signals from under the cut.

    A signal of two or three standard deviations leaves about as many cells just over the cut as
    under it. So those just over it pull the estimate down, by as much as keeps the miss rate.
    """
    over = (z_score >= CUT) & (z_score < _SHOULDER)
    return np.asarray(_SHOULDER_PULL * ((z_score < CUT) * _SHOULDER_SHARE / _SHARE - over))
