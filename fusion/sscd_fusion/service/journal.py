"""Logs that say a thing once, and that cannot hold up a decision."""

from __future__ import annotations

import logging
import queue
import threading
import time
from collections.abc import Hashable, Iterator
from contextlib import contextmanager, suppress
from logging.handlers import QueueHandler

from sscd_common.cli.process import OUTPUT_THREAD
from sscd_fusion.centre.decision import Decision

_QUIET_S = 60.0
_MAX_SUBJECTS = 500
_MAX_QUEUED = 1000
_CALM_S, _CALM_SLOTS = 10.0, 20
_LATE = "late; if its link is slow, raise `deadline`"

logger = logging.getLogger(__name__)


class Complaints:
    """Warns of each subject once, and again only after a minute in which it did not recur."""

    def __init__(self) -> None:
        self._last_s: dict[Hashable, float] = {}

    def warn(self, subject: Hashable, text: str) -> None:
        now_s = time.monotonic()
        # Oldest first, because a subject that recurs is put back at the end.
        while self._last_s and now_s - next(iter(self._last_s.values())) > _QUIET_S:
            del self._last_s[next(iter(self._last_s))]
        if self._last_s.pop(subject, None) is None:
            if len(self._last_s) >= _MAX_SUBJECTS:
                return
            logger.warning("%s", text)
        self._last_s[subject] = now_s


class Conditions:
    """Logs the notices and the nodes' faults in decisions as they begin and end.

    One that comes and goes, as clipping does, has ended only after a calm spell.
    """

    def __init__(self, slot_s: float) -> None:
        self._calm_slots = max(_CALM_SLOTS, round(_CALM_S / slot_s))
        self._last_slot: dict[tuple[str | None, str], int] = {}
        self._down: dict[str, tuple[str, ...]] = {}

    def follow(self, decision: Decision) -> None:
        down = {node.name: node.faults for node in decision.health if node.state == "down"}
        for node in decision.health:
            if node.name in down:
                if self._down.get(node.name) != node.faults:
                    logger.warning("node %s is down: %s", node.name, ", ".join(node.faults))
                continue
            if node.name in self._down:
                logger.info("node %s is back", node.name)
            for fault in (*node.faults, *["late"] * (node.state == "late")):
                if self._begins(node.name, fault, decision.slot):
                    logger.warning("node %s: %s", node.name, _LATE if fault == "late" else fault)
        self._down = down
        for notice in decision.notices:
            if self._begins(None, notice, decision.slot):
                logger.info("%s", notice)
        for (name, text), slot in list(self._last_slot.items()):
            if name is None:
                # A sweep may take long to come back to the subbands that a notice is about.
                if decision.slot - slot > 60 * self._calm_slots:
                    del self._last_slot[name, text]
            elif decision.slot - slot > self._calm_slots:
                del self._last_slot[name, text]
                if name in decision.nodes:
                    logger.info("node %s: no longer %s", name, text)

    def _begins(self, name: str | None, text: str, slot: int) -> bool:
        new = (name, text) not in self._last_slot
        self._last_slot[name, text] = slot
        return new


class _Dropping(QueueHandler):
    dropped = 0

    def enqueue(self, record: logging.LogRecord) -> None:
        if self.dropped:
            record.msg = record.message = f"{record.msg} ({self.dropped} log lines were lost)"
        try:
            self.queue.put_nowait(record)
            self.dropped = 0
        except queue.Full:
            self.dropped += 1


@contextmanager
def logging_aside() -> Iterator[None]:
    """Have a thread write this package's logs: standard error may be a pipe that nobody reads."""
    package = logging.getLogger("sscd_fusion")
    handlers = package.handlers
    if not handlers or isinstance(handlers[0], _Dropping):
        yield
        return
    records: queue.Queue[logging.LogRecord | None] = queue.Queue(_MAX_QUEUED)

    def write() -> None:
        for record in iter(records.get, None):
            for handler in handlers:
                # Not `handle`: at exit, logging would wait for the lock of a blocked handler.
                with suppress(OSError):
                    handler.emit(record)

    thread = threading.Thread(target=write, name=OUTPUT_THREAD + "log", daemon=True)
    thread.start()
    package.handlers = [_Dropping(records)]
    try:
        yield
    finally:
        with suppress(queue.Full):
            records.put(None, timeout=1)
            thread.join(1)
        if not thread.is_alive():
            package.handlers = handlers
