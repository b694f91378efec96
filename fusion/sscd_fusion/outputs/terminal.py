"""Occupancy in the terminal: a live screen on a terminal, and a line a second anywhere else."""

import io
import math
import sys
import threading
import time
from collections import deque
from collections.abc import Callable
from contextlib import ExitStack
from typing import Self, TextIO

import numpy as np
from rich.console import Console, RenderableType
from rich.live import Live

from sscd_common.cli.command import printable
from sscd_common.plan import Plan
from sscd_common.units import format_seconds
from sscd_fusion.centre.decision import Decision
from sscd_fusion.outputs import wording
from sscd_fusion.outputs.occupancy import LastKnown, Occupancy, adjacent_runs, free_ranges
from sscd_fusion.outputs.sensitivity import Sensitivity
from sscd_fusion.outputs.terminal_screen import Row, Scene, draw

_ROW_S = 0.5
_LINE_S = 1.0
_RETELL_S = 60.0
_MOST_ROWS = 100
_MOST_NAMED = 4


class TerminalView:
    """A sink for people. Pass `stderr=True` when standard output carries something else.

    `footer` gives text to show under the live screen; it is called from the drawing thread.
    """

    def __init__(self, *, stderr: bool = False, footer: Callable[[], str] | None = None) -> None:
        self._stream: TextIO = sys.stderr if stderr else sys.stdout
        self._console = Console(file=self._stream, highlight=False, markup=False, emoji=False)
        self._live = self._stream.isatty() and not self._console.is_dumb_terminal
        self._footer = footer
        self._stack = ExitStack()
        self._lock = threading.Lock()  # never held while writing, for a terminal can stall
        self._tally: _Tally | None = None
        self._ended = False
        self._told: tuple[str, float] = "", -math.inf

    def __enter__(self) -> Self:
        if isinstance(self._stream, io.TextIOWrapper):  # a name may not fit its encoding
            self._stream.reconfigure(errors="backslashreplace")
        if self._live:
            live = Live(
                console=self._console,
                get_renderable=self._screen,
                refresh_per_second=4,
                vertical_overflow="crop",
                redirect_stdout=False,
                redirect_stderr=sys.stderr.isatty(),
            )
            self._stack.enter_context(live)
        return self

    def __exit__(self, *exception: object) -> None:
        self._ended = True
        self._stack.close()
        if not self._live and self._tally and self._tally.row.slots and not self._tally.row_is_full:
            self._print(_line(self._tally))

    def write(self, decision: Decision) -> None:
        with self._lock:
            last = self._tally.decision if self._tally else None
            is_new = last is None or last.plan != decision.plan or last.slot > decision.slot
            if self._tally is None or is_new:
                self._tally = _Tally(decision, _ROW_S if self._live else _LINE_S)
            self._tally.add(decision)
        if not self._live and is_new:
            self._print(f"Sensing {wording.plan_text(decision.plan)}; times are UTC")
        if not self._live and self._tally.row_is_full:
            self._tell_sensitivity(self._tally.sensitivity)
            self._print(_line(self._tally))

    def _tell_sensitivity(self, text: str) -> None:
        told, told_s = self._told
        if text and text != told and time.monotonic() - told_s >= _RETELL_S:
            self._told = text, time.monotonic()
            self._print(text)

    def _print(self, line: str) -> None:
        print(line, file=self._stream, flush=True)

    def _screen(self) -> RenderableType:
        with self._lock:
            scene = self._tally.scene(self._ended) if self._tally else None
        footer = self._footer() if self._footer else ""
        return draw(scene, footer, self._console.options)


class _Tally:
    """The recent past in rows of a few slots each, so that no burst falls between two frames."""

    def __init__(self, first: Decision, row_s: float) -> None:
        self.plan: Plan = first.plan
        self.decision = first
        self.row = Occupancy(self.plan)
        self.row_start_ns = first.time_ns
        self.last = LastKnown(self.plan)
        self.sensitivity = ""
        """Of the last row in which anything was decided."""
        self._row_sensitivity = Sensitivity()
        self._total = Occupancy(self.plan)
        self._rows: deque[Row] = deque(maxlen=_MOST_ROWS)
        self._row_slots = max(1, round(row_s / self.plan.slot_s))
        self._arrived_s = time.monotonic()

    @property
    def row_is_full(self) -> bool:
        return self.row.slots >= self._row_slots

    def add(self, decision: Decision) -> None:
        if self.row_is_full:
            self._rows.appendleft(Row.of(self.row_start_ns, self.row))
            self.row, self.row_start_ns = Occupancy(self.plan), decision.time_ns
        for tally in (self.row, self._total, self.last):
            tally.add(decision)
        self._row_sensitivity.add([decision])
        if self.row_is_full:
            self.sensitivity = self._row_sensitivity.text() or self.sensitivity
            self._row_sensitivity = Sensitivity()
        self.decision, self._arrived_s = decision, time.monotonic()

    def scene(self, ended: bool) -> Scene:
        return Scene(
            decision=self.decision,
            rows=[Row.of(self.row_start_ns, self.row), *self._rows],
            state=self.last.state.copy(),
            snr_db=self.last.snr_db.copy(),
            age_s=self.last.age_s.copy(),
            duty=self._total.duty,
            sensitivity=self.sensitivity,
            silence_s=time.monotonic() - self._arrived_s,
            ended=ended,
        )


def _line(tally: _Tally) -> str:
    """What was busy during the row, with its share of the time, and what is free at its end."""
    plan, row, decision = tally.plan, tally.row, tally.decision
    when = wording.time_text(tally.row_start_ns)
    parts = [f"nodes: {printable(', '.join(decision.nodes)) or 'none'}"]
    parts += [
        f"{printable(node.name)}: {wording.health_text(node)}"
        for node in decision.health
        if not wording.is_well(node)
    ]
    unknown = row.unknown == row.slots
    if not unknown.all():
        duty = row.duty
        runs = sorted(adjacent_runs(plan, row.busy > 0), key=lambda run: -duty[run].max())
        busy = [
            f"{wording.run_text(plan, run)} {wording.percent(duty[run].max())}"
            for run in sorted(runs[:_MOST_NAMED], key=lambda run: run.start)
        ]
        if len(runs) > _MOST_NAMED:
            busy.append(f"{len(runs) - _MOST_NAMED} more")
        parts.append(f"busy: {', '.join(busy) or 'nothing'}")
    if free := free_ranges(decision):
        parts.append(f"widest free: {wording.span_text(*free[0])}")
    if unknown.any():
        text = f"unknown: {unknown.sum()} of {len(plan)}"
        ages_s = tally.last.age_s[unknown]
        if not np.isnan(ages_s).all():
            text += f", last decided up to {format_seconds(np.nanmax(ages_s))} ago"
        parts.append(text)
    return f"{when}  " + " | ".join(parts)
