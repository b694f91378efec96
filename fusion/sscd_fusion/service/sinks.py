"""Where a live centre's decisions go: files, and the dashboard or else the terminal."""

import logging
from collections.abc import Callable
from contextlib import ExitStack

from sscd_common.wire.keys import CENTRE_FILE
from sscd_fusion.dashboard.launch import close_dashboard, open_dashboard
from sscd_fusion.history import HistoryWriter
from sscd_fusion.outputs.jsonl import JsonlWriter
from sscd_fusion.outputs.terminal import TerminalView
from sscd_fusion.service.access import local_address
from sscd_fusion.service.outlet import HISTORY, JSONL, Sink
from sscd_fusion.settings import Config

logger = logging.getLogger(__name__)


def open_sinks(
    config: Config,
    jsonl: str | None,
    headless: bool,
    stack: ExitStack,
    footer: Callable[[], str] | None = None,
) -> dict[str, Sink]:
    """The sinks for `Service.run`. A dashboard is opened now, and closed with `stack`."""
    sinks: dict[str, Sink] = {}
    # First, so that a history that is refused has not cost the user an old --jsonl file.
    if config.history:
        sinks[HISTORY] = HistoryWriter(config.history)
    if jsonl is not None:
        sinks[JSONL] = JsonlWriter(jsonl)
    if headless or not _open_window(config, stack):
        sinks["terminal view"] = TerminalView(stderr=jsonl == "-", footer=footer)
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
