"""The simpler designs that the optimum is measured against: fixed weights, and votes."""

import numpy as np
from scipy import special
from scipy.optimize import brentq

from sscd_common.arrays import Floats
from sscd_fusion.optimiser.budget import share_budget
from sscd_fusion.optimiser.curves import Curve, Test, WeightedCurve, limit_z_score, sum_law
from sscd_fusion.optimiser.feasibility import allowed_settings, negligible_miss
from sscd_fusion.optimiser.problem import Problem
from sscd_fusion.stats.normal import tail_of, z_score_of

_POINTS = 64
VOTES = ("or", "and", "majority")

# Under `paper` a busy energy may be far below zero, and a threshold must be able to follow it.
_SETTINGS = {"iq": (-37.0, 9.0), "paper": (-37.0, 1000.0)}
_HALVINGS = 48


def equal_weights(problem: Problem) -> Curve:
    """w = 1 / sum(M) on each Y / sigma^2, so that the sum has a mean of 1 on noise."""
    return WeightedCurve(problem, problem.covers / problem.samples.sum(axis=0))


def best_settings(problem: Problem, curve: Curve) -> Floats:
    """The setting of each subband on a given curve, chosen jointly."""
    if problem.false_alarm is not None:
        return curve.at_false_alarm(problem.false_alarm)
    low, high = allowed_settings(problem, curve)
    budget = problem.interference_budget or np.inf
    if problem.cost @ curve.miss(low) <= budget:
        return low
    far = np.clip(curve.at_miss(negligible_miss(problem)), low, high)
    settings = [*np.linspace(low, far, _POINTS), high]
    misses, false_alarms = np.stack([(curve.miss(x), curve.false_alarm(x)) for x in settings], 1)
    shared = share_budget(misses, false_alarms, problem.rate, problem.cost, budget)
    return np.asarray(np.clip(curve.at_miss(shared), low, high))


def one_setting(problem: Problem, curve: Curve) -> Floats:
    """The best setting that all subbands share."""
    if problem.false_alarm is not None:
        settings = curve.at_false_alarm(problem.false_alarm)
        return np.full_like(settings, settings.min())
    low, high = allowed_settings(problem, curve, shared=True)
    budget = (problem.interference_budget or np.inf) * (1 - 1e-8)

    def excess(setting: float) -> float:
        return float(problem.cost @ curve.miss(np.full_like(low, setting)) - budget)

    if excess(low[0]) <= 0:
        return low
    if excess(high[0]) >= 0:
        return high
    return np.full_like(low, brentq(excess, low[0], high[0], xtol=1e-15, maxiter=500))


class VotingCurve:
    """Busy when one, all, or more than half of the nodes that cover a subband say so.

    Those n nodes share one false-alarm rate p, and the setting is minus its z-score. With k votes
    needed, Pf is the binomial tail I_p(k, n - k + 1), and Pm a Poisson-binomial one.
    """

    def __init__(self, problem: Problem, rule: str) -> None:
        self._range = _SETTINGS[problem.model]
        self._covers = covers = problem.covers
        self._voters = voters = covers.sum(axis=0)
        needed = {"or": np.ones_like(voters), "and": voters, "majority": voters // 2 + 1}
        self._needed = needed[rule]
        # Each cell with cover is a sum of one energy.
        samples, snr = problem.samples[None, covers], problem.snr[None, covers]
        self._free = sum_law(problem.model, np.ones_like(snr), samples, 0.0)
        self._busy = sum_law(problem.model, np.ones_like(snr), samples, snr)

    def false_alarm(self, setting: Floats) -> Floats:
        others = self._voters - self._needed + 1
        return np.asarray(special.betainc(self._needed, others, tail_of(-setting)))

    def miss(self, setting: Floats) -> Floats:
        z_scores = np.full(self._covers.shape, np.inf)
        z_scores[self._covers] = self._busy.z_score(self._levels(setting))
        counts = np.arange(self._needed.max())[:, None]
        chances = np.broadcast_to(counts == 0, (len(counts), len(setting))).astype(float)
        for yes, no in zip(tail_of(z_scores), tail_of(-z_scores), strict=True):
            chances[1:] = chances[1:] * no + chances[:-1] * yes
            chances[0] *= no
        return np.asarray((chances * (counts < self._needed)).sum(axis=0))

    def at_false_alarm(self, rate: Floats) -> Floats:
        others = self._voters - self._needed + 1
        each = special.betaincinv(self._needed, others, tail_of(limit_z_score(rate)))
        return np.clip(-z_score_of(each), self._range[0], 8)

    def at_miss(self, rate: Floats) -> Floats:
        goal = tail_of(limit_z_score(rate))
        low, high = (np.full_like(goal, end) for end in self._range)
        for _ in range(_HALVINGS):
            middle = (low + high) / 2
            enough = self.miss(middle) <= goal
            low, high = np.where(enough, low, middle), np.where(enough, middle, high)
        return high

    def test(self, setting: Floats) -> Test:
        levels = np.zeros(self._covers.shape)
        levels[self._covers] = self._levels(setting)
        return Test(self._covers.astype(float), self._needed - 0.5, levels)

    def _levels(self, setting: Floats) -> Floats:
        return self._free.level(np.broadcast_to(-setting, self._covers.shape)[self._covers])
