"""What is added up over a look's frames, and the spectra that follow from it.

Frames are first summed in *blocks* of a few, which are the steps of the test for bursts.
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from sscd_common.arrays import Floats, Samples
from sscd_node.meter.fftw import aligned_zeros
from sscd_node.meter.layout import HANN_POWER, BinLayout

DC_BINS = [-1, 0, 1]
_DC_SHAPE = np.array([-0.25, 0.5, -0.25])
"""The transform of a Hann-windowed 1 in those bins, over the FFT's size."""

_DC_INDEX = np.array(DC_BINS)
_DC_PARTS = _DC_SHAPE.repeat(2)
_HELD_BINS = 1 << 18  # 1 MB; a node wakes with a cold cache, so few calls matter more than size
_LEAST_HELD_BLOCKS = 16  # a fold takes a call for every few subbands
_MOST_HELD_BLOCKS = 256  # they are added up in single precision


class Summer(Protocol):
    """Windows, transforms and squares frames, and adds up each block's."""

    def add(self, blocks: Samples, power: Floats, dc: Floats) -> None:
        """Take an array of (block, frame, I and Q values), whose frames are evenly spaced.

        Fills a row of `power` and of `dc` for each block.
        """


@dataclass(frozen=True)
class Powers:
    """A look's power, scaled so that a signal's bins sum to its power. Bins are in FFT order.

    `mean` is each bin's over all frames, and `peak` its greatest over one block. `blocks` is
    (block, band): the sum over the block's frames. `offset` is the mean of the samples.
    """

    mean: Floats
    peak: Floats | None
    blocks: Floats | None
    offset: complex


class Sums:
    """Holds blocks as a `Summer` fills them, and folds them into totals a fixed number at a time.

    The bins round DC have sums of their own in double precision, because the spike is taken from
    them and may dwarf the rest. A block's `dc` is (2, 6): the sums of those bins' real and
    imaginary parts, and of their squares. Each block's power is kept for the `bands`, if any.
    """

    def __init__(self, size: int, blocks_at_once: int, *, peak: bool) -> None:
        held = min(max(_HELD_BINS // size, _LEAST_HELD_BLOCKS), _MOST_HELD_BLOCKS)
        held = max(held // blocks_at_once, 1) * blocks_at_once
        self.bands: BinLayout | None = None
        self._size, self._keeps_peak = size, peak
        self._power = aligned_zeros((held, size), np.float32)
        self._dc = np.zeros((held, 2, 2 * len(DC_BINS)))
        self.discard()

    def discard(self) -> None:
        self._held = 0
        self._total = np.zeros(self._size)
        self._peak = np.zeros(self._size, np.float32) if self._keeps_peak else None
        self.counts: list[int] = []
        self._folded_dc: list[Floats] = []
        self._folded_bands: list[Floats] = []

    def add(self, summer: Summer, blocks: Samples) -> None:
        self.counts += [blocks.shape[1]] * len(blocks)
        while len(blocks):
            room = slice(self._held, min(self._held + len(blocks), len(self._power)))
            count = room.stop - room.start
            summer.add(blocks[:count], self._power[room], self._dc[room])
            self._held, blocks = room.stop, blocks[count:]
            if self._held == len(self._power):
                self._fold()

    def powers(self, full_scale: float, zero: float | None) -> Powers:
        """`zero` is taken from every I and Q value. With None, the samples' own mean is."""
        self._fold()
        counts = np.array(self.counts, float)[:, None]
        frames = sum(self.counts)
        sums, squares = np.concatenate(self._folded_dc).transpose(1, 0, 2)
        mean = np.add.reduce(sums) / frames
        taken = mean if zero is None else zero * self._size * _DC_PARTS
        parts = np.maximum(squares + (counts * taken - 2 * sums) * taken, 0)
        dc = parts[:, 0::2] + parts[:, 1::2]
        scale = 1 / (HANN_POWER * (self._size * full_scale) ** 2)

        self._total[_DC_INDEX] = np.add.reduce(dc)
        peak = blocks = None
        if self._peak is not None:
            self._peak[_DC_INDEX] = np.maximum.reduce(dc)
            peak = self._peak * np.float32(scale / max(self.counts))
        if self.bands:
            blocks = np.concatenate(self._folded_bands)
            touched, shares = self.bands.round_dc
            blocks[:, touched] += dc @ shares
            blocks *= np.float32(scale)
        offset = complex(*mean[2:4].tolist()) / (self._size / 2)
        return Powers(self._total * (scale / frames), peak, blocks, offset)

    def _fold(self) -> None:
        power, dc = self._power[: self._held], self._dc[: self._held]
        if not self._held:
            return
        self._held = 0
        self._folded_dc.append(dc.copy())
        power[:, :2] = power[:, -1] = 0
        self._total += np.add.reduce(power)
        if self._peak is not None:
            np.maximum(self._peak, np.maximum.reduce(power), out=self._peak)
        if self.bands:
            self._folded_bands.append(self.bands.sum_rows(power))
