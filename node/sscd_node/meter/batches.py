"""The hot path in NumPy, which needs no memory for a compiler and runs on any platform."""

import numpy as np

from sscd_common.arrays import Floats, Samples
from sscd_node.meter.fftw import aligned_zeros, plan_rows
from sscd_node.meter.layout import hann
from sscd_node.meter.sums import DC_BINS, Sums

_BATCHES_IN_SINGLE = 64
"""How many batches are added up in single precision before their sum moves to double."""

_UFUNC_BUFFER = 1024
"""NumPy copies rows that are shorter than its buffer, which costs more than it saves here."""

_PADDING = 8  # one cache line


class BatchSummer:
    """A `Summer` for batches of at most `frames` frames.

    A batch allocates nothing, and each step is one call on a whole, aligned buffer.
    """

    def __init__(self, size: int, frames: int) -> None:
        shape = (frames, 2 * size)
        self._size = size
        self._window = aligned_zeros(shape, np.float32)
        self._window[:] = hann(size).repeat(2)
        self._input = aligned_zeros(shape, np.float32)
        padded = aligned_zeros(frames * size + 2 * _PADDING, np.complex64)
        output = padded[_PADDING:-_PADDING].reshape(frames, size)
        self._transform = plan_rows(self._input.view(np.complex64), output)
        self._output = output.view(np.float32)
        self._squares = aligned_zeros(shape, np.float32)
        # A frame's last bin lies next to the next frame's first two, so one view holds all the
        # bins round DC. What it takes from the padding is zero, and adds nothing.
        threes = np.lib.stride_tricks.sliding_window_view(padded[_PADDING - 1 :], len(DC_BINS))
        self._dc = threes[: frames * size + 1 : size]
        self._dc_log = np.zeros((_BATCHES_IN_SINGLE, *self._dc.shape), np.complex64)
        self._pending = 0
        self._sums = Sums(size)

    def add(self, batches: Samples, zero: float) -> Floats:
        count, frames, width = batches.shape
        between, hop, item = batches.strides
        span = (frames - 1) * hop // item + width
        spans = np.lib.stride_tricks.as_strided(batches, (count, span), (between, item))
        highest, lowest = np.empty((2, count))
        with np.errstate(all="ignore"):  # NaN and overflow end as a slot that is not measured
            np.setbufsize(_UFUNC_BUFFER)  # until the block is left
            for index in range(count):
                self._add_batch(batches[index])
                values = spans[index]
                highest[index] = np.maximum.reduce(values)
                lowest[index] = np.minimum.reduce(values)
        return np.maximum(highest - zero, zero - lowest)

    def take(self) -> Sums:
        if self._pending:
            with np.errstate(all="ignore"):
                self._carry()
        sums, self._sums = self._sums, Sums(self._size)
        return sums

    def _add_batch(self, frames: Samples) -> None:
        windowed, output = self._input, self._output
        if len(frames) < len(windowed):
            windowed[: len(frames)] = frames
            windowed[len(frames) :] = 0
            frames = windowed
        elif frames.dtype.kind != "f":
            windowed[:] = (
                frames  # NumPy converts, then multiplies, faster than it does both at once
            )
            frames = windowed
        np.multiply(frames, self._window, windowed)
        self._transform()
        self._dc_log[self._pending] = self._dc
        np.square(output, output)
        np.add(self._squares, output, self._squares)
        self._pending += 1
        if self._pending == _BATCHES_IN_SINGLE:
            self._carry()

    def _carry(self) -> None:
        sums = self._sums
        sums.squares += np.add.reduce(self._squares, axis=0)
        self._squares.fill(0)
        logged = self._dc_log[: self._pending].view(np.float32).reshape(-1, len(sums.dc))
        dc = logged.T.astype(float, order="C")
        sums.dc += np.add.reduce(dc, axis=1)
        sums.dc_squares += np.add.reduce(np.square(dc), axis=1)
        self._pending = 0
