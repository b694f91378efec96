"""A radio's samples as blocks that can be vouched for: timed, fresh, and of one tuning."""

import math
import time
from collections import Counter

import numpy as np

from sscd_common.arrays import Samples
from sscd_common.hops import Hop
from sscd_common.plan import NS_PER_S
from sscd_node.radios import READ_TIMEOUT_S, Abilities, Overflow, Radio, RadioError
from sscd_node.sources import Block
from sscd_node.sources.sample_clock import SampleClock

_SILENCE_S = 1.0
_MAX_OVERFLOWS = 20
_LAGGING_BUFFERS = 2
"""Of the old tuning, which a driver may hand over after the one that it was filling."""
_EARLY_BURSTS = 0.25  # by which a buffer may seem to come before its time
_TOLERANCE_S, _REMOTE_TOLERANCE_S = 0.01, 0.03
_PATIENCE_S, _REMOTE_PATIENCE_S = 0.2, 1.0


class Stream:
    """Starts an open radio on a hop. Closing the radio ends it.

    The driver is asked for buffers of `buffer_s`, which may be shorter than a block: each retune
    costs a few of them.
    """

    def __init__(
        self,
        radio: Radio,
        abilities: Abilities,
        faults: Counter[str],
        rate_hz: float,
        hop: Hop,
        block_s: float,
        buffer_s: float | None = None,
    ) -> None:
        self._radio = radio
        self._faults = faults
        self._abilities = abilities
        self._flushed = False
        self.hop = hop
        self.tuning, self._buffer = radio.start(rate_hz, hop.center_hz, buffer_s or block_s)
        rate_hz = self.tuning.rate_hz
        buffers = max(1, round(block_s * rate_hz / self._buffer))
        # Over a network a power of two, so that a block ends where a burst does.
        self._block = self._buffer * (1 << buffers.bit_length() - 1 if radio.remote else buffers)
        self._burst_s = max(abilities.burst, self._block) / rate_hz
        self._clock = SampleClock(
            rate_hz,
            faults,
            burst_s=self._burst_s,
            tolerance_s=_REMOTE_TOLERANCE_S if radio.remote else _TOLERANCE_S,
            patience_s=_REMOTE_PATIENCE_S if radio.remote else _PATIENCE_S,
            began_s=radio.began_s,
        )
        # A sample's time is known from its arrival, and so is late by what the driver keeps back.
        kept_back = self._buffer + _LAGGING_BUFFERS * max(abilities.burst, self._buffer)
        self._settle_ns = round((abilities.settle_s + kept_back / rate_hz) * NS_PER_S)
        self._valid_ns = time.monotonic_ns() + self._settle_ns
        self._overflows = 0  # since the last good block
        self._started = False
        self._lost = False
        self.heard_ns = 0
        """Samples have come in up to this time, whether or not they were fit to use."""

    @property
    def doubt_s(self) -> float:
        """What a retune costs beyond the usual, while the samples' times are in doubt."""
        return self._clock.doubt_s

    def tune(self, hop: Hop) -> int:
        """Gives the time from which samples count again."""
        self.hop = hop
        self._flushed = self._abilities.flushes
        self.tuning = self._radio.tune(hop.center_hz)
        self._valid_ns = time.monotonic_ns() + self._settle_ns
        return self._valid_ns

    def read(self) -> list[Block]:
        """Wait for the radio's next block, and give those that are ready. Raises RadioError."""
        if self.hop.count:
            self._nap()
        try:
            if self._flushed:
                self._count_flushed()
            samples = self._fill(self._block if self.hop.count else self._buffer)
        except Overflow:
            self._faults["overflows"] += 1
            self._clock.restart()
            self._overflows += 1
            if self._overflows >= _MAX_OVERFLOWS:
                raise RadioError("it does nothing but overflow; use a lower --rate") from None
            return []
        now_ns = time.monotonic_ns()
        if not self._started:
            # The first samples may be of another rate, and must not set the clock.
            self._started = now_ns > self._valid_ns
            self._clock.skip(len(samples))
            return []
        behind = self._faults["behind"]
        placed = self._clock.place(samples, now_ns)
        if self._radio.remote and self._faults["behind"] > behind:
            # What is missing may be waiting in the server's queue, which only a new client clears.
            raise RadioError("samples come too slowly; use a lower --rate or a faster network")
        blocks = []
        valid_ns = self._valid_ns + self.doubt_s * NS_PER_S
        for samples, start_ns, lost in placed:
            self._lost |= lost
            self._overflows = 0
            per_ns = self.tuning.rate_hz / NS_PER_S
            self.heard_ns = start_ns + round(len(samples) / per_ns)
            early = max(round((valid_ns - start_ns) * per_ns), 0)
            if early < len(samples):
                start_ns += round(early / per_ns)
                fresh, passband_hz = samples[early:], self._radio.passband_hz
                blocks.append(
                    Block(fresh, start_ns, self.tuning, self._lost, self.hop, passband_hz)
                )
                self._lost = False
        return blocks

    def _count_flushed(self) -> None:
        """Tell the clock of the buffers that the driver dropped at a retune, which are no loss.

        Their number is how late the next ones come. Those may still be of the old tuning, so
        they are spent on this. The first is not timed, since it may have been read in part.
        """
        burst, late_s = self._abilities.burst, []
        for _ in range(1 + _LAGGING_BUFFERS):
            self._clock.skip(len(self._fill(burst)))
            late_s.append(self._clock.late_s(time.monotonic_ns()))
        dropped = math.floor(min(late_s[1:]) * self.tuning.rate_hz / burst + _EARLY_BURSTS)
        self._clock.skip(max(dropped, 0) * burst)
        self._flushed = False

    def _nap(self) -> None:
        """Let a block's buffers gather in the driver: waking for each costs more than reading it.

        The last is still waited for, since its arrival is what sets the clock.
        """
        gathered_s = (self._block - 1.5 * self._buffer) / self.tuning.rate_hz
        nap_s = self.heard_ns / NS_PER_S + gathered_s - time.monotonic()
        if (
            0 < nap_s < self._abilities.queue_s / 2
            and self.doubt_s < self._buffer / self.tuning.rate_hz
        ):
            time.sleep(nap_s)

    def _fill(self, wanted: int) -> Samples:
        """One whole block. An unplugged radio shows as nothing but silence."""
        parts: list[Samples] = []
        short = False
        silent_s = 0.0
        paused = False
        while wanted:
            before_s = time.monotonic()
            part = self._radio.read(wanted)
            if len(part):
                parts.append(part)
                short |= len(part) < min(wanted, self._buffer)
                wanted -= len(part)
                silent_s = 0.0
                continue
            # Time for which this process stood still is not the radio's silence.
            silent_s += min(time.monotonic() - before_s, 2 * READ_TIMEOUT_S)
            if silent_s > _SILENCE_S + 2 * self._burst_s:
                raise RadioError("it has stopped sending samples, and may have been unplugged")
            if self._started and not paused and silent_s > READ_TIMEOUT_S + self._burst_s:
                paused = True
                self._faults["timeouts"] += 1
                self._clock.flag()
        self._faults["short_reads"] += short and not self._radio.remote
        return parts[0] if len(parts) == 1 else np.concatenate(parts)
