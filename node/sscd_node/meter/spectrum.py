"""Cuts a stream of IQ into overlapping frames, and gives their mean spectrum."""

import math
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property, partial

import numpy as np

from sscd_common.arrays import Floats, Samples
from sscd_node.meter.batches import BatchSummer
from sscd_node.meter.edges import Ends
from sscd_node.meter.faults import Scale, any_silent
from sscd_node.meter.layout import BinLayout, frame_hop
from sscd_node.meter.sums import Summer, Sums

_BATCH_SAMPLES = 16_384
"""A batch's three buffers then take 384 kB, which a second-level cache holds."""

_GATHERED_SAMPLES = 1 << 18
"""A radio's short chunks are gathered first: copying them costs less than a run for each."""


@dataclass
class Totals:
    """What has been summed since the last `take`. `runs` counts frames between gaps.

    `power`, `peak` and `blocks` are as in `Powers`, and `counts` are the frames in each block.
    `without_dc` is `power` with the samples' mean left out, whether or not it is left out there.
    `head` is the first frame, and `tail` the last samples, from where a further frame would begin.
    """

    power: Floats = field(default_factory=lambda: np.zeros(0))
    without_dc: Floats = field(default_factory=lambda: np.zeros(0))
    removed_dc: complex = 0j
    peak: Floats | None = None
    blocks: Floats | None = None
    counts: list[int] = field(default_factory=list)
    runs: list[int] = field(default_factory=lambda: [0])
    head: Samples | None = None
    tail: Samples | None = None
    silent: bool = False


class Spectrum:
    """The mean power in each FFT bin; the bins of a signal sum to its power.

    Batches are counted from the last `take` or `gap`, whatever the sizes of the chunks that come
    in, so the sums are the same to the last bit. With `remove_dc`, the mean of all the samples
    since the last `take` is left out. `slot_samples`, the usual count between takes, only sizes
    the batches, so that the last one of a slot is nearly full. `compiled` suits long chunks.
    A batch is made of whole blocks, each of `block` frames.
    """

    def __init__(
        self,
        size: int,
        overlap: float,
        remove_dc: bool,
        slot_samples: float = 1e9,
        *,
        block: int | None = None,
        compiled: bool = False,
        peak: bool = False,
    ) -> None:
        self.size = size
        self.hop = frame_hop(size, overlap)
        self._remove_dc = remove_dc
        in_slot = max((math.ceil(slot_samples - 1e-6) - size) // self.hop + 1, 1)
        batches = math.ceil(in_slot / max(_BATCH_SAMPLES // size, 1))
        self.block = block or math.ceil(in_slot / batches)
        blocks = math.ceil(in_slot / batches / self.block)
        self._frames = blocks * self.block
        self._step = self._frames * self.hop
        self._new_summer = partial(_summer, size, blocks, self.block, compiled)
        self._sums = Sums(size, blocks, peak=peak)
        gathered = 1 if compiled else min(max(_GATHERED_SAMPLES // self._step, 1), batches)
        self._capacity = self._span(gathered * self._frames)
        self._held: Samples = np.empty((0, 2), bool)  # until the type of the samples is known
        self.scale = Scale(0.0, 1.0)
        self.discard()

    @cached_property
    def ends(self) -> Ends:
        return Ends(self.size, self.hop)

    def keep_blocks(self, bands: BinLayout | None) -> None:
        """From the next look on, keep each block's power in these bands."""
        self._sums.bands = bands

    def discard(self) -> None:
        self._held_count = 0
        self._totals = Totals()
        self._sums.discard()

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
        blocks, rest = divmod(max((len(held) - self.size) // self.hop + 1, 0), self.block)
        if blocks:
            self._run(held, blocks, self.block)
        if rest:
            self._run(held[blocks * self.block * self.hop :], 1, rest)
        if self._totals.runs[-1]:
            self._totals.tail = held[(blocks * self.block + rest) * self.hop :].copy()
        self._held_count = 0
        self._totals.runs.append(0)

    def take(self) -> Totals:
        self.gap()
        totals, sums, scale = self._totals, self._sums, self.scale
        totals.runs = [frames for frames in totals.runs if frames]
        if totals.runs:
            with np.errstate(all="ignore"):
                powers = sums.powers(scale.full, None)
                totals.without_dc = powers.mean
                if self._remove_dc:
                    totals.removed_dc = (powers.offset - scale.zero * (1 + 1j)) / scale.full
                else:
                    powers = sums.powers(scale.full, scale.zero)
            totals.power, totals.peak, totals.blocks = powers.mean, powers.peak, powers.blocks
            totals.counts = sums.counts
        self.discard()
        return totals

    def _start(self, dtype: np.dtype[np.generic]) -> None:
        self._held = np.empty((self._capacity, 2), dtype)
        self._summer = self._new_summer(dtype)
        self.scale = Scale.of(dtype)
        self.discard()

    def _span(self, frames: int) -> int:
        return (frames - 1) * self.hop + self.size

    def _run_batches(self, samples: Samples) -> int:
        """Meter all the full batches in `samples`, and return where the next one starts."""
        batches = max((len(samples) - self._span(self._frames)) // self._step + 1, 0)
        if batches:
            self._run(samples, batches * self._frames // self.block, self.block)
        return batches * self._step

    def _run(self, samples: Samples, blocks: int, frames: int) -> None:
        """Meter `blocks` blocks of `frames` frames each, from the start of `samples`."""
        totals, step = self._totals, frames * self.hop
        if totals.head is None:
            totals.head = samples[: self.size].copy()
        pair, item = 2 * samples.itemsize, samples.itemsize
        rows = np.ndarray(
            (blocks, frames, 2 * self.size),
            samples.dtype,
            samples,
            strides=(step * pair, self.hop * pair, item),
        )
        with np.errstate(all="ignore"):  # NaN and overflow end as a look that is not measured
            self._sums.add(self._summer, rows)
        totals.runs[-1] += blocks * frames
        totals.silent = totals.silent or any_silent(rows.reshape(-1, 2 * self.size))


def _summer(
    size: int, blocks: int, frames: int, compiled: bool, dtype: np.dtype[np.generic]
) -> Summer:
    if compiled:
        # Not every platform has llvmlite, lets it run, can compile the kernel, or shows it FFTW.
        with suppress(ImportError, OSError, AttributeError, RuntimeError):
            from sscd_node.meter.kernel import LANES, KernelSummer

            if 2 * size % LANES == 0:
                return KernelSummer(size, dtype)
    return BatchSummer(size, blocks, frames)
