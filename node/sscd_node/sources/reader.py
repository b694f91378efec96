"""Reads a source on a thread of its own, which neither metering nor sending can stall."""

import threading
import time
from dataclasses import replace

from sscd_node.sources import MAX_TOLERANCE_NS, Block, Control, Source

_BATCH_S = 0.1
_BATCH_BYTES = 4 << 20
_MAX_WAIT_S = 0.75
_MAX_BYTES = 128 << 20
_STOP_S = 3.0


class SourceReader:
    """When blocks are not taken in time, all that wait are dropped: they are too old to report."""

    def __init__(self, source: Source, control: Control) -> None:
        self._source = source
        self._control = control
        self._blocks: list[Block] = []
        self._bytes = 0
        self._oldest_s = 0.0
        self._due = self._ended = False
        self._error: Exception | None = None
        self._changed = threading.Condition()
        self._thread = threading.Thread(target=self._run, name="reader", daemon=True)
        self._thread.start()

    def _run(self) -> None:
        try:
            for block in self._source.blocks(self._control):
                self._put(block)
        except Exception as error:
            self._error = error
        finally:
            with self._changed:
                self._ended = True
                self._changed.notify()

    def _put(self, block: Block) -> None:
        now_s, table = time.monotonic(), self._control.timetable
        # Each waking of the meter starts with a cold cache, so it is woken only when it must be.
        first = table.slot_at(block.start_ns - MAX_TOLERANCE_NS)
        ends_slot = table.slot_at(block.end_ns + MAX_TOLERANCE_NS) != first
        with self._changed:
            if self._blocks and (now_s - self._oldest_s > _MAX_WAIT_S or self._bytes > _MAX_BYTES):
                self._control.faults["dropped"] += len(self._blocks)
                self._control.missed |= any(each.is_reference for each in self._blocks)
                self._blocks.clear()
                block = replace(block, lost=True)
            if not self._blocks:
                self._oldest_s, self._bytes = now_s, 0
            self._blocks.append(block)
            self._bytes += block.samples.nbytes
            if ends_slot or now_s - self._oldest_s > _BATCH_S or self._bytes > _BATCH_BYTES:
                self._due = True
                self._changed.notify()

    def take(self, timeout_s: float) -> list[Block] | None:
        """The blocks that wait, or None after the last. Raises whatever ended the source."""
        with self._changed:
            if not self._due and not self._ended:
                self._changed.wait(timeout_s)
            blocks, self._blocks, self._due = self._blocks, [], False
            if blocks or not self._ended:
                return blocks
        if self._error:
            raise self._error
        return None

    def stop(self) -> None:
        """A driver that hangs must not keep the node from ending, so this waits only so long."""
        self._control.stopping.set()
        self._thread.join(_STOP_S)
