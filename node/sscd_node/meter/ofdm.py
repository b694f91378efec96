"""Looks for OFDM in the bins that would otherwise be taken for noise.

Each OFDM symbol begins with a copy of its own end, the cyclic prefix. So any slice of the signal
correlates with itself at a lag of the useful symbol length, and noise does not. Only the lengths
that standards use are tried, since a comb of spurs correlates at some lag or other.
"""

import math

import numpy as np

from sscd_common.arrays import Complexes, Floats, Ints, Samples
from sscd_common.report import OFDM_SHAPE
from sscd_node.meter.fftw import aligned_zeros, transform

_SYMBOLS_S = (
    3.2e-6,  # Wi-Fi
    1 / 30e3,  # NR
    1 / 15e3,  # LTE and NR
    224e-6,  # DVB-T 2k
    448e-6,  # DVB-T2 4k
    896e-6,  # DVB-T 8k
    1000e-6,  # DAB
    1008e-6,  # ISDB-T
    1024e-6,  # DVB-T 8k in 7 MHz
    1792e-6,  # DVB-T2 16k
    3584e-6,  # DVB-T2 32k
)
_NEARBY = np.array(
    [0, *(sign * 2 * n for n in range(2, 2 + OFDM_SHAPE[1] // 2) for sign in (-1, 1))]
)
"""The lags, in samples from a symbol's length. Those beside it show what chance gives."""

_LEAST_LAG = 48  # samples; at shorter lags, the passband's own correlation shows
_SMOOTHING = 128  # parts of the band, each whitened on its own
_QUIET = 2.0  # how far over the lowest parts a part may stand, and still be tested
_LINE = 8.0  # times its part's median power, which noise passes in one bin of 256

_TEST_S = 0.1
_MOST_SAMPLES = 1 << 18
_FIRST_S, _EVERY_S = 0.3, 10.0


def is_due(number: int, slot_s: float) -> bool:
    """Whether the test runs in a tuning's look of this number, counted from 0."""
    time_s = number * slot_s
    return time_s < _FIRST_S or time_s % _EVERY_S < max(_TEST_S, slot_s) - 1e-9


def most_samples(rate_hz: float) -> int:
    """How many of a look's first samples the test takes."""
    return min(round(_TEST_S * rate_hz), _MOST_SAMPLES)


def autocorrelate(samples: Samples, rate_hz: float) -> Complexes | None:
    """`Evidence.ofdm` of an unbroken run of samples, or None if they are too few."""
    size = _frame_size(len(samples), rate_hz)
    if size < 4 * _LEAST_LAG:
        return None
    power = _power(samples, size)
    if not (np.isfinite(power).all() and power.any()):
        return None
    whitened, quiet_share = _whiten(np.fft.fftshift(power), -(-len(samples) // size))
    lags = np.array(_SYMBOLS_S) * rate_hz
    usable = ((lags >= _LEAST_LAG) & (lags < size / 2 - _NEARBY.max()))[:, None]
    index = (np.rint(2 * lags).astype(int)[:, None] + 2 * _NEARBY) * usable
    found: Complexes = _at_half_lags(whitened, index) * usable / (size * quiet_share)
    return found.astype(np.complex64)


def _power(samples: Samples, size: int) -> Floats:
    """Each bin's, summed over frames of `size`. Zeros fill the last frame."""
    frames = aligned_zeros((-(-len(samples) // size), size), np.complex64)
    iq = frames.ravel()[: len(samples)]
    iq.view(np.float32)[:] = samples.ravel()
    iq -= iq.mean()
    parts = transform(frames).view(np.float32)
    squares = np.einsum("fk,fk->k", parts, parts)
    return np.asarray(squares[0::2] + squares[1::2])


def _whiten(power: Floats, frames: int) -> tuple[Floats, float]:
    """Each quiet bin's excess over its part's mean, 0 elsewhere, and the share that is quiet."""
    parts = power.reshape(min(_SMOOTHING, len(power) // 16), -1)
    half = parts.shape[1] // 2
    medians = np.sort(parts)[:, half - 1 : half + 1].mean(axis=1, keepdims=True)
    levels = np.maximum(medians, np.finfo(np.float32).tiny)
    middle = levels[len(levels) // 8 : -(len(levels) // 8)]
    quiet = levels < _QUIET * np.quantile(middle, 0.2)
    whitened = np.minimum(parts / levels, 1 + (_LINE - 1) / math.sqrt(frames))
    whitened *= quiet / np.maximum(whitened.mean(axis=1, keepdims=True), 1e-9)
    whitened -= quiet
    return whitened, float(quiet.mean())


def _at_half_lags(spectrum: Floats, index: Ints) -> Complexes:
    """The inverse transform, unscaled, of a spectrum that rises in frequency, at `index` / 2.

    With half lags, a length between two samples loses little. They take a spectrum padded to twice
    its size. As that is real, its even and odd bins share one FFT, as real and imaginary parts.
    """
    size = spectrum.size
    padded = aligned_zeros((1, 2 * size), np.float32)
    padded[0, -size // 2 :], padded[0, : size // 2] = spectrum.reshape(2, -1)
    both = transform(padded.view(np.complex64))[0]
    backwards, mirrored = both[-index], both[index].conj()
    even, odd = (backwards + mirrored) / 2, (backwards - mirrored) / 2j
    return np.asarray(even + odd * np.exp(1j * np.pi / size * index))


def _frame_size(count: int, rate_hz: float) -> int:
    """A power of two that holds the longest symbol four times, if the samples allow."""
    longest = 1 << math.ceil(math.log2(4 * _SYMBOLS_S[-1] * rate_hz))
    return min(longest, 1 << max(count.bit_length() - 2, 0))
