"""Decides what a recording holds, and writes it on a thread of its own."""

import logging
import queue
import threading
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

import msgspec

from sscd_common.plan import NS_PER_S
from sscd_common.units import datetime_of
from sscd_node.recordings.recorded_run import VERSION, CaptureKeys, RunKeys
from sscd_node.recordings.sigmf_writer import SigmfFiles, claim_paths
from sscd_node.runtime.slots import Piece, SlotEnd
from sscd_node.sources import Timetable

_log = logging.getLogger(__name__)

_MAX_QUEUED_BYTES = 64 << 20
_CLOSE_S = 5.0
_DATATYPES = {"uint8": "cu8", "int8": "ci8", "int16": "ci16_le", "float32": "cf32_le"}


@dataclass(frozen=True)
class _RecordingHeader:
    """What the whole recording shares. `start_ns` is the UTC time of slot 0."""

    table: Timetable
    start_ns: int
    node: str
    version: int
    looped: bool


class Recorder:
    """Used in a `with` block. What a slow disk cannot take is left out, and marked as a gap.

    Without `references`, a recording is of the first version, which every sscd can open.
    """

    def __init__(
        self, path: Path, node: str, *, references: bool = False, looped: bool = False
    ) -> None:
        self._looped = looped
        self._version = VERSION if references else 1
        self._paths = claim_paths(path)
        self._node = node
        self._queue: queue.SimpleQueue[Piece | SlotEnd | None] = queue.SimpleQueue()
        self._thread = threading.Thread(target=self._drain, name="recorder", daemon=True)
        self._run: _RecordingHeader | None = None
        self._shift = 0
        self._last_slot = -1
        self._queued_bytes = self._taken_bytes = 0  # each is written by one thread alone
        self._skipped = self._warned = self._stopped = False

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._queue.put(None)
        self._thread.join(_CLOSE_S)

    def begin(self, table: Timetable, start_ns: int) -> None:
        """Slots are counted afresh from here. The recording's own numbers go on rising."""
        if self._run is None:
            self._run = _RecordingHeader(table, start_ns, self._node, self._version, self._looped)
            return
        first = self._run.table
        if (table.plan, table.meter) != (first.plan, first.meter):
            self._stop("the centre's plan has changed")
        self._shift = -((first.origin_ns - table.origin_ns) // first.plan.slot_ns)

    def write(self, event: Piece | SlotEnd) -> None:
        event = replace(event, slot=event.slot + self._shift)
        if self._stopped or event.slot <= self._last_slot:
            return
        if isinstance(event, SlotEnd):
            self._last_slot = event.slot - event.more
            if event.lost or self._skipped:
                self._queue.put(replace(event, lost=True))
        elif self._queued_bytes - self._taken_bytes > _MAX_QUEUED_BYTES:
            if not self._warned:
                _log.warning("the disk is too slow for --record; the recording will have gaps")
            self._skipped = self._warned = True
        else:
            self._queued_bytes += event.samples.nbytes
            self._queue.put(replace(event, adjoins=False, lost=True) if self._skipped else event)
            self._skipped = False

    def _stop(self, reason: str) -> None:
        if not self._stopped:
            self._stopped = True
            _log.error("the recording %s has stopped: %s. Sensing goes on", self._paths[1], reason)

    def _drain(self) -> None:
        writer = None
        try:
            while (event := self._queue.get()) is not None:
                assert self._run
                writer = writer or _Writer(self._paths, self._run)
                if isinstance(event, SlotEnd):
                    writer.lost_slots.add(event.slot)
                elif writer.fits(event):
                    writer.add(event)
                    self._taken_bytes += event.samples.nbytes
                else:
                    return self._stop("the radio's rate, gain or sample type has changed")
        except OSError as error:
            self._stop(error.strerror or str(error))
        finally:
            if writer:
                writer.close()


class _Writer:
    """Starts a capture wherever a piece is not what counting on from the last would give."""

    def __init__(self, paths: tuple[Path, Path], run: _RecordingHeader) -> None:
        self._paths = paths
        self._run = run
        self._files: SigmfFiles | None = None
        self._form: tuple[float, str, str] | None = None
        self._expected: object = None
        self._first_ns = 0
        self._index = 0  # of the next sample in the whole stream, gaps included
        self.lost_slots: set[int] = set()

    def fits(self, piece: Piece) -> bool:
        form = (piece.tuning.rate_hz, piece.tuning.gain, piece.samples.dtype.name)
        self._form = self._form or form
        return form == self._form

    def add(self, piece: Piece) -> None:
        if piece.lost:
            self.lost_slots.add(piece.slot)
        # A slot that has been given a new number may be one sample shorter.
        room = self._run.table.plan.slot_length(piece.tuning.rate_hz, piece.slot) - piece.offset
        samples = piece.samples[:room]
        if not len(samples):
            return
        setting = (piece.tuning, piece.subbands, piece.tunings)
        if self._files is None:
            self._first_ns = piece.start_ns
            self._files = SigmfFiles(self._paths, self._keys(piece), self._capture(piece, 0))
            _log.info("recording to %s", self._paths[1])
        elif (piece.slot, piece.offset, setting) != self._expected or (
            self.lost_slots or not piece.adjoins
        ):
            self._files.add_capture(self._capture(piece, self._files.samples))
        self._files.add_samples(samples)
        self._index += len(samples)
        if len(samples) == room:
            self._expected = (piece.slot + 1, 0, setting)
        else:
            self._expected = (piece.slot, piece.offset + len(samples), setting)

    def close(self) -> None:
        if self._files:
            self._files.close()

    def _keys(self, piece: Piece) -> dict[str, Any]:
        table = self._run.table
        own = RunKeys(
            version=self._run.version,
            node=self._run.node,
            gain=piece.tuning.gain,
            start_ns=self._run.start_ns,
            slot_s=table.plan.slot_s,
            subbands_hz=table.plan.subbands_hz,
            names=table.plan.names,
            meter=table.meter,
            passband_hz=piece.passband_hz,
            looped=self._run.looped,
        )
        return {
            "core:version": "1.2.0",
            "core:datatype": _DATATYPES[piece.samples.dtype.name],
            "core:sample_rate": piece.tuning.rate_hz,
            "core:recorder": "sscd-node",
            "core:extensions": [
                {"name": "sscd", "version": f"{own.version}.0.0", "optional": True}
            ],
            **msgspec.to_builtins(own),
        }

    def _capture(self, piece: Piece, start: int) -> dict[str, Any]:
        per_ns = piece.tuning.rate_hz / NS_PER_S
        if not piece.adjoins:
            self._index = max(self._index, round((piece.start_ns - self._first_ns) * per_ns))
        # Times follow the count, so that a reader takes no drift of the clocks for a gap.
        time_ns = self._run.start_ns + self._first_ns - self._run.table.origin_ns
        time = datetime_of(time_ns + round(self._index / per_ns))
        subbands = None if piece.subbands is None else (piece.subbands.start, piece.subbands.stop)
        lost_slots = tuple(sorted(self.lost_slots))
        own = CaptureKeys(piece.slot, piece.offset, subbands, lost_slots, piece.tunings)
        self.lost_slots.clear()
        return {
            "core:sample_start": start,
            "core:global_index": self._index,
            "core:frequency": piece.tuning.center_hz,
            "core:datetime": time.strftime("%Y-%m-%dT%H:%M:%S.%fZ"),
            **msgspec.to_builtins(own),
        }
