"""Shows how far a replay has come, on standard error."""

import logging
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from sscd_common.units import format_seconds
from sscd_fusion.decision import Decision

_log = logging.getLogger(__name__)

_BAR_S = 0.1
_LINE_S = 10.0


@contextmanager
def progress(slots: range | None, slot_s: float) -> Iterator[Callable[[Decision], None]]:
    """A bar on a terminal, and a line now and then elsewhere. `slots` is None for a pipe."""
    first = slots.start if slots else 0
    total = f" of {format_seconds(len(slots) * slot_s)}" if slots else ""

    def throttled(show: Callable[[int, str], None], every_s: float) -> Callable[[Decision], None]:
        due_s = time.monotonic() + every_s

        def update(decision: Decision) -> None:
            nonlocal due_s
            if (now_s := time.monotonic()) >= due_s:
                due_s = now_s + every_s
                done = decision.slot + 1 - first
                show(done, format_seconds(done * slot_s) + total)

        return update

    if not sys.stderr.isatty():
        yield throttled(lambda _, text: _log.info("replayed %s", text), _LINE_S)
        return

    from rich.console import Console
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
        task = bar.add_task("Replaying", total=len(slots) if slots else None)
        yield throttled(
            lambda done, text: bar.update(task, completed=done, description=f"Replayed {text}"),
            _BAR_S,
        )
