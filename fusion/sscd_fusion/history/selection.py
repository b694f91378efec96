"""The part of a history that an export or a report is about."""

import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

from sscd_common.errors import SscdError
from sscd_fusion.history.block import Block
from sscd_fusion.history.reader import History, Run
from sscd_fusion.history.times import time_range
from sscd_fusion.wording import times_text


@dataclass
class Selection:
    """Runs cut down to the slots that begin in a range of time. Reading them reports progress."""

    history: History
    runs: list[Run]
    on_progress: Callable[[float], None] = lambda share: None
    _read_ns: int = 0

    def blocks(self, run: Run) -> Iterator[tuple[Block, slice]]:
        total_ns = sum(run.stop_ns - run.start_ns for run in self.runs)
        for block, part in self.history.blocks(run, run.start_ns, run.last_ns + 1):
            yield block, part
            read_ns = self._read_ns + int(block.times_ns[part][-1]) - run.start_ns
            self.on_progress(read_ns / total_ns)
        self._read_ns += run.stop_ns - run.start_ns


def select(
    history: History, start: str | None = None, stop: str | None = None, last: str | None = None
) -> Selection:
    """From the flags `--from`, `--to` and `--last`. A range with nothing in it is an error."""
    runs = history.runs()
    if not runs:
        raise SscdError(f"{history.path} holds no decisions yet; let the centre run for a while")
    first_ns, end_ns = min(run.start_ns for run in runs), max(run.stop_ns for run in runs)
    start_ns, stop_ns = time_range(start, stop, last, (first_ns, end_ns), time.time_ns())
    start_ns, stop_ns = (min(max(ns, first_ns), end_ns) for ns in (start_ns, stop_ns))
    chosen = [part for run in runs if (part := _within(history, run, start_ns, stop_ns))]
    if not chosen:
        raise SscdError(
            f"{history.path} has no slot in the time asked for; it runs from "
            f"{times_text(first_ns, end_ns)} UTC. "
            "Times are UTC unless they end in an offset, such as +01:00, or in 'local'"
        )
    return Selection(history, chosen)


def _within(history: History, run: Run, start_ns: int, stop_ns: int) -> Run | None:
    if start_ns <= run.start_ns and run.last_ns < stop_ns:
        return run
    first = next(history.blocks(run, start_ns, stop_ns), None)
    last = history.block_before(run, min(stop_ns, run.last_ns + 1)) if first else None
    if first is None or last is None:
        return None
    block, part = first
    last_ns = last.times_ns[last.times_ns < stop_ns][-1]
    return replace(run, start_ns=int(block.times_ns[part][0]), last_ns=int(last_ns))
