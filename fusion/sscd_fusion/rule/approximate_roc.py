"""Each subband's false-alarm rate against its miss rate, roughly, from a few numbers.

The cube root of a gamma variable is nearly normal (Wilson and Hilferty), so a test that misses
Q(z) has false alarms Q(deflection - slope * z). The sum is one such test. The guards count as so
many copies of the one that fires most, and as independent of the sum.
"""

import numpy as np

from sscd_common.arrays import Bools, Floats
from sscd_fusion.rule.band import GUARDS_SHARE, Band
from sscd_fusion.stats.normal import log_complement, rough_tail, tail_of

WAIVED_SHARE = 0.01
"""The part of `max_false_alarm` that the nodes with a waived miss limit have between them."""

_POOR_DEFLECTION = 0.5


class ApproximateRoc:
    """Exact at the miss rates Q(z_score), where it also sets `miss_limit_waived`.

    A node is poor if its guard has under half the deflection of the subband's best test. Poor
    nodes may take half of `limit` between them, and one that needs more has its miss limit waived.
    Where all tests are alike none is poor, however weak, so `max_miss` is kept at every node.
    """

    def __init__(self, band: Band, z_score: Floats, limit: Floats) -> None:
        effective_samples, levels = (
            band.effective_samples.astype(np.float32),
            band.guarded_levels.astype(np.float32),
        )
        deflections, slopes = _line(effective_samples, effective_samples, levels)
        best = deflections.max(axis=0, where=band.covers, initial=0)
        self._sum = np.array([np.full(len(limit), np.inf), np.ones(len(limit))])
        if band.sums is not None:
            free, busy = band.sums.free, band.sums.busy
            line = _line(1 / free.variance, busy.mean**2 / busy.variance, busy.mean)
            self._sum[:, band.learned] = line
            best[band.learned] = np.maximum(best[band.learned], line[0])

        fires = rough_tail(deflections - slopes * z_score.astype(np.float32)) * band.covers
        poor = band.covers & (deflections < _POOR_DEFLECTION * best)
        allowed = GUARDS_SHARE * limit / np.maximum(poor.sum(axis=0), 1)
        self.miss_limit_waived: Bools = poor & (fires > allowed)
        self._log_quiet = np.log1p(-WAIVED_SHARE * limit * self.miss_limit_waived.any(axis=0))

        logs = log_complement(fires * ~self.miss_limit_waived)
        worst = logs.argmin(axis=0), np.arange(len(limit))
        self._guard = np.array([deflections[worst], slopes[worst]], float)
        self._copies = logs.sum(axis=0) / np.minimum(logs[worst], -1e-35)

    def false_alarm(self, z_scores: Floats) -> Floats:
        by_sum, by_guard = (
            log_complement(tail_of(deflection - slope * z_scores))
            for deflection, slope in (self._sum, self._guard)
        )
        return np.asarray(-np.expm1(by_sum + self._copies * by_guard + self._log_quiet))


def _line(free_samples: Floats, busy_samples: Floats, busy_mean: Floats) -> tuple[Floats, Floats]:
    """Deflection and slope of a test between two gamma laws, the free one of mean 1."""
    root, rise = np.sqrt(free_samples), np.exp(np.log(busy_mean) / 3)
    deflection = 3 * root * (rise - 1 - rise / (9 * busy_samples)) + 1 / (3 * root)
    return deflection, rise * root / np.sqrt(busy_samples)
