"""`sscd optimize`."""

import logging
from pathlib import Path
from typing import Annotated

import typer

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
    from sscd.design_text import design_json, design_table
    from sscd_fusion.design import methods
    from sscd_fusion.design.problem import Problem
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
