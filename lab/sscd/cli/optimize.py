"""`sscd optimize`, and a design as it prints it."""

import json
import logging
from collections.abc import Iterable
from pathlib import Path
from typing import Annotated

import typer

from sscd_fusion.optimiser.problem import Design, Problem

_log = logging.getLogger(__name__)


def optimize(
    path: Annotated[
        Path,
        typer.Argument(
            metavar="PROBLEM.yaml",
            help="Has gains (a row for each node) and samples, and may have model, noise_power, "
            "rate, cost, max_miss, max_false_alarm, interference_budget or false_alarm.",
        ),
    ],
    method: Annotated[
        str,
        typer.Option(
            metavar="M",
            help="exact (the optimum), convex (the paper's P2), equal (equal weights), uniform "
            "(one threshold), node:N (node N alone, from 0), or a vote: or, and, majority.",
        ),
    ] = "exact",
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object.")] = False,
) -> None:
    """Choose weights and thresholds for a problem with known gains."""
    from sscd_fusion.optimiser import methods
    from sscd_fusion.settings import load_problem, problem_errors

    arguments = load_problem(path)
    with problem_errors(path):
        problem = Problem(**arguments)
    methods.check_method(problem, method)
    with problem_errors(path):
        design = methods.optimize(problem, method)
    print(design_json(design) if as_json else design_table(problem, design), flush=True)
    for note in design.notes:
        _log.info(note)


def design_json(design: Design) -> str:
    record = {
        "throughput": design.throughput,
        "upper_bound": design.upper_bound,
        "interference": design.interference,
        "weights": design.weights.tolist(),
        "thresholds": design.thresholds.tolist(),
        "p_false_alarm": design.p_false_alarm.tolist(),
        "p_miss": design.p_miss.tolist(),
    }
    if design.lower_bound is not None:
        record["lower_bound"] = design.lower_bound
    if design.node_thresholds is not None:
        record["node_thresholds"] = design.node_thresholds.tolist()
    return json.dumps(record, allow_nan=False)


def design_table(problem: Problem, design: Design) -> str:
    """A row for each subband, then the totals, which stay on screen under a long table."""
    columns = [
        _column("subband", range(len(design.thresholds)), "d"),
        _column("false alarm", design.p_false_alarm, "#.4g"),
        _column("miss", design.p_miss, "#.4g"),
    ]
    if design.node_thresholds is None:
        columns.append(_column("threshold", design.thresholds, "#.7g"))
        columns += [_column(f"weight {n}", row, "#.4g") for n, row in enumerate(design.weights)]
    else:
        columns.append(_column("votes needed", design.thresholds + 0.5, ".0f"))
        for n, row in enumerate(design.node_thresholds):
            columns.append(_column(f"threshold {n}", row, "#.7g"))
    rows = ["  ".join(row) for row in zip(*columns, strict=True)]
    totals = [f"{name:<14}{text}" for name, text in _totals(problem, design).items()]
    return "\n".join([*rows, "", *totals])


def _column(title: str, values: Iterable[float], style: str) -> list[str]:
    cells = [title, *(format(value, style) for value in values)]
    width = max(map(len, cells))
    return [cell.rjust(width) for cell in cells]


def _totals(problem: Problem, design: Design) -> dict[str, str]:
    totals = {
        "method": f"{design.method}, under model {problem.model}",
        "throughput": f"{design.throughput:.6g} of {problem.rate.sum():.6g}",
    }
    if bound := design.upper_bound:
        gap = 1 - design.throughput / bound
        totals["upper bound"] = f"{bound:.6g} (gap {gap:.3%})"
    if design.lower_bound is not None:
        totals["lower bound"] = f"{design.lower_bound:.6g} (what P2 claims for its design)"
    totals["interference"] = f"{design.interference:.6g}"
    if problem.interference_budget is not None and problem.false_alarm is None:
        totals["interference"] += f" of {problem.interference_budget:.6g} allowed"
    return totals
