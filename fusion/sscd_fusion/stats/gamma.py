"""Tails and quantiles of one node's level on noise: Y / (M sigma^2), which is Gamma(M) / M.

Y is the energy of M > 0 independent complex Gaussian `samples`. Arguments broadcast.

These expansions are about ten times as fast as SciPy's incomplete gamma functions. They hold the
tail to a relative error of 0.3%, and hand over to SciPy where they would not.
"""

import numpy as np
from scipy import special

from sscd_common.arrays import Floats
from sscd_fusion.stats.normal import tail_of, z_score_of

_FEW_SAMPLES = 8.0
_SERIES_RANGE = (-0.75, 1.6)

# The Cornish-Fisher series of the quantile, as polynomials in z / sqrt(M) that multiply
# 1 / M^2, 1 / M and 1. Highest powers first.
_SERIES = (
    (-433 / 38880, 16 / 810),
    (-243 / 204120, 256 / 38880, -7 / 810, -7 / 36, -1 / 3),
    (-139 / 5443200, 1 / 17010, 1 / 4320, -1 / 270, 1 / 36, 1 / 3, 1.0, 1.0),
)


def gamma_quantile(samples: Floats | float, tail: Floats | float) -> Floats:
    """The level that is exceeded with probability `tail`."""
    return gamma_level(samples, z_score_of(tail))


def gamma_tail(samples: Floats | float, level: Floats | float) -> Floats:
    """The probability that `level` is exceeded."""
    return tail_of(gamma_z_score(samples, level))


def gamma_level(samples: Floats | float, z_score: Floats | float) -> Floats:
    """The level that is exceeded with probability Q(z): 1 + z / sqrt(M) + (z^2 - 1) / 3M + ..."""
    variance = 1 / np.asarray(samples, dtype=float)
    step = z_score * np.sqrt(variance)
    bounded = np.minimum(np.maximum(step, _SERIES_RANGE[0]), _SERIES_RANGE[1])
    level: Floats = np.zeros_like(bounded)
    for first, *others, last in _SERIES:
        term = bounded * first
        for coefficient in others:
            term += coefficient
            term *= bounded
        term += last
        level *= variance
        level += term
    hard = (bounded != step) | (variance > 1 / _FEW_SAMPLES)
    if hard.any():
        a, z = (np.broadcast_to(values, hard.shape)[hard] for values in (samples, z_score))
        upper, nearer_tail = z > 0, tail_of(np.abs(z))
        exact = np.empty_like(nearer_tail)
        exact[upper] = special.gammainccinv(a[upper], nearer_tail[upper])
        exact[~upper] = special.gammaincinv(a[~upper], nearer_tail[~upper])
        level[hard] = exact / a
    return level


def gamma_z_score(samples: Floats | float, level: Floats | float) -> Floats:
    """The z-score of x: r + log(u / r) / r, with u = (x - 1) sqrt(M), r^2 = 2M (x - 1 - log x)."""
    root = np.sqrt(samples)
    bounded = np.minimum(np.maximum(level, 1e-300, dtype=float), 1e100)
    # The ratio below is 0/0 at the mean, and smooth through it.
    away = np.where(np.abs(bounded - 1) < 1e-5, 1 + 1e-5, bounded)
    excess = away - 1
    ratio = np.sqrt(2 * (excess - np.log(away))) / np.abs(excess)
    scale = ratio * root
    z_score = np.asarray((bounded - 1) * scale - np.log(ratio) / (excess * scale))
    if np.any(small := np.less(samples, _FEW_SAMPLES)):
        hard = np.broadcast_to(small, z_score.shape) & (np.abs(z_score) < 30)
        a, x = (np.broadcast_to(values, hard.shape)[hard] for values in (samples, bounded))
        z_score[hard] = np.where(
            x > 1,
            z_score_of(special.gammaincc(a, a * x)),
            -z_score_of(special.gammainc(a, a * x)),
        )
    return z_score
