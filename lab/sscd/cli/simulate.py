"""`sscd simulate`."""

from pathlib import Path
from typing import Annotated

import typer


def simulate(
    path: Annotated[
        Path | None,
        typer.Argument(
            metavar="[PROBLEM.yaml]",
            help="A problem as for sscd optimize. Without one, the paper's example.",
        ),
    ] = None,
    output: Annotated[
        Path,
        typer.Option(
            "--output",
            "-o",
            metavar="FOLDER",
            help="Gets throughput, roc and detection, each as .png and .csv. "
            "With -, the throughput CSV alone goes to standard output.",
        ),
    ] = Path("simulation"),
    model: Annotated[
        str | None, typer.Option(metavar="paper|iq", help="In place of the problem's model.")
    ] = None,
    trials: Annotated[
        int | None,
        typer.Option(
            min=1, metavar="N", help="Slots for each point: 10000, or fewer in a large problem."
        ),
    ] = None,
    seed: Annotated[int, typer.Option(min=0, metavar="N", help="For the random draws.")] = 0,
) -> None:
    """Plot throughput against the interference budget, ROC curves, and detection against SNR."""
    from sscd.simulation.run import run_simulation

    run_simulation(path, output, model, trials, seed)
