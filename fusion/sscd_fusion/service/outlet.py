"""Feeds a sink from a thread of its own, so that no sink can delay a decision."""

from __future__ import annotations

import math
import threading
import time
from collections import deque
from dataclasses import dataclass, replace
from typing import Any, Protocol, Self

from sscd_common.cli.process import OUTPUT_THREAD
from sscd_common.errors import SscdError
from sscd_fusion.centre.decision import Decision
from sscd_fusion.service.journal import Complaints

MAX_QUEUED_BYTES = 64 << 20
HISTORY, JSONL = "history", "JSON Lines output"
RECORDS = (HISTORY, JSONL)
"""The names of the sinks that keep decisions, where the others only show them."""

_BLOCKED_S = 5.0
_HURRIED_S = 2.0
_NAP_S = 0.02


class Sink(Protocol):
    """Entered on the caller's thread, then written to and left on another."""

    def __enter__(self) -> object: ...

    def __exit__(self, kind: Any, error: Any, trace: Any, /) -> object: ...

    def write(self, decision: Decision, /) -> None: ...


@dataclass(frozen=True)
class _RepeatedDecision:
    """`count` slots from the decision's onwards, all decided alike. A stall of any length fits."""

    decision: Decision
    count: int

    @property
    def size(self) -> int:
        return 2000 + 5 * self.decision.level.nbytes + 3 * self.decision.node_levels.nbytes


class Outlet:
    """When the queue is full, new decisions are dropped. `lost` counts all that are not written."""

    def __init__(self, name: str, sink: Sink) -> None:
        self.name = name
        self.reader_left = False
        """The sink wrote to a pipe that has been closed, as `head` does."""
        self._sink = sink
        self._change = threading.Condition()
        self._queue: deque[_RepeatedDecision] = deque()
        self._queued_bytes = 0
        self._waiting = self._dropped = self._failed = 0
        self._moved_s = time.monotonic()
        self._closing = False
        self._crash: Exception | None = None
        self._complaints, self._write_complaints = Complaints(), Complaints()
        self._thread = threading.Thread(target=self._run, name=OUTPUT_THREAD + name, daemon=True)

    @property
    def lost(self) -> int:
        own: int = getattr(self._sink, "dropped", 0)  # a history has a queue of its own
        return self._dropped + self._failed + own

    def __enter__(self) -> Self:
        self._sink.__enter__()
        self._thread.start()
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        """Wait while the sink makes headway, but not for long if the user has asked for the end."""
        with self._change:
            self._closing = True
            self._moved_s = time.monotonic()
            self._change.notify()
        limit_s = time.monotonic() + _HURRIED_S if kind else math.inf
        while self._thread.is_alive() and time.monotonic() < min(
            limit_s, self._moved_s + _BLOCKED_S
        ):
            self._thread.join(0.05)
        if not self.reader_left:
            self._dropped += self._waiting
        if self._crash and not kind:
            raise self._crash

    def put(self, decision: Decision, count: int = 1) -> None:
        if self._crash:
            raise self._crash
        if self.reader_left:
            return
        run = _RepeatedDecision(decision, count)
        with self._change:
            if not self._waiting:
                self._moved_s = time.monotonic()
            if fits := not self._queue or self._queued_bytes + run.size <= MAX_QUEUED_BYTES:
                self._queue.append(run)
                self._queued_bytes += run.size
                self._waiting += count
                self._change.notify()
        if not fits:
            self._dropped += count
            self._complaints.warn(
                "full", f"the {self.name} cannot keep up, and is losing decisions; sensing goes on"
            )
        elif time.monotonic() - self._moved_s > _BLOCKED_S:
            self._complaints.warn(
                "blocked", f"the {self.name} is blocked; sensing goes on, and decisions are queued"
            )

    def _run(self) -> None:
        try:
            try:
                while run := self._next():
                    self._write(run)
            finally:
                self._sink.__exit__(None, None, None)
        except BrokenPipeError:
            self.reader_left = True
        except Exception as error:  # raised again on the thread that can end the service
            self._crash = error

    def _next(self) -> _RepeatedDecision | None:
        if not self._queue:
            time.sleep(_NAP_S)  # waking for each of many short slots costs more than writing it
        with self._change:
            self._change.wait_for(lambda: self._queue or self._closing)
            if not self._queue:
                return None
            run = self._queue.popleft()
            self._queued_bytes -= run.size
            return run

    def _write(self, run: _RepeatedDecision) -> None:
        decision = run.decision
        for step in range(run.count):
            if step:
                time_ns = decision.time_ns + decision.plan.slot_ns
                decision = replace(decision, slot=decision.slot + 1, time_ns=time_ns)
            try:
                self._sink.write(decision)
            except BrokenPipeError:
                raise
            except (SscdError, OSError) as error:
                self._failed += 1
                self._write_complaints.warn(
                    "write", f"the {self.name} is losing decisions, and sensing goes on: {error}"
                )
            with self._change:
                self._waiting -= 1
                self._moved_s = time.monotonic()
