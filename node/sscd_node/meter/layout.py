"""How FFT bins map to subbands, and how many independent samples a subband's energy is worth."""

import math
from functools import cached_property, lru_cache

import numpy as np

from sscd_common.arrays import Floats

HANN_POWER = 0.375

_MIN_FFT = 16
_LARGE_FFT = 4096
_MAX_FFT = 1 << 20
_TILE_BANDS = 16
_BIN_LAGS = 8
"""Under a Hann window, bins further apart than this are as good as uncorrelated."""


def hann(size: int) -> Floats:
    """The periodic Hann window, which confines a constant to bins -1, 0 and 1."""
    return 0.5 - 0.5 * np.cos(2 * np.pi * np.arange(size) / size)


def frame_hop(size: int, overlap: float) -> int:
    return max(round(size * (1 - overlap)), 1)


def choose_fft(rate_hz: float, width_hz: float, slot_s: float) -> int:
    """A power of two that suits subbands of `width_hz`.

    Few bins in a subband let a signal leak out of it, and few frames in a slot waste the slot's
    ends, so a subband's samples are split evenly between the two. Past 32 bins leakage hardly
    falls, and large transforms leave the cache, so they are used only to keep 4 bins.
    """
    per_bin = rate_hz / width_hz
    bins = min(math.sqrt(width_hz * slot_s), 32)
    size = min(bins * per_bin, max(_LARGE_FFT, 4 * per_bin))
    slot_samples = rate_hz * slot_s
    size = max(size, min(256, slot_samples / 16), _MIN_FFT)
    fitting = 1 << max(int(math.log2(max(slot_samples, 1))), 3)
    return int(min(1 << round(math.log2(size)), fitting, _MAX_FFT))


class BinLayout:
    """Sums a spectrum, in FFT order, over bands given as fractions of the sample rate.

    A bin that an edge cuts is shared in proportion.
    """

    def __init__(self, size: int, low: Floats, high: Floats) -> None:
        # Bin j covers [j - 1/2, j + 1/2); position 0 is the lower edge of the lowest bin.
        start, stop = (np.asarray(edge) * size + size // 2 + 0.5 for edge in (low, high))
        first = np.floor(start).astype(int)
        counts = np.maximum(np.ceil(stop).astype(int) - first, 1)
        self.size = size
        self._starts = np.cumsum(counts) - counts
        self._band = np.repeat(np.arange(len(first)), counts)
        position = first[self._band] + np.arange(counts.sum()) - self._starts[self._band]
        self._bins = (position - size // 2) % size
        self._shares = np.minimum(position + 1, stop[self._band]) - np.maximum(
            position, start[self._band]
        )
        self.widths = self._sum(self._shares)

    @staticmethod
    @lru_cache(16)
    def equal(size: int, bands: int, span: float) -> "BinLayout":
        """Equal bands that fill the middle `span` of the rate."""
        edges = np.linspace(-span / 2, span / 2, bands + 1)
        return BinLayout(size, edges[:-1], edges[1:])

    def _sum(self, values: Floats) -> Floats:
        return np.add.reduceat(values, self._starts, axis=-1) if values.size else values

    def sum(self, spectra: Floats) -> Floats:
        """Of one spectrum, or of each row of a few."""
        return self._sum(spectra.take(self._bins, axis=-1) * self._shares)

    def sum_rows(self, spectra: Floats) -> Floats:
        """`sum` of many rows. It is faster, and in single precision."""
        sums = np.zeros((len(spectra), len(self.widths)), np.float32)
        for bins, bands, shares, adds in self._tiles:
            if adds:
                sums[:, bands] += spectra[:, bins] @ shares
            else:
                np.matmul(spectra[:, bins], shares, sums[:, bands])
        return sums

    @cached_property
    def _tiles(self) -> list[tuple[slice, slice, Floats, bool]]:
        """Tiles that cover all but the zeros in the matrix of each bin's share in each band.

        Each has a few bands on one side of DC, and says whether an earlier tile has some of them.
        """
        tiles: list[tuple[slice, slice, Floats, bool]] = []
        turns = (np.diff(self._band // _TILE_BANDS) > 0) | (np.diff(self._bins) < -self.size // 2)
        for entries in np.split(np.arange(len(self._bins)), np.flatnonzero(turns) + 1):
            bin_of, band_of = self._bins[entries], self._band[entries]
            bins, bands = (slice(each.min(), each.max() + 1) for each in (bin_of, band_of))
            shares = np.zeros((bins.stop - bins.start, bands.stop - bands.start), np.float32)
            np.add.at(shares, (bin_of - bins.start, band_of - bands.start), self._shares[entries])
            tiles.append((bins, bands, shares, bool(tiles and tiles[-1][1].stop > bands.start)))
        return tiles

    @cached_property
    def round_dc(self) -> tuple[slice, Floats]:
        """The bands that have a share of bins -1, 0 and 1, and those shares as (bin, band)."""
        bins = (self.size - 1, 0, 1)
        shares = np.array([self._sum(self._shares * (self._bins == each)) for each in bins])
        found = np.flatnonzero(shares.sum(axis=0))
        touched = slice(found[0], found[-1] + 1) if len(found) else slice(0)
        return touched, shares[:, touched]

    def covariances(self, hop: int) -> Floats:
        """On white noise of 1 per bin: row d is each band's covariance over frames d hops apart.

        Two bins' powers covary as the squared correlation of their amplitudes, which is the
        transform of the two windows' product.
        """
        window = hann(self.size)
        lags = min(_BIN_LAGS, self.size // 2)
        pairs = []
        for lag in range(lags):
            same = np.roll(self._band, -lag) == self._band
            same[max(len(same) - lag, 0) :] = False
            products = self._shares * np.roll(self._shares, -lag) * same
            pairs.append(self._sum(products) * (2 if lag else 1))
        kernels = [
            np.abs(np.fft.fft(window[shift:] * window[: self.size - shift], self.size)[:lags]) ** 2
            for shift in range(0, self.size, hop)
        ]
        return np.asarray(np.array(kernels) @ np.array(pairs) / np.sum(window**2) ** 2)


def effective_samples(widths: Floats, covariances: Floats, runs: list[int]) -> Floats:
    """Mean squared over variance of each band's energy, over unbroken `runs` of frames."""
    lags = np.arange(len(covariances))
    pairs = sum(np.maximum(frames - lags, 0) for frames in runs) * np.where(lags, 2, 1)
    return np.asarray((sum(runs) * widths) ** 2 / (pairs @ covariances))
