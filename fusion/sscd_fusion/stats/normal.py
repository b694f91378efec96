"""The standard normal law.

A probability p is carried as its z-score, the z with Q(z) = p, where Q is the upper tail. Unlike p,
z stays precise in both tails, and is nearly linear in a threshold.
"""

import math

import numpy as np
from scipy import special

from sscd_common.arrays import Floats

ROUGH_REACH = 11.0
"""The z-score past which a tail is negligible, and soon too small for single precision."""

_PEAK = 1 / math.sqrt(2 * math.pi)


def tail_of(z_score: Floats | float) -> Floats:
    """Q(z) = P(X > z), for a standard normal X."""
    return np.asarray(special.ndtr(-z_score))


def z_score_of(tail: Floats | float) -> Floats:
    """The inverse of Q."""
    return np.asarray(-special.ndtri(tail))


def density(z_score: Floats) -> Floats:
    return np.asarray(np.exp(-0.5 * z_score * z_score) * _PEAK)


def rough_tail(z_score: Floats) -> Floats:
    """Q within 0.3% (Borjesson and Sundberg, 1979). In single precision it is far faster."""
    size = np.minimum(np.abs(z_score), ROUGH_REACH)
    square = size * size
    nearer = np.exp(-0.5 * square) / (0.661 / _PEAK * size + 0.339 / _PEAK * np.sqrt(square + 5.51))
    return np.asarray(np.abs((z_score < 0) - nearer))


def log_complement(chance: Floats) -> Floats:
    """log(1 - chance), kept finite."""
    return np.asarray(np.log1p(-np.minimum(chance, 1 - np.finfo(chance.dtype).eps)))
