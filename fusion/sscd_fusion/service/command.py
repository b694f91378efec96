"""The flags of `sscd-fusion`, and how they become a running centre."""

import logging
import os
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Annotated

import typer

from sscd_common.errors import SscdError
from sscd_common.units import parse_seconds
from sscd_fusion.outputs.wording import counted
from sscd_fusion.service import Service
from sscd_fusion.service.journal import logging_aside
from sscd_fusion.service.outlet import HISTORY, JSONL
from sscd_fusion.service.sinks import open_sinks
from sscd_fusion.settings import load_config

logger = logging.getLogger(__name__)


def fusion(
    path: Annotated[
        Path,
        typer.Option("--config", metavar="lab.yaml", help="From `sscd init`, or your own."),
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
        sinks = open_sinks(config, jsonl, headless, stack)
        with suppress(KeyboardInterrupt):  # the usual way to end
            service.run(sinks, duration_s)
    faults = []
    if config.history and (lost := service.lost.get(HISTORY)):
        faults.append(
            f"the history {config.history.path} lacks {counted(lost, 'decision')}, which could "
            "not be stored; make room on the disk, or see the warnings above"
        )
    if lost := service.lost.get(JSONL):
        faults.append(
            f"--jsonl {jsonl} lacks {counted(lost, 'decision')}, which could not be written; "
            "make room on the disk, or read the output faster"
        )
    if faults:
        raise SscdError("\n".join(faults))
