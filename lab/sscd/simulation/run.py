"""What `sscd simulate` does: runs the experiments and writes their files."""

import csv
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryFile
from typing import TextIO, cast

import numpy as np
from rich.console import Console
from rich.progress import track

from sscd.simulation import experiments, plots
from sscd.simulation.example import paper_example
from sscd.simulation.experiments import Row
from sscd.simulation.trials import Trials, default_trials
from sscd_common.cli.command import printable
from sscd_common.errors import SscdError
from sscd_fusion.optimiser.methods import methods_for
from sscd_fusion.optimiser.problem import Model, Problem
from sscd_fusion.settings import load_problem, problem_errors


def run_simulation(
    path: Path | None, folder: Path, model: str | None, count: int | None, seed: int
) -> None:
    problem = paper_example()
    if path is not None:
        arguments = load_problem(path)
        with problem_errors(path):
            problem = Problem(**arguments)
    if model is not None:
        problem = replace(problem, model=cast(Model, model))
    with nullcontext() if path is None else problem_errors(path):
        budgets = experiments.budgets_for(problem)
    to_stdout = str(folder) == "-"
    if not to_stdout:
        # Found out now, and not after the work.
        with _writing(folder):
            folder.mkdir(parents=True, exist_ok=True)
            TemporaryFile(dir=folder).close()

    trials = Trials(count or default_trials(problem), np.random.default_rng(seed))
    throughput: list[Row] = []
    roc: list[Row] = []
    console = Console(stderr=True)
    for method in track(
        methods_for(problem),
        "Simulating",
        console=console,
        transient=True,
        disable=not console.is_terminal,
    ):
        throughput += experiments.throughput_rows(problem, method, budgets, trials)
        roc += experiments.roc_rows(problem, method, trials)
    if to_stdout:
        _write_csv(sys.stdout, throughput)
        return

    detection = list(experiments.detection_rows(problem, trials))
    for name, rows, draw in (
        ("throughput", throughput, plots.throughput_figure),
        ("roc", roc, plots.roc_figure),
        ("detection", detection, plots.detection_figure),
    ):
        table, picture = folder / f"{name}.csv", folder / f"{name}.png"
        with _writing(table), table.open("w", newline="", encoding="utf-8") as file:
            _write_csv(file, rows)
        with _writing(picture):
            draw(rows, problem.model).savefig(picture)
        print(printable(f"wrote {picture} and {table}"))


@contextmanager
def _writing(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise SscdError(
            f"{path}: cannot write there ({error.strerror}); give --output a folder that you can "
            "write to"
        ) from None


def _write_csv(file: TextIO, rows: Sequence[Row]) -> None:
    writer = csv.writer(file, lineterminator="\n")
    writer.writerow(rows[0])
    for row in rows:
        writer.writerow(f"{v:.8g}" if isinstance(v, float) else v for v in row.values())
    file.flush()
