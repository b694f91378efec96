"""Retunes a radio's stream from look to look, as the scheduler says."""

import logging
import random
import time
from collections import deque
from dataclasses import replace

import numpy as np

from sscd_common.hops import Hop, overlap
from sscd_common.plan import NS_PER_S
from sscd_node.radios import RadioError
from sscd_node.sources import MAX_TOLERANCE_NS, Block, Control, Timetable
from sscd_node.sources.looks import LookScheduler
from sscd_node.sources.stream import Stream

_log = logging.getLogger(__name__)

_SLOW_RETUNES = 5  # in a row, before the centre is asked for longer visits
_MAX_RETUNE_SHARE = 0.75
_REFERENCE_S = 0.016
_LEAST_SAMPLES = 4096  # a few of the meter's frames, even if a slot's edge cuts the look in two
_GIVE_UP_S = 3.0  # on a reference, in a stream that keeps losing samples


class Steering:
    """`retune_s` is what the centre has been told that a retune takes."""

    def __init__(
        self, stream: Stream, control: Control, references: tuple[Hop, ...], retune_s: float
    ) -> None:
        self._stream = stream
        self._control = control
        self._retune_s = retune_s
        self._looks = LookScheduler(references, random.Random())
        self._joined_ns = control.joined_ns
        self._heard_ns = 0
        self._costs_s: deque[float] = deque([0.0], _SLOW_RETUNES)
        self._read_back_hz: dict[Hop, float] = {}
        self._counted: object = None
        self._tunings = 0

    def step(self, table: Timetable) -> list[Block]:
        """Retune if that is due, and give the blocks that come next. Raises RadioError."""
        stream, control = self._stream, self._control
        if control.joined_ns != self._joined_ns:
            self._joined_ns = control.joined_ns
            self._looks = LookScheduler(self._looks.references, random.Random())
        if control.missed:
            control.missed = False
            self._looks.missed()
        # The slot must be whole by the cutter's count too, which may lag by its tolerance.
        heard_ns = stream.heard_ns - MAX_TOLERANCE_NS
        hop = self._looks.hop_at(table, heard_ns)
        if hop.count:
            self._follow(table, table.slot_at(heard_ns))
            self._heard_ns = stream.heard_ns
            blocks = stream.read()
        elif not stream.heard_ns or time.monotonic_ns() < self._joined_ns:
            # The first tour waits for the stream's clock, and for a slot that the centre takes.
            blocks = stream.read()
            if not self._heard_ns:
                return []
        else:
            blocks = self._visit(table, hop)
        tunings = self._count_tunings(table)
        return [replace(block, tunings=tunings) for block in blocks]

    def _follow(self, table: Timetable, slot: int) -> None:
        """Go to the present hop, once `slot`, which is being heard, has no more use for this."""
        stream, control = self._stream, self._control
        hop = table.hop(table.slot_at(time.monotonic_ns()))
        if not stream.hop.count:
            stream.tune(hop)
        elif stream.heard_ns != self._heard_ns and stream.hop not in (table.hop(slot), hop):
            self._costs_s.append((stream.tune(hop) - table.start_ns(slot)) / NS_PER_S)
            cost_s = min(self._costs_s)
            visit_s = max(table.plan.slot_s, 2 * self._retune_s, 2 * control.retune_s)
            if cost_s > _MAX_RETUNE_SHARE * visit_s:
                control.retune_s = cost_s
                _log.info("a retune takes %.0f ms, so visits get longer", 1000 * cost_s)
        if stream.tuning.center_hz != self._read_back_hz.get(stream.hop, stream.hop.center_hz):
            self._read_back_hz[stream.hop], self._counted = stream.tuning.center_hz, None

    def _visit(self, table: Timetable, hop: Hop) -> list[Block]:
        """A reference as one unbroken block, if it can be had."""
        stream = self._stream
        began_s = time.monotonic()
        try:
            stream.tune(hop)
            reached = abs(stream.tuning.center_hz - hop.center_hz) < stream.tuning.rate_hz / 2
        except RadioError:  # a gap in the tuner's range; a dead radio fails on the way back too
            reached = False
        blocks = self._listen(began_s + _GIVE_UP_S) if reached else []
        if reached and not blocks:
            self._looks.missed()
        took_s = max(time.monotonic() - began_s - stream.doubt_s, 0)
        self._looks.visited(table, time.monotonic_ns(), took_s, reached=reached)
        return blocks

    def _listen(self, give_up_s: float) -> list[Block]:
        wanted = max(_REFERENCE_S * self._stream.tuning.rate_hz, _LEAST_SAMPLES)
        run: list[Block] = []
        while time.monotonic() < give_up_s and not self._control.stopping.is_set():
            for block in self._stream.read():
                run = [] if block.lost else [*run, block]
            if sum(len(block.samples) for block in run) >= wanted:
                return [replace(run[0], samples=np.concatenate([b.samples for b in run]))]
        return []

    def _count_tunings(self, table: Timetable) -> int:
        """Those that reports will come from, which leaves out a hop that the tuner misses."""
        if (cycle := (table.hops, len(self._looks.references))) != self._counted:
            self._counted = cycle
            span_hz = self._stream.tuning.rate_hz * table.meter.usable_fraction
            centers_hz = {
                center_hz
                for hop in set(table.hops)
                for center_hz in [self._read_back_hz.get(hop, hop.center_hz)]
                if overlap(table.plan.within(center_hz, span_hz), hop.subbands)
            }
            self._tunings = len(centers_hz) + len(self._looks.references)
        return self._tunings
