"""The hot path: windows, transforms and squares IQ, in batches that stay in the cache."""

from dataclasses import dataclass, field

import numpy as np
import pyfftw

from sscd_common.arrays import Floats, Samples
from sscd_node.meter.layout import hann

_BATCH_SAMPLES = 16_384
_DC_BINS = [0, 1, -1]
_RAIL = 0.99
_SILENCE_PROBES = 8


@dataclass
class Totals:
    """What has been summed since the last `take`. `runs` counts frames between gaps."""

    power: Floats
    runs: list[int] = field(default_factory=lambda: [0])
    values: int = 0
    clipped_values: int = 0
    silent: bool = False


def _scale(dtype: np.dtype[np.generic]) -> tuple[float, float]:
    """The value that stands for zero, and full scale."""
    if dtype.kind == "f":
        return 0.0, 1.0
    half = float(1 << (8 * dtype.itemsize - 1))
    return (half - 0.5 if dtype.kind == "u" else 0.0), half


class Spectrum:
    """The mean power in each FFT bin; the bins of a signal sum to its power.

    Batches are counted from the last `take` or `gap`, whatever the sizes of the chunks that come
    in, so the sums are the same to the last bit. With `remove_dc`, the mean of all the samples
    since the last `take` is left out.
    """

    def __init__(self, size: int, overlap: float, remove_dc: bool) -> None:
        self.size = size
        self.hop = max(round(size * (1 - overlap)), 1)
        self._remove_dc = remove_dc
        self._frames = max(_BATCH_SAMPLES // size, 1)
        self._span = (self._frames - 1) * self.hop + size
        self._window = np.repeat(hann(size), 2).astype(np.float32)
        self._input = pyfftw.zeros_aligned((self._frames, size), np.complex64)
        self._output = pyfftw.zeros_aligned((self._frames, size), np.complex64)
        self._transform = pyfftw.FFTW(self._input, self._output, flags=["FFTW_ESTIMATE"])
        self._held: Samples = np.empty((self._span, 2), np.float32)
        self.discard()

    def discard(self) -> None:
        self._held_count = 0
        self._totals = Totals(np.zeros(2 * self.size))
        self._dc_sum = np.zeros(len(_DC_BINS), complex)
        self._dc_power = np.zeros(len(_DC_BINS))

    def add(self, samples: Samples) -> None:
        if samples.dtype != self._held.dtype:
            self._held = np.empty((self._span, 2), samples.dtype)
            self.discard()
        step = self._frames * self.hop
        at = 0
        while self._held_count:
            count = min(self._span - self._held_count, len(samples) - at)
            self._held[self._held_count : self._held_count + count] = samples[at : at + count]
            self._held_count += count
            at += count
            if self._held_count < self._span:
                return
            self._batch(self._held)
            self._held_count = self._span - step
            if self._held_count <= at:  # the overlap lies in `samples`: go on without copying
                at -= self._held_count
                self._held_count = 0
            else:
                self._held[: self._held_count] = self._held[step:]
        while len(samples) - at >= self._span:
            self._batch(samples[at : at + self._span])
            at += step
        self._held_count = len(samples) - at
        self._held[: self._held_count] = samples[at:]

    def gap(self) -> None:
        """End the present run of frames, so that none spans missing samples."""
        if self._held_count >= self.size:
            self._batch(self._held[: self._held_count])
        self._held_count = 0
        self._totals.runs.append(0)

    def take(self) -> Totals:
        self.gap()
        totals = self._totals
        frames = max(sum(totals.runs), 1)
        zero, full_scale = _scale(self._held.dtype)
        with np.errstate(all="ignore"):
            power = (totals.power[0::2] + totals.power[1::2]) / frames
            mean = self._dc_sum / frames
            power[_DC_BINS] = np.maximum(self._dc_power / frames - np.abs(mean) ** 2, 0)
            if not self._remove_dc:
                offset = zero * (1 + 1j) * self.size * np.array([0.5, -0.25, -0.25])
                power[_DC_BINS] += np.abs(mean - offset) ** 2
        totals.power = power / (0.375 * (self.size * full_scale) ** 2)
        self.discard()
        return totals

    def _batch(self, samples: Samples) -> None:
        count = (len(samples) - self.size) // self.hop + 1
        item = samples.itemsize
        frames = np.ndarray(
            (count, 2 * self.size), samples.dtype, samples, 0, (2 * self.hop * item, item)
        )
        totals = self._totals
        with np.errstate(all="ignore"):  # NaN and overflow end as a slot that is not measured
            np.multiply(frames, self._window, out=self._input.view(np.float32)[:count])
            self._transform.execute()
            parts = self._output.view(np.float32)[:count]
            totals.power += np.einsum("ij,ij->j", parts, parts)
            # Double precision, because the spike is taken from these sums and may dwarf the rest.
            dc = self._output[:count, _DC_BINS].astype(complex)
            self._dc_sum += dc.sum(axis=0)
            self._dc_power += (dc.real**2 + dc.imag**2).sum(axis=0)
        totals.runs[-1] += count
        totals.values += samples.size
        totals.clipped_values += _clipped(samples)
        totals.silent = totals.silent or _silent(frames)


def _clipped(samples: Samples) -> int:
    zero, full_scale = _scale(samples.dtype)
    peak = max(float(samples.max()) - zero, zero - float(samples.min())) / full_scale
    # Floats that pass full scale were not cut off there: that file has a scale of its own.
    if not _RAIL <= peak <= 2 - _RAIL:
        return 0
    rail = _RAIL * full_scale
    return int(np.count_nonzero(samples >= zero + rail) + np.count_nonzero(samples <= zero - rail))


def _silent(frames: Samples) -> bool:
    """Whether a frame holds one value throughout, as no working receiver's does."""
    step = max(frames.shape[1] // _SILENCE_PROBES // 2 * 2, 2)
    suspects = frames[(frames[:, ::step] == frames[:, :1]).all(axis=1)]
    return bool(len(suspects) and (suspects[:, 2:] == suspects[:, :-2]).all(axis=1).any())
