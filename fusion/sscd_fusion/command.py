"""The flags of `sscd-fusion`, and how they become a running centre."""

import logging
import os
import signal
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Annotated

import typer

from sscd_common.errors import SscdError
from sscd_common.keys import CENTRE_FILE
from sscd_common.units import parse_seconds
from sscd_fusion.dashboard.launch import close_dashboard, open_dashboard
from sscd_fusion.history import HistoryWriter
from sscd_fusion.jsonl import JsonlWriter
from sscd_fusion.service import Service, Sink
from sscd_fusion.service.access import local_address
from sscd_fusion.service.journal import logging_aside
from sscd_fusion.settings import Config, load_config
from sscd_fusion.terminal import TerminalView
from sscd_fusion.wording import counted

_JSONL = "JSON Lines output"

logger = logging.getLogger(__name__)


def fusion(
    config: Annotated[
        Path,
        typer.Option(metavar="lab.yaml", help="The configuration; `sscd init` writes one."),
    ] = Path("lab.yaml"),
    headless: Annotated[
        bool, typer.Option("--headless", help="Use the terminal, and open no dashboard.")
    ] = False,
    jsonl: Annotated[
        str | None,
        typer.Option(metavar="PATH", help="Write decisions as JSON Lines; - is standard output."),
    ] = None,
    duration: Annotated[
        str | None, typer.Option(metavar="T", help="Stop after this long, such as 30s or 5m.")
    ] = None,
) -> None:
    """Run the fusion centre: give nodes the plan, fuse their reports and publish decisions."""
    with suppress(KeyboardInterrupt):  # the usual way to end
        signal.pthread_sigmask(signal.SIG_SETMASK, ())
        _serve(config, headless, jsonl, duration)


def _serve(path: Path, headless: bool, jsonl: str | None, duration: str | None) -> None:
    duration_s = None if duration is None else parse_seconds(duration, "--duration")
    if duration_s is not None and duration_s <= 0:
        raise SscdError(f"--duration is {duration}; give a time above 0, such as 30s")
    config = load_config(path)
    if jsonl not in (None, "-") and os.path.realpath(jsonl or "") == os.path.realpath(path):
        raise SscdError(f"--jsonl {jsonl} would overwrite the configuration; name another file")
    with logging_aside(), ExitStack() as stack:
        try:
            service = stack.enter_context(Service(config))
        except SscdError as error:
            raise SscdError(f"{path}: {error}") from None
        logger.info(
            "nodes connect to %s; decisions are published on %s%s",
            config.listen,
            config.publish,
            "; both need a key" if config.keys else "",
        )
        windowed = not headless and _open_window(config, stack)
        with suppress(KeyboardInterrupt):
            service.run(_sinks(config, jsonl, terminal=not windowed), duration_s)
    if lost := service.lost.get(_JSONL):
        raise SscdError(
            f"--jsonl {jsonl} lacks {counted(lost, 'decision')}, which could not be written; "
            "make room on the disk, or read the output faster"
        )


def _sinks(config: Config, jsonl: str | None, terminal: bool) -> dict[str, Sink]:
    sinks: dict[str, Sink] = {}
    # First, so that a history that is refused has not cost the user an old --jsonl file.
    if config.history:
        sinks["history"] = HistoryWriter(config.history)
    if jsonl is not None:
        sinks[_JSONL] = JsonlWriter(jsonl)
    if terminal:
        sinks["terminal view"] = TerminalView(stderr=jsonl == "-")
    return sinks


def _open_window(config: Config, stack: ExitStack) -> bool:
    arguments = ["--connect", local_address(config.publish)]
    if config.keys:
        arguments += ["--key", str(config.keys / CENTRE_FILE)]
    window = open_dashboard(arguments)
    if isinstance(window, str):
        logger.info("using the terminal, not the dashboard: %s", window)
        return False
    stack.callback(close_dashboard, window)
    logger.info("the dashboard is open; closing it does not stop the centre, and Ctrl-C does")
    return True
