"""The hot path in NumPy, which needs no memory for a compiler and runs on any platform."""

import numpy as np

from sscd_common.arrays import Floats, Samples
from sscd_node.meter.fftw import aligned_zeros, plan_rows
from sscd_node.meter.layout import hann
from sscd_node.meter.sums import DC_BINS

_UFUNC_BUFFER = 1024
"""NumPy copies rows that are shorter than its buffer, which costs more than it saves here."""


class BatchSummer:
    """A `Summer` that transforms a batch of `blocks` blocks, of up to `frames` frames, at once.

    Each step is one call on a whole, aligned buffer.
    """

    def __init__(self, size: int, blocks: int, frames: int) -> None:
        shape = (blocks * frames, 2 * size)
        self._blocks = blocks
        self._window = aligned_zeros(shape, np.float32)
        self._window[:] = hann(size).repeat(2)
        self._input = aligned_zeros(shape, np.float32)
        self._output = aligned_zeros(shape, np.float32)
        self._transform = plan_rows(self._input.view(np.complex64), self._output.view(np.complex64))
        self._dc_parts = (2 * np.array(DC_BINS)[:, None] + [0, 1]).ravel()

    def add(self, blocks: Samples, power: Floats, dc: Floats) -> None:
        count, frames, _ = blocks.shape
        parts = np.empty((count, frames, len(self._dc_parts)))
        np.setbufsize(_UFUNC_BUFFER)  # until the caller's `errstate` is left
        for start in range(0, count, self._blocks):
            batch = slice(start, start + self._blocks)
            self._add_batch(blocks[batch], power[batch], parts[batch])
        np.add.reduce(parts, axis=1, out=dc[:, 0])
        np.add.reduce(np.square(parts), axis=1, out=dc[:, 1])

    def _add_batch(self, blocks: Samples, power: Floats, dc_parts: Floats) -> None:
        count, frames, _ = blocks.shape
        used = slice(count * frames)
        windowed = self._input[used].reshape(blocks.shape)
        if blocks.dtype.kind != "f":
            windowed[:] = blocks  # NumPy converts, then multiplies, faster than both at once
            blocks = windowed
        np.multiply(blocks, self._window[used].reshape(blocks.shape), windowed)
        self._transform()
        output = self._output[used].reshape(blocks.shape)
        dc_parts[:] = output.take(self._dc_parts, axis=2)
        np.square(output, output)
        if frames > 2:
            squares = np.add.reduce(output, axis=1).ravel()
        else:  # NumPy reduces two rows in twice the time that it takes to add them
            squares = (output[:, 0] + output[:, 1] if frames == 2 else output).ravel()
        np.add(squares[0::2], squares[1::2], power.ravel())
