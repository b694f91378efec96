"""`optimize`: the one way in to every method."""

from dataclasses import replace

import numpy as np

from sscd_common.arrays import Floats
from sscd_common.errors import SscdError
from sscd_fusion.optimiser.baselines import (
    VOTES,
    VotingCurve,
    best_settings,
    equal_weights,
    one_setting,
)
from sscd_fusion.optimiser.curves import Curve
from sscd_fusion.optimiser.exact import solve_exact
from sscd_fusion.optimiser.feasibility import allowed_settings
from sscd_fusion.optimiser.frontiers import frontier
from sscd_fusion.optimiser.problem import Design, Infeasible, Problem

_COOPERATIVE = ("exact", "convex", "equal", "uniform", *VOTES)

_MODEL_NOTES = {
    "paper": "The rates and the bound hold under the paper's Gaussian approximation for real "
    "samples. For IQ from a radio, use model iq.",
    "iq": "The rates and the bound rest on saddlepoint tails, which are within 0.5% of their own "
    "size from 16 samples up, and about 5% at 1.",
}


def optimize(problem: Problem, method: str = "exact") -> Design:
    """Choose weights and thresholds. Raises `Infeasible` if the method cannot keep the limits.

    - "exact": the true optimum.
    - "convex": the paper's programme P2, repaired.
    - "equal": equal weights on the energies over their noise powers.
    - "uniform": those weights, and one threshold for all subbands.
    - "node:0", "node:1", ...: that node alone.
    - "or", "and", "majority": hard decisions, put to a vote.
    """
    check_method(problem, method)
    try:
        design = _design(_with_used_nodes(problem, method), method)
    except Infeasible as error:
        if method != "exact":
            error.args = (f"with method {method}, {error}",)
        raise
    bound = design.upper_bound
    if method != "exact":
        try:
            bound = optimize(problem).upper_bound
        except Infeasible:
            bound = None
    return replace(design, upper_bound=bound, notes=_notes(problem, design))


def methods_for(problem: Problem) -> list[str]:
    return [*_COOPERATIVE, *(f"node:{n}" for n in range(len(problem.gains)))]


def check_method(problem: Problem, method: str) -> None:
    if method not in methods_for(problem):
        choices = f"{', '.join(_COOPERATIVE)}, or node:N with N from 0 to {len(problem.gains) - 1}"
        raise SscdError(f"method is {method!r}; give one of {choices}")


def _with_used_nodes(problem: Problem, method: str) -> Problem:
    """The problem without the nodes that the method leaves out."""
    if method in _COOPERATIVE:
        return problem
    used = np.arange(len(problem.gains)) == int(method.removeprefix("node:"))
    return replace(problem, samples=problem.samples * used[:, None])


def _design(problem: Problem, method: str) -> Design:
    if not problem.covers.any(axis=0).all():
        return _with_uncovered_subbands(problem, method)
    curve: Curve
    if method in ("equal", "uniform", *VOTES):
        curve = VotingCurve(problem, method) if method in VOTES else equal_weights(problem)
        choose = one_setting if method == "uniform" else best_settings
        return _describe(problem, method, curve, choose(problem, curve))
    if method == "convex":
        from sscd_fusion.optimiser.convex import check_convex, solve_convex  # cvxpy is slow to load

        check_convex(problem)
        # Where no design exists at all, this says what would work.
        allowed_settings(problem, frontier(problem))
        curve, setting, claimed = solve_convex(problem)
        return replace(_describe(problem, method, curve, setting), lower_bound=claimed)
    best = frontier(problem)
    setting, bound = solve_exact(problem, best)
    design = _describe(problem, method, best, setting)
    return replace(design, upper_bound=max(bound, design.throughput))


def _with_uncovered_subbands(problem: Problem, method: str) -> Design:
    """A subband that no node covers can only be called busy always."""
    uncovered = ~problem.covers.any(axis=0)
    fixed = problem.false_alarm is not None
    if (refused := uncovered & (fixed | (problem.max_false_alarm < 1))).any():
        subband = int(refused.argmax())
        remedy = "" if fixed else ", or give it a max_false_alarm of 1 to have it always busy"
        raise Infeasible(
            f"subband {subband} (counting from 0) has no samples at any node that is used; "
            f"leave it out{remedy}",
            "samples" if fixed else "max_false_alarm",
            None if fixed else 1.0,
            subband,
        )
    # Solve with a strong dummy of no rate or cost in each one's place, so that indices are kept.
    stand_in = replace(
        problem,
        samples=np.where(uncovered, 100, problem.samples),
        gains=np.where(uncovered, 1e3, problem.gains),
        noise_power=np.where(uncovered, 1, problem.noise_power),
        rate=problem.rate * ~uncovered,
        cost=problem.cost * ~uncovered,
    )
    design = _design(stand_in, method)
    design.weights[:, uncovered], design.thresholds[uncovered] = 0, -1
    design.p_false_alarm[uncovered], design.p_miss[uncovered] = 1, 0
    return design


def _describe(problem: Problem, method: str, curve: Curve, setting: Floats) -> Design:
    """The design at a setting, for energies in the problem's own units."""
    weights, thresholds, node_thresholds = curve.test(setting)
    if node_thresholds is None:
        unit = np.where(weights > 0, problem.noise_power, np.inf).min(axis=0)
        weights = weights * np.minimum(unit / problem.noise_power, 1)
        total = weights.sum(axis=0)
        weights, thresholds = weights / total, thresholds / total * unit
    else:
        node_thresholds = node_thresholds * problem.noise_power
    false_alarm, miss = curve.false_alarm(setting), curve.miss(setting)
    return Design(
        method=method,
        weights=weights,
        thresholds=thresholds,
        p_false_alarm=false_alarm,
        p_miss=miss,
        throughput=float(problem.rate @ (1 - false_alarm)),
        interference=float(problem.cost @ miss),
        node_thresholds=node_thresholds,
    )


def _notes(problem: Problem, design: Design) -> tuple[str, ...]:
    notes = [_MODEL_NOTES[problem.model]]
    if problem.model == "paper" and design.method in VOTES:
        notes.append("Under model paper the upper bound is that of weighted sums, not of votes.")
    if problem.model == "paper" and problem.samples[problem.covers].min(initial=2) < 2:
        notes.append("Below 2 samples the curves may not be convex, and the bound is not proven.")
    if problem.model == "iq" and design.method == "convex":
        notes.append(
            "P2 chose the weights under a Gaussian approximation, and its lower bound holds only "
            "under that. The thresholds were then set with accurate tails."
        )
    if problem.false_alarm is not None:
        notes.append(
            "The false-alarm rate is fixed, so max_miss, max_false_alarm and interference_budget "
            "do not apply."
        )
    return tuple(notes)
