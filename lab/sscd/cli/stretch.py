"""What `sscd export` and `sscd report` share: choosing a stretch of a history, and progress."""

from __future__ import annotations

import logging
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from sscd_fusion.history.selection import Selection

logger = logging.getLogger(__name__)

_LINE_S = 3.0

HistoryPath = Annotated[
    Path, typer.Argument(metavar="HISTORY", help="From `history:` or `sscd replay --history`.")
]
From = Annotated[
    str | None,
    typer.Option(
        "--from",
        metavar="TIME",
        help="Such as 10:30, '2026-01-05 10:30', yesterday, '2h ago', +30s from the history's "
        "start or -5m from its end. UTC, unless followed by an offset or by 'local'.",
    ),
]
To = Annotated[
    str | None,
    typer.Option(metavar="TIME", help="Stop before this time, or at the end of this date."),
]
Last = Annotated[
    str | None, typer.Option(metavar="T", help="Only this much at the end, such as 10m.")
]


@contextmanager
def opened(
    path: Path, start: str | None, stop: str | None, last: str | None, output: str
) -> Iterator[Selection]:
    """Reading it shows a bar on a terminal, and a line now and then elsewhere."""
    from rich.console import Console
    from rich.progress import Progress

    from sscd_fusion.history import History
    from sscd_fusion.history.selection import select
    from sscd_fusion.outputs.wording import times_text

    # On a terminal that also takes the output, a bar would be drawn all through it.
    has_bar = sys.stderr.isatty() and not (sys.stdout.isatty() and output == "-")
    bar = Progress(console=Console(stderr=True), transient=True, redirect_stdout=False)
    task = bar.add_task("Reading the history", total=1)
    due_s = time.monotonic() + _LINE_S

    def show(share: float) -> None:
        nonlocal due_s
        bar.update(task, completed=share)
        if not sys.stderr.isatty() and time.monotonic() >= due_s:
            due_s = time.monotonic() + _LINE_S
            logger.info("read %.0f%% of the history", 100 * share)

    with History(path) as history:
        selection = select(history, start, stop, last)
        selection.on_progress = show
        with bar if has_bar else nullcontext():
            yield selection
    if output != "-":
        start_ns = min(run.start_ns for run in selection.runs)
        stop_ns = max(run.stop_ns for run in selection.runs)
        logger.info("wrote %s: %s UTC", output, times_text(start_ns, stop_ns))
