"""The paper's convex programme P2, repaired.

Weights and threshold are scaled so that the busy standard deviation is at most 1, the condition
that the printed text drops. Then Pm <= Q(M w . (sigma^2 + G) - gamma), and
Pf <= Q((gamma - M sigma^2 sum(w)) * the least ratio of busy to free deviation). Q is convex
for rates up to 1/2. cvxpy has no Q, so tangents find the answer roughly, and then chords, which lie
above Q and are short around that answer, make it precise and safe.
"""

import warnings
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import cvxpy as cp
import numpy as np

from sscd_common.arrays import Floats
from sscd_common.errors import SscdError
from sscd_fusion.optimiser.baselines import best_settings
from sscd_fusion.optimiser.curves import Curve, WeightedCurve, energy_variance
from sscd_fusion.optimiser.feasibility import allowed_settings
from sscd_fusion.optimiser.problem import Infeasible, Problem
from sscd_fusion.stats.guarded_sum import audible_snr
from sscd_fusion.stats.normal import density, tail_of, z_score_of

_FIRST_POINTS = np.r_[np.arange(0, 3, 0.2), np.arange(3, 8.1, 0.5)][:, None]
_NEAR_OFFSETS = np.array([-20, -14, -10, -7, -5, -3, -1, 0, 1, 3, 5, 7, 10, 14, 20]) / 100
_FAR_OFFSETS = np.array([0.3, 0.6, 1.2, 8])
_ZOOMS = (1, 0.1, 0.01)
_EASINGS = (1, 1.2, 2, 10, 1e3, 1e6)
_MOST_DEFLECTION = 1e3
_SOLVER_MARGIN = 1e-6


class _Solution(NamedTuple):
    weights: Floats
    thresholds: Floats
    false_alarm_z_scores: Floats
    miss_z_scores: Floats


def check_convex(problem: Problem) -> None:
    if problem.false_alarm is not None:
        raise SscdError("false_alarm is given, but method convex is a joint design; use exact")
    for key in ("max_miss", "max_false_alarm"):
        if (limit := getattr(problem, key).max()) > 0.5:
            raise SscdError(
                f"{key} is {limit:g}, but method convex is convex only up to 0.5; "
                "lower it, or use method exact"
            )


def solve_convex(problem: Problem) -> tuple[Curve, Floats, float | None]:
    """P2's weights as a curve, its settings, and the throughput that P2 claims.

    Under `iq`, Gaussian tails overstate the misses, and P2 may find a feasible problem infeasible.
    Its weights then come from eased limits, and it claims nothing.
    """
    for easing in _EASINGS if problem.model == "iq" else (1,):
        with suppress(Infeasible):
            solution = _refine(_eased(problem, easing))
            curve = WeightedCurve(problem, solution.weights)
            claimed = float(problem.rate @ (1 - tail_of(solution.false_alarm_z_scores)))
            return curve, _settings(problem, curve, solution), claimed if easing == 1 else None
    raise _too_near()


def _eased(problem: Problem, factor: float) -> Problem:
    budget = problem.interference_budget
    return replace(
        problem,
        max_miss=np.minimum(problem.max_miss * factor, 0.5),
        max_false_alarm=np.minimum(problem.max_false_alarm * factor, 0.5),
        interference_budget=budget and budget * factor,
    )


def _settings(problem: Problem, curve: Curve, solution: _Solution) -> Floats:
    """P2's own thresholds where they keep the limits, and else the best for its weights."""
    if problem.model == "paper":
        # The solver's tolerance may leave a threshold a hair outside its limits.
        low, high = allowed_settings(problem, curve)
        setting: Floats = np.clip(-solution.thresholds, low, high)
        if problem.cost @ curve.miss(setting) <= (problem.interference_budget or np.inf):
            return setting
    return best_settings(problem, curve)


def _refine(problem: Problem) -> _Solution:
    """Solve with tangents, then with chords, shortening these until the programme is feasible."""
    rough = _solve(problem, _tangents, _FIRST_POINTS, None)
    for zoom in _ZOOMS:
        offsets = np.r_[-_FAR_OFFSETS[::-1], _NEAR_OFFSETS * zoom, _FAR_OFFSETS][:, None]
        with suppress(SscdError):
            return _solve(problem, _chords, offsets, rough)
        rough = _solve(problem, _tangents, offsets, rough)
    raise _too_near()


def _tangents(points: Floats) -> tuple[Floats, Floats]:
    """Intercepts and slopes, (J, K), of lines whose maximum stands for Q."""
    return tail_of(points) + density(points) * points, -density(points)


def _chords(points: Floats) -> tuple[Floats, Floats]:
    runs = np.diff(points, axis=0)
    chords = np.diff(tail_of(points), axis=0) / np.maximum(runs, 1e-9)
    slopes = np.where(runs > 1e-9, chords, -density(points[:-1]))
    return tail_of(points[:-1]) - slopes * points[:-1], slopes


def _solve(
    problem: Problem,
    lines: Callable[[Floats], tuple[Floats, Floats]],
    offsets: Floats,
    last: _Solution | None,
) -> _Solution:
    """P2, with Q replaced by `lines` at `offsets` from the last solution's z-scores, or from 0."""
    nodes, subbands = problem.gains.shape
    snr = audible_snr(problem.snr, problem.covers)
    heard, samples = snr > 0, np.maximum(problem.samples, 1)
    free_sd, busy_sd = (np.sqrt(energy_variance(problem.model, samples, s)) for s in (0.0, snr))
    widening = np.where(heard, busy_sd / free_sd, np.inf).min(axis=0)
    # Capping a node's deflection only understates detection, and keeps the programme well scaled.
    deflections = np.minimum(samples * snr / busy_sd, _MOST_DEFLECTION)

    # `shares` are the weights times each node's busy deviation, and `margin` is the threshold's
    # height over the free mean. In these the programme has no units.
    shares, margin = cp.Variable((nodes, subbands), nonneg=True), cp.Variable(subbands)
    miss_z_scores, false_alarm_z_scores = cp.Variable(subbands), cp.multiply(widening, margin)
    false_alarm_cone = free_sd / busy_sd * z_score_of(problem.max_false_alarm)
    constraints = [
        miss_z_scores == cp.sum(cp.multiply(deflections, shares), axis=0) - margin,
        cp.SOC(np.ones(subbands), shares, axis=0),
        cp.SOC(margin, cp.multiply(false_alarm_cone, shares), axis=0),
        miss_z_scores >= z_score_of(problem.max_miss),
    ]

    def tail_bound(z_scores: cp.Expression, around: Floats, unit: float) -> cp.Expression:
        tails = cp.Variable(subbands, nonneg=True)
        intercepts, slopes = lines(np.maximum(np.minimum(around, 8) + offsets, 0))
        scales = np.maximum(intercepts, unit).ravel()
        subband = np.tile(np.arange(subbands), len(slopes))
        heights = intercepts.ravel() + cp.multiply(slopes.ravel(), z_scores[subband])
        constraints.append(cp.multiply(1 / scales, unit * tails[subband] - heights) >= 0)
        return tails

    # Rates and costs are scaled to a mean of 1, and misses to their share of the budget.
    zeros = np.zeros(subbands)
    false_alarms = tail_bound(false_alarm_z_scores, last.false_alarm_z_scores if last else zeros, 1)
    budget = problem.interference_budget
    if budget is not None and problem.cost @ problem.max_miss > budget:
        unit = budget / problem.cost.sum()
        misses = tail_bound(miss_z_scores, last.miss_z_scores if last else zeros, unit)
        constraints.append(
            problem.cost / problem.cost.mean() @ misses <= subbands * (1 - _SOLVER_MARGIN)
        )
    rate = problem.rate / (problem.rate.mean() or 1)
    _run(cp.Problem(cp.Minimize(rate @ false_alarms), constraints))

    weights = np.maximum(shares.value, 1e-12) * heard / busy_sd
    thresholds = (weights * samples).sum(axis=0) + margin.value
    return _Solution(weights, thresholds, false_alarm_z_scores.value, miss_z_scores.value)


def _run(programme: cp.Problem) -> None:
    try:
        with warnings.catch_warnings():
            # An inaccurate answer will do: its true rates are worked out and checked afterwards.
            warnings.simplefilter("ignore", UserWarning)
            programme.solve(solver=cp.CLARABEL)
    except cp.SolverError:
        raise SscdError("the solver of method convex failed on this problem; use exact") from None
    if programme.status not in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE):
        raise _too_near()


def _too_near() -> Infeasible:
    return Infeasible(
        "the approximations in P2 leave no design this near to the limits, though one exists; "
        "use method exact, or ease the limits",
        "method",
    )
