"""The spectrum of a look's two ends, which its frames' windows fade out.

Each end gets the weight that the frames beyond the look would have given it, so every sample
counts as it does in the middle of a stream, and none counts in two looks. That window stops dead
at the look's edge, which would spread a strong signal over its neighbours. So the samples are
first whitened, by a causal filter made from the look's mean spectrum. A flat spectrum has nothing
to spread, and what is left is given its colour back after the cut.
"""

from functools import lru_cache

import numpy as np

from sscd_common.arrays import Complexes, Floats, Samples
from sscd_node.meter.fftw import aligned_zeros, plan_rows
from sscd_node.meter.layout import HANN_POWER, hann

_FLAT = 4.0  # times the quietest subband's power; noise stays under it, and is left as it is


class Ends:
    """The transforms and buffers for frames of one `size` and `hop`."""

    def __init__(self, size: int, hop: int) -> None:
        self._size, self._hop = size, hop
        self._ends, self._spectra = (aligned_zeros((2, size), np.complex64) for _ in range(2))
        self._transform = plan_rows(self._ends, self._spectra)
        self._long, self._long_spectra = (
            aligned_zeros((2, 2 * size), np.complex64) for _ in range(2)
        )
        self._long_transform = plan_rows(self._long, self._long_spectra)

    def spectra(
        self, head: Samples, tail: Samples, offset: complex, mean: Floats, quietest: float
    ) -> tuple[Floats, tuple[float, float]]:
        """The power in each bin at the start and at the end, and how many frames each is worth.

        `head` is the first frame, and `tail` the samples from where the next frame would begin.
        `offset` is taken from both. `mean` is the look's spectrum, and `quietest` the mean of a
        bin in its quietest subband. The power is in the samples' unit, summed over those frames.
        """
        size, ends = self._size, self._ends
        windows, frames = _windows(size, self._hop, len(tail))
        values = ends.view(np.float32).reshape(2, size, 2)
        values[0], values[1, size - len(tail) :] = head[::-1], tail
        values[1, : size - len(tail)] = 0
        ends -= offset
        np.conjugate(ends[0], ends[0])  # the start, played backwards, is an end too
        ends *= windows
        colour: Floats | float = 1.0
        if np.maximum.reduce(mean) > _FLAT * quietest > 0:
            colour = np.maximum(mean / (_FLAT * quietest), 1, dtype=np.float32)
            self._whiten(colour)
        self._transform()
        squares = np.square(self._spectra.view(np.float32))
        return (squares[:, 0::2] + squares[:, 1::2]) * colour, frames

    def _whiten(self, colour: Floats) -> None:
        """Filter the ends by the minimum-phase inverse of `colour`, which its cepstrum gives.

        An inverse transform is the conjugate of the conjugate's forward transform.
        """
        size = self._size
        ends = self._ends.copy()
        self._ends[:] = np.log(colour) / -size
        self._transform()
        cepstrum = self._spectra[:1, : size // 2].conj()
        cepstrum[0, 0] /= 2
        log_gain = self._padded_spectra(cepstrum)[0]
        gain = np.exp(log_gain.real) * (np.cos(log_gain.imag) + 1j * np.sin(log_gain.imag))
        filtered = (self._padded_spectra(ends) * gain).conj()
        self._ends[:] = self._padded_spectra(filtered)[:, :size].conj() / (2 * size)

    def _padded_spectra(self, rows: Complexes) -> Complexes:
        """At twice the frame's size, so that no filter's output wraps round."""
        self._long[:, : rows.shape[1]] = rows
        self._long[:, rows.shape[1] :] = 0
        self._long_transform()
        return self._long_spectra


@lru_cache(8)
def _windows(size: int, hop: int, tail: int) -> tuple[Floats, tuple[float, float]]:
    """Two windows that rise to the last of `size` samples, and their weights in frames."""
    squares = hann(size) ** 2
    weights = np.zeros((2, size))
    for weight, reach in zip(weights, (size - hop, tail), strict=True):
        for length in range(reach, 0, -hop):
            weight[size - length :] += squares[:length]
    first, last = (weights.sum(axis=1) / (HANN_POWER * size)).tolist()
    return (np.sqrt(weights / HANN_POWER) / size).astype(np.float32), (first, last)
