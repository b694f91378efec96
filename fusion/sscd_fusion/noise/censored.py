"""Learning noise from its lower side.

A signal only adds energy, so noise is learned from cells under `CUT` standard deviations, and the
constants here undo the bias of that choice exactly for a normal deviate. The cube root makes a
gamma variable normal to good accuracy (Wilson and Hilferty, 1931).
"""

import math

import numpy as np

from sscd_common.arrays import Floats

CUT = 1.0
LIMIT = 4.0
"""Deviates are clipped here, so that no single cell moves an estimate far."""

_SHARE = (1 + math.erf(CUT / math.sqrt(2))) / 2
MEAN = -math.exp(-(CUT**2) / 2) / math.sqrt(2 * math.pi) / _SHARE
SQUARE = 1 + CUT * MEAN
INFORMATION = SQUARE - MEAN**2
"""Of a deviate under the cut: its mean, its mean square, and its worth beside an uncut one."""

_FOURTH = 3 * SQUARE + CUT**3 * MEAN
SQUARE_SLOPE = (_FOURTH - SQUARE**2) / 2
"""How the mean square under the cut grows with the logarithm of the true variance."""

SQUARE_ERROR = math.sqrt(_FOURTH - SQUARE**2) / SQUARE_SLOPE
"""The relative error of a variance that is estimated from one cell."""

_SHOULDER = 1.5
_SHOULDER_PULL = 0.7
_SHOULDER_SHARE = (1 + math.erf(_SHOULDER / math.sqrt(2))) / 2 - _SHARE

NEPERS_PER_DB = math.log(10) / 10


def deviates(levels: Floats, variances: Floats) -> Floats:
    """Levels of mean 1 and the given variances, as standard normal deviates."""
    return np.asarray((np.cbrt(levels) - 1 + variances / 9) * 3 / np.sqrt(variances))


def shoulder(deviates: Floats) -> Floats:
    """A term of mean 0 on noise, which cancels the pull of weak signals from under the cut.

    A signal of two or three standard deviations leaves about as many cells just over the cut as
    under it. So those just over it pull the estimate down by as much as the others pull it up.
    """
    over = (deviates >= CUT) & (deviates < _SHOULDER)
    return np.asarray(_SHOULDER_PULL * ((deviates < CUT) * _SHOULDER_SHARE / _SHARE - over))


def forgetting(count: float | Floats, memory: float) -> Floats:
    """The weight of a new value in a running mean of `count` others.

    The first values were taken with the worst estimates, so they fade faster than in a plain mean.
    """
    return np.asarray(np.maximum(2 / (count + 2), 1 / memory))
