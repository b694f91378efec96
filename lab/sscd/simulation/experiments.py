"""The three experiments. Each yields the rows of its CSV, a curve at a time."""

import logging
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np
from matplotlib.ticker import MaxNLocator

from sscd.simulation.trials import Trials
from sscd_common.arrays import Floats
from sscd_common.errors import SscdError
from sscd_fusion.optimiser.methods import optimize
from sscd_fusion.optimiser.problem import Infeasible, Problem

Row: TypeAlias = dict[str, Any]

_log = logging.getLogger(__name__)

_ROC_FALSE_ALARMS = (1e-4, 3e-4, 1e-3, 3e-3, 0.01, 0.02, 0.05, 0.1, 0.2, 0.35, 0.5, 0.7, 0.9)
_NODE_COUNTS = (1, 2, 4, 8)
_SNR_FALSE_ALARM = 0.01


def budgets_for(problem: Problem) -> list[float]:
    """Round numbers, from the least budget that works to where it no longer binds."""
    problem = replace(problem, false_alarm=None)
    optimize(replace(problem, interference_budget=None))
    most = float(problem.cost @ problem.max_miss)
    if not most:
        raise SscdError("cost is 0 in every subband, so there is no interference to plot; raise it")
    least = most / 1000
    try:
        optimize(replace(problem, interference_budget=least))
    except Infeasible as error:
        least = error.nearest or least
    ticks = MaxNLocator(16, steps=[1, 2, 5, 10]).tick_values(least, most)
    budgets = {float(f"{tick:.12g}") for tick in ticks if tick >= least} or {least}
    own = problem.interference_budget
    return sorted(budgets | {own} if own and least <= own < most else budgets)


def throughput_rows(
    problem: Problem, method: str, budgets: list[float], trials: Trials
) -> Iterator[Row]:
    """A method that cannot keep max_false_alarm at any budget has it lifted, as a lone node has."""
    problem = replace(problem, false_alarm=None, interference_budget=None)
    lifted = method.startswith("node")
    try:
        optimize(problem, method)
    except SscdError as error:
        if method == "convex":
            _log.warning("convex is left out: %s", error)
            return
        lifted = True
    if lifted:
        problem = replace(problem, max_false_alarm=np.ones_like(problem.rate))
    for budget in budgets:
        try:
            design = optimize(replace(problem, interference_budget=budget), method)
        except SscdError:
            continue  # The curve starts where the method becomes feasible.
        free = 1 - trials.busy_share(problem, design, primary=False)
        missed = 1 - trials.busy_share(problem, design, primary=True)
        yield {
            "method": method,
            "interference_budget": budget,
            **_measured("throughput", design.throughput, trials.total(problem.rate, free)),
            **_measured("interference", design.interference, trials.total(problem.cost, missed)),
            "lower_bound": design.lower_bound,
            "max_false_alarm_lifted": int(lifted),
        }


def roc_rows(problem: Problem, method: str, trials: Trials) -> Iterator[Row]:
    """Detection against one false-alarm rate for all subbands, as a mean over those covered."""
    if method in ("convex", "uniform"):
        return
    covers = problem.covers[int(method[5:])] if method.startswith("node") else problem.covers.any(0)
    if not covers.any():
        return
    mean = np.full(covers.sum(), 1 / covers.sum())
    for false_alarm in _ROC_FALSE_ALARMS:
        fixed = Problem(
            model=problem.model,
            gains=problem.snr[:, covers],
            samples=problem.samples[:, covers],
            false_alarm=false_alarm,
        )
        design = optimize(fixed, method)
        alarms, found = (trials.busy_share(fixed, design, primary=on) for on in (False, True))
        yield {
            "method": method,
            **_measured("p_false_alarm", false_alarm, trials.total(mean, alarms)),
            **_measured("p_detection", 1 - design.p_miss.mean(), trials.total(mean, found)),
        }


def detection_rows(problem: Problem, trials: Trials) -> Iterator[Row]:
    """Detection against SNR, for nodes that all hear alike with the problem's median samples."""
    samples = float(np.median(problem.samples[problem.covers]))
    given = problem.false_alarm
    false_alarm = _SNR_FALSE_ALARM if given is None else float(np.median(given))
    snr_db: Floats = np.round(-5 * np.log10(samples)) + np.arange(-10.0, 14)
    for nodes in _NODE_COUNTS:
        gains = np.tile(10 ** (snr_db / 10), (nodes, 1))
        alike = Problem(model=problem.model, gains=gains, samples=samples, false_alarm=false_alarm)
        design = optimize(alike)
        found = trials.busy_share(alike, design, primary=True)
        for k, level_db in enumerate(snr_db):
            simulated = trials.total(np.ones(1), found[k : k + 1])
            yield {
                "nodes": nodes,
                "snr_db": level_db,
                **_measured("p_detection", 1 - design.p_miss[k], simulated),
                "samples": samples,
                "p_false_alarm": false_alarm,
            }


def _measured(name: str, predicted: float, simulated: tuple[float, float]) -> Row:
    return {name: predicted, f"{name}_simulated": simulated[0], f"{name}_error": simulated[1]}
