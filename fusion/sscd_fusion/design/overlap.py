"""How often a guard fires when the weighted sum does not.

The guards are independent of each other, but each is part of the sum. Every guard is joined to the
sum by a Gaussian copula, which keeps their own accurate tails.
"""

import numpy as np
from scipy import special

from sscd_common.arrays import Floats
from sscd_fusion.design.gamma import density, tail_of

_STRONG_CORRELATION = 0.5
_SKEW_POWER = 0.3
_FURTHEST = 25.0


def correlations(means: Floats, shapes: Floats, rises: Floats, threshold: Floats) -> Floats:
    """Each node's correlation with the sum, where its guard and the threshold meet. All (N, K).

    `means` are the nodes' parts of the sum's mean, and `rises` their guards over their mean levels.
    A gamma variable spreads more widely the higher it stands, so a node at its guard counts for
    more than its share of the variance. The power that allows for this is between the 1/3 of the
    cube-root approximation's chord and what simulation gives at a shape of 1.
    """
    variances = means * means / shapes
    other_means = np.maximum(means.sum(axis=0) - means, 1e-30)
    other_variances = np.maximum(variances.sum(axis=0) - variances, 0)
    other_rises = (threshold - means * rises) / other_means
    lead = np.minimum(np.maximum(rises / np.maximum(other_rises, 1e-3), 0.5), 10)
    variances *= lead ** (2 * _SKEW_POWER)
    return np.minimum(np.sqrt(variances / (variances + other_variances)), 1 - 1e-12)


def log_guards_quiet(sum_deviate: Floats, guard_deviates: Floats, correlation: Floats) -> Floats:
    """log P(no node is over its guard, given that the sum is under its threshold), shape (K,)."""
    under = np.minimum(np.maximum(-sum_deviate, -_FURTHEST), _FURTHEST)
    over = np.minimum(np.maximum(guard_deviates, -_FURTHEST), _FURTHEST)
    rarer, other = np.maximum(over, under), np.minimum(over, under)

    # Given the rarer event, the other variable is nearly normal (Mendell and Elston, 1974).
    rare = tail_of(rarer)
    hazard = density(rarer) / rare
    shift = correlation * hazard
    both = rare * tail_of((other + shift) / np.sqrt(1 - correlation * shift * (hazard - rarer)))
    # Few nodes in a column can be strongly correlated with its sum. Past 6.5, Owen's formula cancels.
    strong = (correlation > _STRONG_CORRELATION) & (rarer < 6.5)
    both[strong] = _both_exceed(rarer[strong], other[strong], -correlation[strong])
    fires = np.minimum(np.maximum(both / tail_of(under), 0), 1 - 1e-15)
    log_quiet = np.log1p(-fires)

    # Under a low sum the nodes see-saw, so their guards fire together less often than by chance.
    # This is the first term of the tetrachoric series, with phi(Q^-1(p)) near (4 p (1 - p))^0.8.
    hazard = density(under) / tail_of(under)
    narrowing = hazard * (hazard - under)
    pulls = np.exp(0.8 * np.log(4 * fires + 1e-30) - 0.2 * log_quiet) * density(np.zeros(1))
    pulls *= correlation / np.sqrt(1 - narrowing * correlation * correlation)
    pairs = (pulls.sum(axis=0) ** 2 - np.einsum("nk,nk->k", pulls, pulls)) / 2
    # A low sum never makes a guard likelier to fire.
    independent = np.log1p(-np.minimum(tail_of(over), 1 - 1e-15)).sum(axis=0)
    return np.asarray(np.maximum(log_quiet.sum(axis=0) - narrowing * pairs, independent))


def _both_exceed(a: Floats, b: Floats, correlation: Floats) -> Floats:
    """P(X > a and Y > b) for standard normal X and Y, by Owen's T function."""
    limits = np.stack([a, b])
    limits[limits == 0] = 1e-12
    slopes = (limits[::-1] / limits - correlation) / np.sqrt(1 - correlation**2)
    halves = tail_of(limits) / 2 - special.owens_t(limits, slopes)
    return np.asarray(halves[0] + halves[1] - (limits[0] * limits[1] < 0) / 2)
