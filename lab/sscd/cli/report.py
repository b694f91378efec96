"""`sscd report`."""

from typing import Annotated

import typer

from sscd.cli import stretch


def report(
    history: stretch.HistoryPath,
    output: Annotated[
        str, typer.Option("--output", "-o", metavar="PATH", help="The page; - is standard output.")
    ] = "report.html",
    start: stretch.From = None,
    to: stretch.To = None,
    last: stretch.Last = None,
) -> None:
    """Write one self-contained web page about a history."""
    from sscd_fusion.history.report import write_report

    with stretch.opened(history, start, to, last, output) as selection:
        write_report(selection, output)
