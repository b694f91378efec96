"""The paper's problem P1, solved to optimality.

P1 maximises sum(r (1 - Pf)) with sum(c Pm) <= epsilon, Pm <= alpha and Pf <= beta. Only the budget
epsilon couples the subbands. At a *price* lambda, its Lagrange multiplier, each subband minimises
r Pf + lambda c Pm on its own best curve, and a root search finds the price that spends the budget.
The Lagrangian at any price bounds the optimum from above.

On convex curves that closes the gap. Under `paper`, a curve turns concave far past a false-alarm
rate of 1/2; a subband that jumps across that part is split, as in branch and bound.
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq

from sscd_common.arrays import Floats
from sscd_fusion.optimiser.feasibility import allowed_settings
from sscd_fusion.optimiser.frontiers import Frontier
from sscd_fusion.optimiser.problem import Problem

_GAP = 1e-6
_MAX_SPLITS = 100
_SPENT = 1e-8
_TINY = 1e-300


@dataclass(frozen=True)
class _Solution:
    """The best found between two settings, and the subband to split if a gap remains."""

    low: Floats
    high: Floats
    setting: Floats
    throughput: float
    bound: float
    to_split: int = 0


def solve_exact(problem: Problem, curve: Frontier) -> tuple[Floats, float]:
    """The best settings, and an upper bound on throughput."""
    if problem.false_alarm is not None:
        setting = curve.at_false_alarm(problem.false_alarm)
        return setting, float(problem.rate @ (1 - curve.false_alarm(setting)))
    best = _solve_between(problem, curve, *allowed_settings(problem, curve))
    leaves = [best]
    for _ in range(_MAX_SPLITS):
        leaves.sort(key=lambda leaf: leaf.bound)
        if leaves[-1].bound <= best.throughput * (1 + _GAP):
            break
        leaf = leaves[-1]
        if leaf.high[leaf.to_split] <= curve.convex_until[leaf.to_split]:
            break
        split = np.arange(len(leaf.low)) == leaf.to_split
        halves = (
            (np.where(split, leaf.setting, leaf.low), leaf.high),
            (leaf.low, np.where(split, leaf.setting, leaf.high)),
        )
        leaves[-1:] = [_solve_between(problem, curve, low, high) for low, high in halves]
        best = max(best, *leaves[-2:], key=lambda leaf: leaf.throughput)
    return best.setting, max(best.throughput, *(leaf.bound for leaf in leaves))


def _solve_between(problem: Problem, curve: Frontier, low: Floats, high: Floats) -> _Solution:
    def throughput(setting: Floats) -> float:
        return float(problem.rate @ (1 - curve.false_alarm(setting)))

    budget = problem.interference_budget or np.inf
    unpriced = throughput(low)
    if problem.cost @ curve.miss(low) <= budget:
        return _Solution(low, high, low, unpriced, unpriced)

    search = _PriceSearch(problem, curve, low, high)
    within, over = search.run(budget)
    setting, bound = within.setting, throughput(within.setting)
    spare = budget - within.interference
    bound = min(bound + np.exp(min(within.log_price + np.log(spare + _TINY), 700)), unpriced)
    jumps = problem.cost * (over.misses - within.misses)
    if spare > 2 * _SPENT * budget:
        # Interference jumps past the budget here. The subbands that jump share the rest, in turn.
        taken = np.clip(spare - _SPENT * budget - (jumps.cumsum() - jumps), 0, np.maximum(jumps, 0))
        part = taken / np.maximum(jumps, _TINY)
        misses = within.misses + part * (over.misses - within.misses)
        setting = np.where(part > 0, np.clip(curve.at_miss(misses), low, setting), setting)
        jumps *= part * (1 - part)
    return _Solution(low, high, setting, throughput(setting), float(bound), int(jumps.argmax()))


@dataclass(frozen=True)
class _Response:
    """What the subbands choose at one price."""

    log_price: float
    setting: Floats
    misses: Floats
    interference: float


class _PriceSearch:
    def __init__(self, problem: Problem, curve: Frontier, low: Floats, high: Floats) -> None:
        self._curve, self._cost, self._low, self._high = curve, problem.cost, low, high
        self._log_ratio = np.log(problem.cost + _TINY) - np.log(problem.rate + _TINY)
        self._peak = np.clip(curve.convex_until, low, high)
        self._near = low
        self._cheapest, low_misses = curve.log_price(low), curve.miss(low)
        self._dearest = curve.log_price(self._peak)
        self._high_rates = curve.false_alarm(high), curve.miss(high)

        # Below the first price every subband is at `low`, and above the second at `high`.
        costly = problem.cost > 0
        first = (np.minimum(self._cheapest, curve.log_price(high)) - self._log_ratio)[costly].min()
        last = (self._dearest - self._log_ratio)[costly].max()
        self._over = self._response(first - 1, low, low_misses)
        self._within = self._response(last + 1, np.where(costly, high, low), self._high_rates[1])

    def run(self, budget: float) -> tuple[_Response, _Response]:
        """The nearest responses found within the budget and over it."""
        # Prices may span thousands of decades, with the answer most often near rate / cost.
        centre = -np.median(self._log_ratio[self._cost > 0])
        ends = {np.arcsinh(end.log_price - centre): end for end in (self._over, self._within)}

        def excess(position: float) -> float:
            response = ends.get(position) or self._respond(centre + np.sinh(position))
            if response.interference > budget:
                self._over = response
            else:
                self._within = response
                if response.interference >= budget * (1 - 2 * _SPENT):
                    return 0.0
            return float(np.log(response.interference + _TINY) - np.log(budget) + _SPENT)

        if self._within.interference < budget:
            brentq(excess, *ends, xtol=1e-11, maxiter=500)
        return self._within, self._over

    def _respond(self, log_price: float) -> _Response:
        curve, log_prices = self._curve, log_price + self._log_ratio
        goal = np.clip(log_prices, self._cheapest, self._dearest)
        start = np.where(goal == self._dearest, self._peak, self._near)
        start = np.where(log_prices <= self._cheapest, self._low, start)
        setting = self._near = curve.at_log_price(goal, self._low, self._peak, start)
        misses = curve.miss(setting)
        if (concave := self._peak < self._high).any():
            # On the concave part, the least of the Lagrangian is at its far end.
            false_alarms, least_misses = self._high_rates
            saved = np.exp(np.minimum(log_prices, 700)) * (misses - least_misses)
            jump = concave & (false_alarms - curve.false_alarm(setting) < saved)
            setting = np.where(jump, self._high, setting)
            misses = np.where(jump, least_misses, misses)
        return self._response(log_price, setting, misses)

    def _response(self, log_price: float, setting: Floats, misses: Floats) -> _Response:
        return _Response(log_price, setting, misses, float(self._cost @ misses))
