"""Looks for OFDM in the bins that would otherwise be taken for noise.

Each OFDM symbol begins with a copy of its own end, the cyclic prefix. So any slice of the signal
correlates with itself at a lag of the useful symbol length, and noise does not. Only the lengths
that standards use are tried, since a comb of spurs correlates at some lag or other.
"""

import math

import numpy as np

from sscd_common.arrays import Complexes, Samples
from sscd_common.report import OFDM_SHAPE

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
    iq = samples.astype(np.float32).view(np.complex64).ravel()
    frames = np.zeros((-(-len(iq) // size), size), np.complex64)
    frames.ravel()[: len(iq)] = iq - iq.mean()
    spectra = np.fft.fft(frames)
    power = np.square(spectra.view(np.float32)).reshape(-1, size, 2).sum(axis=0).sum(axis=1)
    if not (np.isfinite(power).all() and power.any()):
        return None
    parts = np.fft.fftshift(power).reshape(min(_SMOOTHING, size // 16), -1)
    levels = np.maximum(np.median(parts, axis=1, keepdims=True), np.finfo(np.float32).tiny)
    middle = levels[len(levels) // 8 : -(len(levels) // 8)]
    quiet = levels < _QUIET * np.quantile(middle, 0.2)
    whitened = np.minimum(parts / levels, 1 + (_LINE - 1) / math.sqrt(len(frames)))
    whitened = (whitened / np.maximum(whitened.mean(axis=1, keepdims=True), 1e-9) - 1) * quiet
    # Twice as many lags as samples, so that a length between two samples loses little.
    padded = np.pad(whitened.ravel(), size // 2).astype(np.complex64)
    correlation = np.fft.ifft(np.fft.ifftshift(padded))
    lags = np.array(_SYMBOLS_S) * rate_hz
    usable = (lags >= _LEAST_LAG) & (lags < size / 2 - _NEARBY.max())
    index = (np.rint(2 * lags).astype(int)[:, None] + 2 * _NEARBY) * usable[:, None]
    found: Complexes = correlation[index] * usable[:, None] * 2 / quiet.mean()
    return found.astype(np.complex64)


def _frame_size(count: int, rate_hz: float) -> int:
    """A power of two that holds the longest symbol four times, if the samples allow."""
    longest = 1 << math.ceil(math.log2(4 * _SYMBOLS_S[-1] * rate_hz))
    return min(longest, 1 << max(count.bit_length() - 2, 0))
