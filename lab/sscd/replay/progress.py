"""Shows how far a replay has come, on standard error."""

import logging
import math
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from sscd_common.plan import NS_PER_S
from sscd_common.units import format_seconds
from sscd_fusion.decision import Decision

_log = logging.getLogger(__name__)

_BAR_S = 0.1
_LINE_S = 10.0


@contextmanager
def progress(length_s: float) -> Iterator[Callable[[Decision], None]]:
    """A bar on a terminal, and a line now and then elsewhere. A pipe's length is infinite."""
    total_s = length_s if length_s < math.inf else None

    def text(done_s: float) -> str:
        total = f" of {format_seconds(total_s)}" if total_s else ""
        return f"Replayed {format_seconds(done_s)}{total}"

    if not sys.stderr.isatty():
        yield _now_and_then(lambda done_s: _log.info("%s", text(done_s)), _LINE_S)
        return

    from rich.console import Console
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
        task = bar.add_task("Replaying", total=total_s)
        yield _now_and_then(
            lambda done_s: bar.update(task, completed=done_s, description=text(done_s)), _BAR_S
        )


def _now_and_then(show: Callable[[float], None], every_s: float) -> Callable[[Decision], None]:
    due_s = time.monotonic() + every_s
    first_ns: int | None = None

    def update(decision: Decision) -> None:
        nonlocal due_s, first_ns
        if first_ns is None:
            first_ns = decision.time_ns
        if (now_s := time.monotonic()) >= due_s:
            due_s = now_s + every_s
            show((decision.time_ns - first_ns) / NS_PER_S)

    return update
