"""The simpler designs that the optimum is measured against."""

import numpy as np
from scipy.optimize import brentq

from sscd_common.arrays import Floats
from sscd_fusion.design.budget import share_budget
from sscd_fusion.design.curves import Curve, WeightedCurve
from sscd_fusion.design.feasibility import allowed_settings, negligible_miss
from sscd_fusion.design.problem import Problem

_POINTS = 64


def equal_weights(problem: Problem) -> Curve:
    """Every energy counts alike, once it is over its own noise power. Noise alone sums to 1."""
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
