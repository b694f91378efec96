"""The rates of a weighted sum of levels together with a guard on every node.

A subband is busy if w . x > gamma, or if any x[n] exceeds its *guard*, a threshold for that node
alone. The level x[n] is Gamma(M) / M on noise, and 1 + snr times that under a primary, where
snr = G / sigma^2. A Gaussian copula joins each guard to the sum, and keeps the accurate tails of
both. That correction is needed only to about 1%, so it is computed in single precision.
"""

import numpy as np
from scipy import special

from sscd_common.arrays import Bools, Floats
from sscd_fusion.stats.gamma import gamma_level, gamma_z_score
from sscd_fusion.stats.normal import (
    ROUGH_REACH,
    density,
    log_complement,
    rough_tail,
    tail_of,
    z_score_of,
)
from sscd_fusion.stats.saddlepoint import GammaSum

NEVER = 40.0
"""The z-score of a guard that cannot fire."""

_TOLERANCE = 0.05
_FAINT = 1e-12
_STRONG_CORRELATION = 0.5
_OWENS_REACH = 6.5


def audible_snr(snr: Floats, covers: Bools) -> Floats:
    """The SNR (N, K), 0 without cover. A column of zeros becomes 1e-12, so that weights exist."""
    snr = snr * covers
    unheard = snr.max(axis=0) < _FAINT
    return np.where(unheard, _FAINT * covers, snr) if unheard.any() else snr


class GuardedSum:
    """The likelihood-ratio test for a primary of known `snr`, in each of K subbands.

    The weights w are M snr / (1 + snr), scaled to sum to 1. Thresholds and rates are (K,), and the
    rest (N, K). M is positive even without cover. `z_scores` are those of the guards on noise.
    """

    def __init__(self, effective_samples: Floats, covers: Bools, snr: Floats) -> None:
        snr = audible_snr(snr, covers)
        self._effective_samples, self._covers = effective_samples, covers
        self._busy_levels = 1 + snr
        scales = snr / self._busy_levels
        scales /= np.einsum("nk,nk->k", scales, effective_samples)
        self.weights: Floats = scales * effective_samples
        self.free = GammaSum(scales, effective_samples, _TOLERANCE)
        self.busy = GammaSum(scales * self._busy_levels, effective_samples, _TOLERANCE)

    def false_alarm(
        self, thresholds: Floats, sum_z_score: Floats, guards: Floats, z_scores: Floats
    ) -> Floats:
        """Pf = 1 - P(sum under its threshold) P(no guard fires, given that), on noise."""
        correlation = correlations(self.weights, self._effective_samples, guards, thresholds)
        quiet = log_guards_quiet(sum_z_score, z_scores, correlation)
        return np.asarray(tail_of(sum_z_score) - tail_of(-sum_z_score) * np.expm1(quiet))

    def miss(self, thresholds: Floats, sum_z_score: Floats, guards: Floats) -> Floats:
        """Pm = P(sum under its threshold) P(no guard fires, given that), under the primary."""
        rises = guards / self._busy_levels
        z_scores = gamma_z_score(self._effective_samples, rises)
        z_scores[~self._covers] = NEVER
        means = self.weights * self._busy_levels
        correlation = correlations(means, self._effective_samples, rises, thresholds)
        quiet = log_guards_quiet(sum_z_score, z_scores, correlation)
        return np.asarray(tail_of(-sum_z_score) * np.exp(quiet))

    def thresholds_for(self, false_alarm: Floats, guards: Floats, z_scores: Floats) -> Floats:
        """The thresholds that bring the total to `false_alarm`, of which guards make up to half."""
        first = 0.75 * false_alarm
        rough = gamma_level(1 / self.free.variance, z_score_of(first))
        correlation = correlations(self.weights, self._effective_samples, guards, rough)

        def left_for_the_sum(taken: Floats) -> Floats:
            quiet = log_guards_quiet(z_score_of(taken), z_scores, correlation)
            return np.asarray(np.maximum(-np.expm1(np.log1p(-false_alarm) - quiet), first / 9))

        # That map is nearly linear, so Aitken's extrapolation of two steps finds its fixed point.
        second = left_for_the_sum(first)
        third = left_for_the_sum(second)
        ratio = np.minimum(np.abs(third - second) / (np.abs(second - first) + 1e-6 * first), 0.7)
        alone = np.minimum(third + (third - second) * ratio / (1 - ratio), false_alarm)
        return self.free.level(z_score_of(np.maximum(alone, first / 9)))


def correlations(
    means: Floats, effective_samples: Floats, rises: Floats, threshold: Floats
) -> Floats:
    """Each node's correlation with the sum, where its guard and the threshold meet. All (N, K).

    `means` are the nodes' parts of the sum's mean, and `rises` their guards over their mean levels.
    The correlation is sqrt(v / (v + the others' variance)). A gamma variable's local variance grows
    with its level, so the node's variance v is scaled by (its level / the others')^(2/3), which
    follows from Wilson and Hilferty's cube-root approximation.
    """
    total = means.sum(axis=0)
    parts, effective_samples, rises = (
        x.astype(np.float32) for x in (means / total, effective_samples, rises)
    )
    variances = parts * parts / effective_samples
    other_variances = variances.sum(axis=0) - variances + 1e-30
    other_levels = np.maximum((threshold / total).astype(np.float32) - parts * rises, 1e-7)
    lead = np.minimum(np.maximum(rises * (1 - parts) / other_levels, 0.5), 10)
    variances *= np.exp(np.log(lead) * (2 / 3))
    return np.asarray(np.minimum(np.sqrt(variances / (variances + other_variances)), 1 - 1e-6))


def log_guards_quiet(sum_z_score: Floats, guard_z_scores: Floats, correlation: Floats) -> Floats:
    """log P(no node is over its guard, given that the sum is under its threshold), shape (K,)."""
    under, over = (
        np.minimum(np.maximum(z_scores.astype(np.float32), -ROUGH_REACH), ROUGH_REACH)
        for z_scores in (-sum_z_score, guard_z_scores)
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

    # Given a low sum the levels are negatively correlated, so all guards are quiet less often than
    # if independent. This is the first term of the tetrachoric series, with the normal density at
    # a tail p taken as 0.4 (4 p (1 - p))^0.8.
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
