"""`sscd demo`."""

from pathlib import Path
from typing import Annotated

import typer

from sscd_common.errors import SscdError
from sscd_common.units import parse_seconds


def demo(
    duration: Annotated[
        str, typer.Option(metavar="T", help="How long to sense, such as 30s or 5m.")
    ] = "30s",
    headless: Annotated[
        bool, typer.Option("--headless", help="Use the terminal, and open no dashboard.")
    ] = False,
    jsonl: Annotated[
        str | None, typer.Option(metavar="PATH", help="Write JSON Lines; - is standard output.")
    ] = None,
    history: Annotated[
        Path | None, typer.Option(metavar="PATH", help="Add the decisions to a history.")
    ] = None,
) -> None:
    """Run a centre and three nodes on simulated radios, and score them against the truth."""
    from sscd.demo.run import run_demo

    duration_s = parse_seconds(duration, "--duration")
    if duration_s <= 0:
        raise SscdError(f"--duration is {duration}; give a time above 0, such as 30s")
    run_demo(duration_s, headless, jsonl, history)
