"""The `sscd-dashboard` command."""

import logging
import sys
from pathlib import Path
from typing import Annotated

import typer

from sscd_common.errors import SscdError
from sscd_common.wire.messages import DEFAULT_PUBLISH
from sscd_fusion.dashboard.launch import close_dashboard, open_dashboard
from sscd_fusion.history import History
from sscd_fusion.outputs.client import Client

logger = logging.getLogger(__name__)

HistoryPath = Annotated[
    Path | None, typer.Argument(metavar="[HISTORY]", help="A history to open in place of a centre.")
]
Connect = Annotated[
    str | None,
    typer.Option(
        metavar="ENDPOINT", help=f"The centre's `publish` address.  [default: {DEFAULT_PUBLISH}]"
    ),
]
Key = Annotated[
    Path | None, typer.Option(metavar="FILE", help="From `sscd keygen`, if the centre uses keys.")
]


def dashboard(history: HistoryPath = None, connect: Connect = None, key: Key = None) -> None:
    """Watch a running centre, or look through a history."""
    # Bad input is told here first, whether or not there is a display.
    if history is None:
        Client(connect or DEFAULT_PUBLISH, key).close()
        arguments = [f"--connect={connect or DEFAULT_PUBLISH}", *([f"--key={key}"] if key else [])]
    elif connect or key:
        raise SscdError("a history needs neither --connect nor --key; give one or the other")
    else:
        with History(history):
            arguments = ["--", str(history)]
    window = open_dashboard(arguments)
    if isinstance(window, str):
        if history is not None or not sys.stdout.isatty():
            other_way = "`sscd report` needs none" if history else "a terminal would do"
            raise SscdError(f"no window, as {window} ({other_way})")
        logger.warning("no window, as %s", window)
        _watch_in_terminal(connect or DEFAULT_PUBLISH, key)
        return
    try:
        if status := window.wait():
            logger.error("the window ended with status %d", status)
            raise typer.Exit(1)
    finally:
        close_dashboard(window)


def _watch_in_terminal(endpoint: str, key: Path | None) -> None:
    from sscd_fusion.outputs.terminal import TerminalView

    with (
        Client(endpoint, key) as client,
        TerminalView(footer=lambda: client.problem or "") as view,
    ):
        for decision in client:
            view.write(decision)
