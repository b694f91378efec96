"""The hot path in NumPy, which needs no memory for a compiler and runs on any platform."""

from collections.abc import Callable
from functools import cache

import numpy as np

from sscd_common.arrays import Floats, Samples
from sscd_node.meter.fftw import aligned_zeros, plan_rows
from sscd_node.meter.layout import hann
from sscd_node.meter.sums import DC_BINS

_UFUNC_BUFFER = 1024
"""NumPy copies rows that are shorter than its buffer, which costs more than it saves here."""

_DC_PARTS = (2 * np.array(DC_BINS)[:, None] + [0, 1]).ravel()


class BatchSummer:
    """A `Summer` that transforms a batch of `blocks` blocks, of up to `frames` frames, at once.

    Each step is one call on a whole, aligned buffer.
    """

    def __init__(self, size: int, blocks: int, frames: int) -> None:
        self._blocks = blocks
        self._buffers = aligned_zeros((3, blocks * frames, 2 * size), np.float32)
        self._buffers[0] = hann(size).repeat(2)  # the others are the FFT's input and output
        self._batch = cache(self._new_batch)

    def add(self, blocks: Samples, power: Floats, dc: Floats) -> None:
        count, frames, _ = blocks.shape
        parts = np.empty((frames, count, len(_DC_PARTS)))
        by_frame = blocks.swapaxes(0, 1)
        np.setbufsize(_UFUNC_BUFFER)  # until the caller's `errstate` is left
        for start in range(0, count, self._blocks):
            stop = min(start + self._blocks, count)
            run = self._batch(stop - start, frames)
            run(by_frame[:, start:stop], power[start:stop], parts[:, start:stop])
        np.add.reduce(parts, out=dc[:, 0])
        np.add.reduce(np.square(parts), out=dc[:, 1])

    def _new_batch(self, count: int, frames: int) -> Callable[[Samples, Floats, Floats], None]:
        """The steps for samples of (frame, block, I and Q values), with their views made once."""
        used = self._buffers[:, : count * frames]
        transform = plan_rows(used[1].view(np.complex64), used[2].view(np.complex64))
        window, windowed, output = used.reshape(3, frames, count, -1)
        first, last = output[0], output[-1]
        squares = first if frames <= 2 else windowed[0]
        real, imaginary = squares[:, 0::2], squares[:, 1::2]

        def run(samples: Samples, power: Floats, dc_parts: Floats) -> None:
            windowed[...] = samples  # NumPy converts, then multiplies, faster than both at once
            np.multiply(windowed, window, windowed)
            transform()
            dc_parts[...] = output.take(_DC_PARTS, 2)
            np.square(output, output)
            if frames > 2:
                np.add.reduce(output, out=squares)
            elif frames == 2:  # NumPy reduces two rows in twice the time that it takes to add them
                np.add(first, last, squares)
            np.add(real, imaginary, power)

        return run
