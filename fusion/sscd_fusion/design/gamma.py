"""Tails and quantiles of a gamma variable with mean 1, which is one node's level on noise.

SciPy's incomplete gamma functions take up to microseconds a value. These expansions are about
ten times as fast, hold the tail within 0.3% of itself, and hand over to SciPy where they would not.

A *deviate* z stands for the upper tail Q(z) of the standard normal law. It keeps both tails
precise, and is nearly linear in the level. Shapes must be positive; arguments broadcast.
"""

import math

import numpy as np
from scipy import special

from sscd_common.arrays import Floats

_SMALL_SHAPE = 6.0
_SERIES_REACH = (-0.9, 1.8)

# The Cornish-Fisher series of the quantile, as polynomials in deviate / sqrt(shape) that multiply
# 1 / shape^2, 1 / shape and 1. Highest powers first.
_SERIES = (
    (-433 / 38880, 16 / 810),
    (-243 / 204120, 256 / 38880, -7 / 810, -7 / 36, -1 / 3),
    (1 / 17010, 1 / 4320, -1 / 270, 1 / 36, 1 / 3, 1.0, 1.0),
)


def tail_of(deviate: Floats | float) -> Floats:
    """Q, the standard normal law's upper tail."""
    return np.asarray(special.ndtr(-deviate))


def deviate_of(tail: Floats | float) -> Floats:
    """The inverse of Q."""
    return np.asarray(-special.ndtri(tail))


def density(deviate: Floats) -> Floats:
    """The standard normal law's density."""
    return np.asarray(np.exp(-0.5 * deviate * deviate) / math.sqrt(2 * math.pi))


def gamma_quantile(shape: Floats | float, tail: Floats | float) -> Floats:
    """The level that is exceeded with probability `tail`."""
    return gamma_level(shape, deviate_of(tail))


def gamma_tail(shape: Floats | float, level: Floats | float) -> Floats:
    """The probability that `level` is exceeded."""
    return tail_of(gamma_deviate(shape, level))


def gamma_level(shape: Floats | float, deviate: Floats | float) -> Floats:
    """The level that is exceeded with probability Q(deviate)."""
    variance = 1 / np.asarray(shape, dtype=float)
    step = deviate * np.sqrt(variance)
    bounded = np.minimum(np.maximum(step, _SERIES_REACH[0]), _SERIES_REACH[1])
    level = np.zeros_like(bounded)
    for first, *others, last in _SERIES:
        term = bounded * first
        for coefficient in others:
            term += coefficient
            term *= bounded
        term += last
        level *= variance
        level += term
    hard = (bounded != step) | (variance > 1 / _SMALL_SHAPE)
    if hard.any():
        a, z = (np.broadcast_to(values, hard.shape)[hard] for values in (shape, deviate))
        upper, nearer_tail = z > 0, tail_of(np.abs(z))
        exact = np.empty_like(nearer_tail)
        exact[upper] = special.gammainccinv(a[upper], nearer_tail[upper])
        exact[~upper] = special.gammaincinv(a[~upper], nearer_tail[~upper])
        level[hard] = exact / a
    return level


def gamma_deviate(shape: Floats | float, level: Floats | float) -> Floats:
    """The deviate of a level, by Barndorff-Nielsen's r* form of the saddlepoint formula."""
    root = np.sqrt(shape)
    excess = np.minimum(np.maximum(np.subtract(level, 1.0), 1e-15 - 1), 1e100)
    # Both ratios below are 0/0 at the mean, and smooth through it.
    away = np.where(np.abs(excess) < 1e-5, 1e-5, excess)
    signed_root = np.copysign(np.sqrt(2 * (away - np.log1p(away))), away)
    ratio = signed_root / away
    deviate = np.asarray(excess * ratio * root - np.log(ratio) / (signed_root * root))
    if np.any(small := np.less(shape, _SMALL_SHAPE)):
        hard = np.broadcast_to(small, deviate.shape) & (np.abs(deviate) < 30)
        a, x = (np.broadcast_to(values, hard.shape)[hard] for values in (shape, level))
        energy = a * np.maximum(x, 1e-15)
        deviate[hard] = np.where(
            x > 1,
            deviate_of(special.gammaincc(a, energy)),
            -deviate_of(special.gammainc(a, energy)),
        )
    return deviate
