"""Samples from a pipe, which may be a live radio or come faster than real time.

A thread reads the pipe from the start, and its first second tells which it is. A radio is never
kept waiting, and what it sent before the node joined is thrown away. Anything faster is held
back, and played like a file from its first sample.
"""

import logging
import queue
import threading
import time
from collections.abc import Iterator
from contextlib import suppress

from sscd_common.arrays import Samples
from sscd_common.hops import Reach
from sscd_common.plan import NS_PER_S, MeterOptions, Plan
from sscd_common.report import Tuning
from sscd_node.recordings import Recording
from sscd_node.sources import MAX_BLOCK_S, Block, Control
from sscd_node.sources.file import centers_hz, next_slot_ns, recorded_reach, wait_until
from sscd_node.sources.sample_clock import STALE_S, SampleClock

_log = logging.getLogger(__name__)

_PROBE_NS = NS_PER_S
_MAX_QUEUED_BYTES = 16 << 20
_MAX_LIVE_SPEED = 1.5
_BURST = 131_072  # what rtl_sdr and hackrf_transfer write at once
_TOLERANCE_S = 0.03
_PATIENCE_S = 0.3
_SILENCE_S = 1.0
_WAKE_S = 0.1

_Arrival = tuple[Samples, int]


class PipeSource:
    def __init__(self, recording: Recording) -> None:
        self._recording = recording
        self._tuning = Tuning(recording.rate_hz, centers_hz(recording)[0], recording.gain)
        # A power of two, so that a block ends where a burst does and never waits for the next.
        self._count = 1 << max(int(MAX_BLOCK_S * recording.rate_hz).bit_length() - 1, 0)
        self._burst_s = _BURST / recording.rate_hz
        blocks = max(_MAX_QUEUED_BYTES // (self._count * recording.sample_type.size), 2)
        self._queue: queue.Queue[_Arrival] = queue.Queue(min(blocks, 2048))
        self._live = False
        self._known = threading.Event()
        self._probe_ns = time.monotonic_ns()
        self._overflowed = self._ended = False
        self._error: Exception | None = None
        threading.Thread(target=self._pump, name="pipe", daemon=True).start()

    def reach(self, plan: Plan, meter: MeterOptions) -> Reach:
        return recorded_reach(self._recording, plan, meter)

    def _block(self, samples: Samples, start_ns: int, lost: bool) -> Block:
        return Block(samples, start_ns, self._tuning, lost, passband_hz=self._recording.passband_hz)

    def _pump(self) -> None:
        try:
            for arrival in self._probed(self._arrivals()):
                if self._live and self._queue.full():
                    self._empty()
                    self._overflowed = True
                self._queue.put(arrival)
        except Exception as error:
            self._error = error
        self._ended = True
        self._known.set()

    def _arrivals(self) -> Iterator[_Arrival]:
        done = 0
        while True:
            samples = self._recording.read(done, self._count).copy()
            if len(samples):
                yield samples, time.monotonic_ns()
            if len(samples) < self._count:
                return
            done += len(samples)

    def _probed(self, arrivals: Iterator[_Arrival]) -> Iterator[_Arrival]:
        """Judge by the second half of the probe: a radio begins with what it had kept waiting."""
        half_ns = self._probe_ns + _PROBE_NS // 2
        count = 0
        for samples, now_ns in arrivals:
            if not self._known.is_set():
                count += len(samples) if now_ns > half_ns else 0
                if now_ns > half_ns + _PROBE_NS // 2:
                    real_time = (now_ns - half_ns) / NS_PER_S * self._tuning.rate_hz
                    self._live = count <= _MAX_LIVE_SPEED * real_time + _BURST
                    self._known.set()
                elif self._queue.full():
                    self._known.set()
            yield samples, now_ns

    def _empty(self) -> None:
        with suppress(queue.Empty):
            while True:
                self._queue.get_nowait()

    def _take(self, control: Control) -> Iterator[_Arrival]:
        silent_s = 0.0
        while not control.stopping.is_set():
            ended = self._ended
            try:
                arrival = self._queue.get(block=not ended, timeout=_WAKE_S)
            except queue.Empty:
                if ended:
                    break
                silent_s += _WAKE_S
                if silent_s > _SILENCE_S + 2 * self._burst_s and not control.down:
                    control.down = "no samples come through the pipe"
                    control.faults["timeouts"] += 1
                    _log.warning("%s", control.down)
            else:
                silent_s, control.down = 0.0, None
                yield arrival
        if self._error:
            raise self._error

    def blocks(self, control: Control) -> Iterator[Block]:
        # A writer that has sent all it has, and keeps the pipe open, is no radio.
        silent_ns = self._probe_ns + 2 * _PROBE_NS + round(self._burst_s * NS_PER_S)
        while time.monotonic_ns() < silent_ns and not self._known.wait(_WAKE_S):
            if control.stopping.is_set():
                return
        self._known.set()
        yield from self._as_they_come(control) if self._live else self._paced(control)

    def _as_they_come(self, control: Control) -> Iterator[Block]:
        _log.info("the pipe runs in real time, and is taken for a live radio")
        clock = SampleClock(
            self._tuning.rate_hz,
            control.faults,
            burst_s=self._burst_s,
            tolerance_s=_TOLERANCE_S,
            patience_s=_PATIENCE_S,
        )
        self._empty()
        self._overflowed = False
        for samples, arrival_ns in self._take(control):
            if self._overflowed:
                self._overflowed = False
                control.faults["overflows"] += 1
                clock.restart()
            for placed, start_ns, lost in clock.place(samples, arrival_ns):
                yield self._block(placed, start_ns, lost)

    def _paced(self, control: Control) -> Iterator[Block]:
        _log.info("the pipe is faster than real time, and is played like a file")
        sample_ns = NS_PER_S / self._tuning.rate_hz
        first_ns, done = next_slot_ns(control), 0
        for samples, _ in self._take(control):
            due_ns = first_ns + round((done + len(samples)) * sample_ns)
            late = time.monotonic_ns() - due_ns > STALE_S * NS_PER_S
            if late:
                control.faults["behind"] += 1
                first_ns, done = next_slot_ns(control), 0
            block = self._block(samples, first_ns + round(done * sample_ns), late)
            if not wait_until(block.end_ns, control):
                return
            done += len(samples)
            yield block
