"""How often a guard fires when the weighted sum does not.

The guards are independent of each other, but each is part of the sum. Every guard is joined to the
sum by a Gaussian copula, which keeps their own accurate tails. This is a correction, wanted to
about 1%, so it is worked in single precision.
"""

import numpy as np
from scipy import special

from sscd_common.arrays import Floats
from sscd_fusion.design.normal import ROUGH_REACH, density, log_complement, rough_tail, tail_of

_STRONG_CORRELATION = 0.5
_OWENS_REACH = 6.5


def correlations(means: Floats, shapes: Floats, rises: Floats, threshold: Floats) -> Floats:
    """Each node's correlation with the sum, where its guard and the threshold meet. All (N, K).

    `means` are the nodes' parts of the sum's mean, and `rises` their guards over their mean levels.
    A gamma variable spreads more widely the higher it stands, so a node at its guard counts for
    more than its share of the variance: by its lead over the others to the power 2/3, which is the
    chord of the cube-root approximation between the mean and the guard.
    """
    total = means.sum(axis=0)
    parts, shapes, rises = (x.astype(np.float32) for x in (means / total, shapes, rises))
    variances = parts * parts / shapes
    other_variances = variances.sum(axis=0) - variances + 1e-30
    other_levels = np.maximum((threshold / total).astype(np.float32) - parts * rises, 1e-7)
    lead = np.minimum(np.maximum(rises * (1 - parts) / other_levels, 0.5), 10)
    variances *= np.exp(np.log(lead) * (2 / 3))
    return np.asarray(np.minimum(np.sqrt(variances / (variances + other_variances)), 1 - 1e-6))


def log_guards_quiet(sum_deviate: Floats, guard_deviates: Floats, correlation: Floats) -> Floats:
    """log P(no node is over its guard, given that the sum is under its threshold), shape (K,)."""
    under, over = (
        np.minimum(np.maximum(deviates.astype(np.float32), -ROUGH_REACH), ROUGH_REACH)
        for deviates in (-sum_deviate, guard_deviates)
    )
    p_under, p_over = rough_tail(under), rough_tail(over)
    rarer, other = np.maximum(over, under), np.minimum(over, under)

    # Given the rarer event, the other variable is nearly normal (Mendell and Elston, 1974).
    rare = np.minimum(p_over, p_under)
    hazard = density(rarer) / rare
    shift = correlation * hazard
    spread = np.sqrt(1 - correlation * shift * (hazard - rarer))
    fires = rare / p_under * rough_tail((other + shift) / spread)
    # That fails at a strong correlation, which only a few nodes of a column can have.
    strong = np.nonzero((correlation > _STRONG_CORRELATION) & (rarer < _OWENS_REACH))
    fires[strong] = _exceeds_given(over[strong], under[strong[1]], -correlation[strong])
    log_quiet = log_complement(fires)

    # Under a low sum the nodes see-saw, so their guards are quiet together less often than by
    # chance. This is the first term of the tetrachoric series, in which the normal density at a
    # tail p is taken as 0.4 (4 p (1 - p))^0.8.
    hazard = density(under) / p_under
    narrowing = hazard * (hazard - under)
    pulls = np.exp(0.8 * np.log(4 * fires + 1e-12) - 0.2 * log_quiet)
    pulls *= 0.4 * correlation / np.sqrt(1 - narrowing * correlation * correlation)
    pairs = np.maximum(pulls.sum(axis=0) ** 2 - np.einsum("nk,nk->k", pulls, pulls), 0) / 2
    # A low sum never makes a guard likelier to fire.
    independent = log_complement(p_over).sum(axis=0)
    return np.asarray(np.maximum(log_quiet.sum(axis=0) - narrowing * pairs, independent), float)


def _exceeds_given(a: Floats, b: Floats, correlation: Floats) -> Floats:
    """P(X > a, given Y > b) for standard normal X and Y, by Owen's T function."""
    limits, correlation = np.array([a, b], float), correlation.astype(float)
    limits[limits == 0] = 1e-12
    slopes = (limits[::-1] / limits - correlation) / np.sqrt(1 - correlation**2)
    tails = tail_of(limits)
    halves = tails / 2 - special.owens_t(limits, slopes)
    both = halves[0] + halves[1] - (limits[0] * limits[1] < 0) / 2
    return np.asarray(np.maximum(both, 0) / tails[1])
