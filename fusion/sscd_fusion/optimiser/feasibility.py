"""The settings that a problem's limits allow, or why there are none."""

from decimal import ROUND_CEILING, Context

import numpy as np

from sscd_common.arrays import Floats
from sscd_fusion.optimiser.curves import Curve
from sscd_fusion.optimiser.problem import Infeasible, Problem

_NO_FALSE_ALARMS = 1e-15
_MOST_NAMED = 8


def allowed_settings(
    problem: Problem, curve: Curve, *, shared: bool = False
) -> tuple[Floats, Floats]:
    """The lowest setting with Pm <= alpha and the highest with Pf <= beta. Both are (K,).

    If `shared`, one setting must serve every subband.
    """
    budget = problem.interference_budget or np.inf
    own_low = curve.at_miss(problem.max_miss)
    low = np.full_like(own_low, own_low.max()) if shared else own_low

    def own_high(max_false_alarm: Floats) -> Floats:
        high = curve.at_false_alarm(max_false_alarm)
        if (unlimited := max_false_alarm == 1).any():
            far = np.maximum(low, curve.at_miss(negligible_miss(problem)))
            high = np.where(unlimited, np.maximum(high, far.max() if shared else far), high)
        return high

    def highest(max_false_alarm: Floats) -> Floats:
        high = own_high(max_false_alarm)
        return np.full_like(high, high.min()) if shared else high

    false_alarms = curve.false_alarm(low)
    high = highest(problem.max_false_alarm)
    misses = curve.miss(high)

    if (low > high).any():
        at_fault = np.flatnonzero(low > own_high(problem.max_false_alarm))
        worst = int(at_fault[false_alarms[at_fault].argmax()])
        false_alarm = min(_round_up(false_alarms[worst]), 1.0)
        miss = min(_round_up(misses[own_low > high].max()), 1.0)
        eased = problem.max_false_alarm.copy()
        eased[at_fault] = false_alarm
        raise Infeasible(
            f"subband {worst} (counting from 0) cannot keep both max_miss "
            f"{problem.max_miss[worst]:g} and max_false_alarm {problem.max_false_alarm[worst]:g}"
            f"{_others_text(at_fault[at_fault != worst].tolist())}; the nearest that work are "
            f"max_false_alarm {false_alarm:g}"
            f"{_budget_text(problem.cost @ curve.miss(highest(eased)), budget)}, "
            f"or max_miss {miss:g}{_budget_text(problem.cost @ misses, budget)}",
            "max_false_alarm",
            false_alarm,
            worst,
        )
    if (least := problem.cost @ misses) > budget:
        raise Infeasible(
            f"interference_budget {budget:g} is infeasible while max_false_alarm holds; "
            f"the least that works is {_round_up(least):g}",
            "interference_budget",
            _round_up(least),
        )
    # A Pf below 1e-15 adds no throughput, so the rest of the margin goes to lowering Pm.
    if not shared and (false_alarms < _NO_FALSE_ALARMS).any():
        quiet = curve.at_false_alarm(np.full_like(low, _NO_FALSE_ALARMS))
        low = np.clip(quiet, low, high)
    return low, high


def negligible_miss(problem: Problem) -> Floats:
    """1e-7 of alpha or of epsilon / sum(c), whichever is less, and at least 1e-15."""
    share = (problem.interference_budget or np.inf) / (problem.cost.sum() or 1)
    return np.maximum(1e-7 * np.minimum(share, problem.max_miss), 1e-15)


def _round_up(value: float | Floats) -> float:
    """To four digits, with a margin, so that the value works as it is printed."""
    return float(Context(prec=4, rounding=ROUND_CEILING).create_decimal(float(value) * (1 + 1e-6)))


def _others_text(subbands: list[int]) -> str:
    if len(subbands) > _MOST_NAMED:
        return f", nor can {len(subbands)} others"
    named = "subband" + "s" * (len(subbands) > 1)
    return f", nor can {named} {', '.join(map(str, subbands))}" if subbands else ""


def _budget_text(least: float | Floats, budget: float) -> str:
    return f" with interference_budget {_round_up(least):g}" if least > budget else ""
