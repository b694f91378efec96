"""Sends a replay's decisions to the files, the progress bar, the summary and the dashboard."""

import itertools
import logging
import math
import os
import shutil
import sys
import tempfile
import time
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from sscd.replay.layout import Layout
from sscd.replay.summary import Summary
from sscd_common.errors import SscdError
from sscd_common.plan import NS_PER_S
from sscd_common.units import format_seconds
from sscd_fusion.centre.decision import Decision
from sscd_fusion.outputs.files import Output
from sscd_fusion.outputs.jsonl import JsonlWriter
from sscd_fusion.settings import HistorySettings

_log = logging.getLogger(__name__)


_STDOUT = ("-", "/dev/stdout")

_BAR_S = 0.1
_LINE_S = 10.0


@dataclass(frozen=True)
class Outputs:
    jsonl: str | None = None
    history: Path | None = None
    show: bool = False

    def check(self, paths: Iterable[str | Path]) -> None:
        """Refuse an output that would destroy an input."""
        if str(self.history) == "-":
            raise SscdError(
                "--history is a database, and cannot go to standard output; name a file"
            )
        inputs = [Path(path) for path in paths]
        jsonl = Path(self.jsonl) if self.jsonl and self.jsonl != "-" else None
        for flag, output in (("--jsonl", jsonl), ("--history", self.history)):
            if output and any(_same_file(output, path) for path in inputs):
                raise SscdError(f"{flag} {output} would overwrite an input; name another file")
        if jsonl and self.history and os.path.realpath(jsonl) == os.path.realpath(self.history):
            raise SscdError(f"--jsonl and --history are both {jsonl}; give each a file of its own")
        if jsonl:
            Output(jsonl).check()

    def write(self, layout: Layout, decisions: Generator[Decision]) -> None:
        """Run the replay to its end. If it is interrupted, the summary covers what was done."""
        with ExitStack() as stack:
            history = self.history
            if self.show and not history:
                history = Path(stack.enter_context(tempfile.TemporaryDirectory()), "replay.db")
            summary = Summary(layout)
            try:
                with closing(decisions):
                    # A replay that cannot start must leave earlier results as they are.
                    first = list(itertools.islice(decisions, 1))
                    with self._sinks(layout, history) as sinks:
                        for decision in itertools.chain(first, decisions):
                            summary.add(decision)
                            for sink in sinks:
                                sink(decision)
            except KeyboardInterrupt:
                _log.info("stopped before the end")
                if summary.started:
                    self._print(summary)
                raise
            self._print(summary)
            if self.show and history:
                _show(history)

    @contextmanager
    def _sinks(
        self, layout: Layout, history: Path | None
    ) -> Iterator[Sequence[Callable[[Decision], None]]]:
        with ExitStack() as stack:
            sinks: list[Callable[[Decision], None]] = []
            if history:
                from sscd_fusion.history import HistoryWriter

                writer = HistoryWriter(HistorySettings(history), live=False)
                sinks.append(stack.enter_context(writer).write)
            if self.jsonl is not None:
                write = stack.enter_context(JsonlWriter(self.jsonl)).write
                sinks.append(_while_read(write) if history else write)
            # A bar would be torn apart by JSON Lines on the same terminal.
            if not (self.jsonl in _STDOUT and sys.stdout.isatty()):
                sinks.append(stack.enter_context(progress(layout.length_s)))
            yield sinks

    def _print(self, summary: Summary) -> None:
        stream = sys.stderr if self.jsonl in _STDOUT else sys.stdout
        text = summary.text(shutil.get_terminal_size().columns if stream.isatty() else sys.maxsize)
        if stream is sys.stderr:
            print(text, file=stream)
            return
        with Output("-") as output:
            output.write(f"{text}\n".encode())


def _while_read(write: Callable[[Decision], None]) -> Callable[[Decision], None]:
    """A closed pipe would end the replay, and leave its history unfinished."""
    reader_left = False

    def guarded(decision: Decision) -> None:
        nonlocal reader_left
        try:
            if not reader_left:
                write(decision)
        except BrokenPipeError:
            reader_left = True
            _log.warning("the reader of --jsonl has gone; the replay goes on for the history")

    return guarded


def _same_file(output: Path, source: Path) -> bool:
    with suppress(OSError):
        status = os.fstat(0) if str(source) == "-" else source.stat()
        return output.is_file() and os.path.samestat(output.stat(), status)
    return False


def _show(history: Path) -> None:
    from sscd_fusion.dashboard.launch import close_dashboard, open_dashboard

    window = open_dashboard([str(history.absolute())])
    if isinstance(window, str):
        _log.warning("--show opens no window, as %s", window)
        return
    _log.info("close the dashboard, or press Ctrl-C, to end")
    try:
        with suppress(KeyboardInterrupt):
            window.wait()
    finally:
        close_dashboard(window)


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
