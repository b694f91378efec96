"""The best operating curve of each subband, over all weights, under each model.

The *price* at a setting is the curve's slope, -dPf / dPm: false alarms added for each miss saved.
"""

from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np

from sscd_common.arrays import Floats
from sscd_fusion.optimiser.curves import Curve, Test, WeightedCurve, limit_z_score
from sscd_fusion.optimiser.problem import Problem
from sscd_fusion.stats.guarded_sum import audible_snr
from sscd_fusion.stats.normal import tail_of

_MAX_STEPS = 200
_PATIENCE = 8
_UNBOUNDED = 1e60


class Frontier(Curve, Protocol):
    convex_until: Floats
    """The price rises with the setting up to here, and falls beyond."""

    def log_price(self, setting: Floats) -> Floats: ...

    def at_log_price(self, log_price: Floats, low: Floats, high: Floats, near: Floats) -> Floats:
        """The setting of a price between those of `low` and `high`, sought from `near`."""


def frontier(problem: Problem) -> Frontier:
    return _LikelihoodRatio(problem) if problem.model == "iq" else _GaussianFrontier(problem)


class _LikelihoodRatio(WeightedCurve):
    """Under `iq` the log likelihood ratio is sum(Y snr / (1 + snr)) - sum(M log(1 + snr)).

    By the Neyman-Pearson lemma no test of any kind does better, the curve is convex, and its slope
    is one over the ratio at the threshold.
    """

    def __init__(self, problem: Problem) -> None:
        snr = audible_snr(problem.snr, problem.covers)
        super().__init__(problem, snr / (1 + snr))
        self._offset = (problem.samples * np.log1p(snr)).sum(axis=0)
        self.convex_until: Floats = np.full_like(self._offset, np.inf)

    def log_price(self, setting: Floats) -> Floats:
        return np.asarray(setting + self._offset)

    def at_log_price(self, log_price: Floats, low: Floats, high: Floats, near: Floats) -> Floats:
        return np.asarray(np.clip(log_price - self._offset, low, high))


class _Point(NamedTuple):
    """One point of the curve. Each pair is a quantity rising with the setting, and its slope."""

    setting: Floats
    miss_z_score: tuple[Floats, Floats]
    minus_false_alarm_z_score: tuple[Floats, Floats]
    log_price: tuple[Floats, Floats]


class _GaussianFrontier:
    """Under `paper` the best weights are (a S0 + b (S1 - S0))^-1 d, for scalars a and b.

    S0 and S1 are the covariances when free and busy, and d the difference of the means, so node n
    has snr / (a + 2 b snr). Then Pm = Q(b sd1) and Pf = Q((a - b) sd0), where sd0 and sd1 are the
    sum's standard deviations, free and busy. The setting is b, and a makes the least denominator 1,
    which keeps the weights positive along the whole curve. The curve is convex while a > 0.
    """

    def __init__(self, problem: Problem) -> None:
        self._samples = problem.samples
        snr = audible_snr(problem.snr, problem.covers)
        self._highest = snr.max(axis=0)
        # On the concave part, the Gaussian model gains even from a node that hears only noise.
        limit = problem.max_false_alarm if problem.false_alarm is None else problem.false_alarm
        if (limit > 0.5).any():
            snr = np.maximum(snr, 1e-13 * self._highest * (problem.covers & (limit > 0.5)))
        self._snr, self._strengths = snr, problem.samples * snr**2 / 2
        heard = np.where(snr > 0, snr, self._highest)
        self._lowest = heard.min(axis=0)
        self._above_lowest = heard - self._lowest
        self.convex_until: Floats = 0.5 / np.maximum(self._lowest, 1e-100)
        self._last: _Point | None = None

    def false_alarm(self, setting: Floats) -> Floats:
        return tail_of(-self._point(setting).minus_false_alarm_z_score[0])

    def miss(self, setting: Floats) -> Floats:
        return tail_of(self._point(setting).miss_z_score[0])

    def log_price(self, setting: Floats) -> Floats:
        return self._point(setting).log_price[0]

    def at_false_alarm(self, rate: Floats) -> Floats:
        goal, start = -limit_z_score(rate), np.zeros_like(self._lowest)
        return self._solve(lambda point: point.minus_false_alarm_z_score, goal, start)

    def at_miss(self, rate: Floats) -> Floats:
        goal, start = limit_z_score(rate), np.zeros_like(self._lowest)
        return self._solve(lambda point: point.miss_z_score, goal, start)

    def at_log_price(self, log_price: Floats, low: Floats, high: Floats, near: Floats) -> Floats:
        return self._solve(lambda point: point.log_price, log_price, near, low, high)

    def test(self, setting: Floats) -> Test:
        weights = self._snr / (1 + 2 * setting * self._offsets(setting)[1])
        parts = weights * self._samples
        spread = np.sqrt(2 * (parts * weights).sum(axis=0))
        z_score = -self._point(setting).minus_false_alarm_z_score[0]
        return Test(weights, parts.sum(axis=0) + z_score * spread)

    def _offsets(self, setting: Floats) -> tuple[Floats, Floats]:
        """The SNR whose denominator is 1, and every node's excess over it."""
        if (setting >= 0).all():
            return self._lowest, self._above_lowest
        base = np.where(setting < 0, self._highest, self._lowest)
        return base, self._above_lowest + (self._lowest - base)

    def _point(self, b: Floats) -> _Point:
        if self._last is not None and np.array_equal(self._last.setting, b):
            return self._last
        base, offsets = self._offsets(b)
        denominators = offsets * (2 * b)
        denominators += 1
        terms = self._strengths / (denominators * denominators * denominators)
        # Both variances and their derivatives follow from three moments of the offsets.
        zeroth = terms.sum(axis=0)
        terms *= offsets
        first, second = terms.sum(axis=0), np.einsum("nk,nk->k", terms, offsets)
        widening = 1 + 2 * base
        free_variance = zeroth + 2 * b * first
        busy_variance = widening * free_variance + 2 * (first + 2 * b * second)
        free_sd, busy_sd = np.sqrt(free_variance), np.sqrt(busy_variance)
        pace = widening * zeroth + 2 * first
        a = 1 - 2 * b * base
        miss, false_alarm = b * busy_sd, (a - b) * free_sd
        log_price = np.log(busy_sd / free_sd) + (miss - false_alarm) * (miss + false_alarm) / 2
        narrowing = (widening * first + 2 * second) / busy_variance - first / free_variance
        self._last = _Point(
            b,
            (miss, pace / busy_sd),
            (-false_alarm, pace / free_sd),
            (log_price, a * pace - 2 * narrowing),
        )
        return self._last

    def _solve(
        self,
        quantity: Callable[[_Point], tuple[Floats, Floats]],
        goal: Floats,
        setting: Floats,
        low: Floats | float = -_UNBOUNDED,
        high: Floats | float = _UNBOUNDED,
    ) -> Floats:
        """Newton's method, which halves its bracket where a step would leave it."""
        floor, ceiling = low, high
        for count in range(_MAX_STEPS):
            value, slope = quantity(self._point(setting))
            short = goal - value
            low, high = np.where(short > 0, setting, low), np.where(short < 0, setting, high)
            done = (np.abs(short) < 1e-9) | (high - low <= 1e-15 * np.abs(setting))
            if done.all():
                break
            step = np.clip(setting + short / np.maximum(slope, 1e-200), floor, ceiling)
            # A step may land on the original bounds, since many solutions lie there.
            inside = ((step > low) | (low == floor)) & ((step < high) | (high == ceiling))
            # After _PATIENCE steps, bisect at every other one if the bracket is finite.
            patient = count < _PATIENCE or count % 2 == 0
            useful = inside & (step != setting) & (patient | (high - low > _UNBOUNDED / 2))
            setting = np.where(done, setting, np.where(useful, step, (low + high) / 2))
        return setting
