"""Cuts a stream of IQ into overlapping frames, and gives their mean spectrum."""

import math
from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np

from sscd_common.arrays import Floats, Samples
from sscd_node.meter.batches import BatchSummer
from sscd_node.meter.faults import Scale, any_silent
from sscd_node.meter.sums import Summer

_BATCH_SAMPLES = 16_384
"""A batch's five buffers then take 640 kB, which a second-level cache holds."""

_GATHERED_SAMPLES = 1 << 17
"""A radio's short chunks are gathered first: copying them costs less than a run for each."""


@dataclass
class Totals:
    """What has been summed since the last `take`. `runs` counts frames between gaps."""

    power: Floats = field(default_factory=lambda: np.zeros(0))
    runs: list[int] = field(default_factory=lambda: [0])
    values: int = 0
    clipped_values: int = 0
    silent: bool = False


class Spectrum:
    """The mean power in each FFT bin; the bins of a signal sum to its power.

    Batches are counted from the last `take` or `gap`, whatever the sizes of the chunks that come
    in, so the sums are the same to the last bit. With `remove_dc`, the mean of all the samples
    since the last `take` is left out. `slot_samples`, the usual count between takes, only sizes
    the batches, so that the last one of a slot is nearly full. `compiled` suits long chunks.
    """

    def __init__(
        self,
        size: int,
        overlap: float,
        remove_dc: bool,
        slot_samples: float = 1e9,
        *,
        compiled: bool = False,
    ) -> None:
        self.size = size
        self.hop = max(round(size * (1 - overlap)), 1)
        self._remove_dc = remove_dc
        in_slot = max((math.ceil(slot_samples - 1e-6) - size) // self.hop + 1, 1)
        batches = math.ceil(in_slot / max(_BATCH_SAMPLES // size, 1))
        self._frames = math.ceil(in_slot / batches)
        self._step = self._frames * self.hop
        self._summer = _summer(size, self._frames, compiled)
        gathered = 1 if compiled else min(max(_GATHERED_SAMPLES // self._step, 1), batches)
        self._capacity = self._span(gathered * self._frames)
        self._start(np.dtype(np.float32))

    def discard(self) -> None:
        self._held_count = 0
        self._totals = Totals()
        self._summer.take()

    def add(self, samples: Samples) -> None:
        if samples.dtype != self._held.dtype:
            self._start(samples.dtype)
        at = 0
        while self._held_count:
            count = min(self._capacity - self._held_count, len(samples) - at)
            self._held[self._held_count : self._held_count + count] = samples[at : at + count]
            self._held_count += count
            at += count
            if self._held_count < self._capacity:
                return
            done = self._run_batches(self._held)
            self._held_count -= done
            if self._held_count <= at:  # the overlap lies in `samples`: go on without copying
                at -= self._held_count
                self._held_count = 0
            else:
                self._held[: self._held_count] = self._held[done:]
        if len(samples) - at >= self._capacity:
            at += self._run_batches(samples[at:])
        self._held_count = len(samples) - at
        self._held[: self._held_count] = samples[at:]

    def gap(self) -> None:
        """End the present run of frames, so that none spans missing samples."""
        held = self._held[: self._held_count]
        rest = held[self._run_batches(held) :]
        if len(rest) >= self.size:
            self._run(rest, 1, (len(rest) - self.size) // self.hop + 1)
        self._held_count = 0
        self._totals.runs.append(0)

    def take(self) -> Totals:
        self.gap()
        totals, self._totals = self._totals, Totals()
        offset = None if self._remove_dc else self._scale.zero
        with np.errstate(all="ignore"):
            power = self._summer.take().mean_power(max(sum(totals.runs), 1), offset)
        totals.power = power / self._scale.full**2
        return totals

    def _start(self, dtype: np.dtype[np.generic]) -> None:
        self._held: Samples = np.empty((self._capacity, 2), dtype)
        self._scale = Scale.of(dtype)
        self.discard()

    def _span(self, frames: int) -> int:
        return (frames - 1) * self.hop + self.size

    def _run_batches(self, samples: Samples) -> int:
        """Meter all the full batches in `samples`, and return where the next one starts."""
        batches = max((len(samples) - self._span(self._frames)) // self._step + 1, 0)
        if batches:
            self._run(samples, batches, self._frames)
        return batches * self._step

    def _run(self, samples: Samples, batches: int, frames: int) -> None:
        """Meter `batches` batches of `frames` frames each, from the start of `samples`."""
        scale, totals = self._scale, self._totals
        step, span = frames * self.hop, self._span(frames)
        pair, item = 2 * samples.itemsize, samples.itemsize
        rows = np.ndarray(
            (batches, frames, 2 * self.size),
            samples.dtype,
            samples,
            strides=(step * pair, self.hop * pair, item),
        )
        peaks = self._summer.add(rows, scale.zero)
        for start in scale.at_rail(peaks).nonzero()[0] * step:
            totals.clipped_values += scale.count_clipped(samples[start : start + span])
        totals.runs[-1] += batches * frames
        totals.values += batches * 2 * span
        totals.silent = totals.silent or any_silent(rows.reshape(-1, 2 * self.size))


def _summer(size: int, frames: int, compiled: bool) -> Summer:
    if compiled:
        # Not every platform has llvmlite, lets it run, or shows it FFTW.
        with suppress(ImportError, OSError, AttributeError):
            from sscd_node.meter.kernel import LANES, KernelSummer

            if 2 * size % LANES == 0:
                return KernelSummer(size)
    return BatchSummer(size, frames)
