"""The fine spectrum on its way from a node to a subscriber or a history.

Each stage passes on far fewer spectra than it is given. It merges those in between, so that a
burst in any one look still shows in the next peak.
"""

from __future__ import annotations

import zlib
from dataclasses import dataclass, replace

import numpy as np

from sscd_common.arrays import Floats
from sscd_common.plan import NS_PER_S
from sscd_common.wire.messages import MAX_SPECTRUM_BINS, Decoder, Malformed, PackedSpectrum
from sscd_common.wire.packing import MAX_ENERGY, MIN_ENERGY, inflate

MAX_HELD_BINS = 1 << 20

_CODES_PER_DECADE = 100
_STEP_OFFSET = 128  # leaves the high byte of most steps at zero, whatever their sign
_OBJECT_BINS = 100  # what a spectrum takes in memory beside its arrays
_HEADER_BYTES = 200

decode_spectrum: Decoder[PackedSpectrum] = Decoder(PackedSpectrum)


@dataclass(frozen=True, eq=False)
class Spectrum:
    """What one node heard at one tuning, in finer bins than subbands.

    Between `start_ns` and `stop_ns`, in UTC, the node listened there for `heard_s`. Bins of
    `bin_hz` rise from the one centred on `first_hz`. `mean` is the power per hertz over all that
    time, with full scale at 1, and `peak` the most in any short window. `gain` is the radio's
    setting, as a label.
    """

    node: str
    start_ns: int
    stop_ns: int
    heard_s: float
    gain: str
    first_hz: float
    bin_hz: float
    mean: Floats
    peak: Floats

    @property
    def frequencies_hz(self) -> Floats:
        """The centre of each bin."""
        return self.first_hz + self.bin_hz * np.arange(len(self.mean), dtype=float)

    @property
    def mean_db(self) -> Floats:
        """In dBFS per hertz."""
        return np.asarray(10 * np.log10(self.mean))

    @property
    def peak_db(self) -> Floats:
        """In dBFS per hertz."""
        return np.asarray(10 * np.log10(self.peak))


def pack_spectrum(spectrum: Spectrum) -> PackedSpectrum:
    """Tenths of a decibel, as steps from bin to bin, which are small and so deflate well."""
    powers = np.fmin(np.fmax(np.append(spectrum.mean, spectrum.peak), MIN_ENERGY), MAX_ENERGY)
    codes = np.rint(_CODES_PER_DECADE * np.log10(powers))
    steps = (np.diff(codes, prepend=0) + _STEP_OFFSET).astype("<i2")
    deflater = zlib.compressobj(strategy=zlib.Z_RLE)
    planes = steps.view(np.uint8).reshape(-1, 2).T.tobytes()
    return PackedSpectrum(
        **{name: value for name, value in vars(spectrum).items() if name not in ("mean", "peak")},
        bins=len(spectrum.mean),
        levels=deflater.compress(planes) + deflater.flush(),
    )


def unpack_spectrum(packed: PackedSpectrum) -> Spectrum:
    planes = np.frombuffer(inflate("levels", packed.levels, 4 * packed.bins), np.uint8)
    steps = planes.reshape(2, -1).T.copy().view("<i2").ravel().astype(int)
    decades = np.cumsum(steps - _STEP_OFFSET) / _CODES_PER_DECADE
    if not np.log10(MIN_ENERGY) <= decades.min() <= decades.max() <= np.log10(MAX_ENERGY):
        raise Malformed(f"levels has a power outside {MIN_ENERGY:g} to {MAX_ENERGY:g}")
    mean, peak = np.power(np.float32(10), decades, dtype=np.float32).reshape(2, -1)
    return Spectrum(
        packed.node,
        packed.start_ns,
        packed.stop_ns,
        packed.heard_s,
        packed.gain,
        packed.first_hz,
        packed.bin_hz,
        mean,
        peak,
    )


class SpectrumHold:
    """Merges one node's spectra by tuning, and gives out the one that has waited longest.

    They come out at least `interval_s` apart, and at no more than `bytes_per_s`. A further tuning
    that would take it past `MAX_HELD_BINS` is refused until there is room.
    """

    def __init__(self, interval_s: float, bytes_per_s: float) -> None:
        self._interval_s, self._bytes_per_s = interval_s, bytes_per_s
        self._held: dict[tuple[str, float, float, int], Spectrum] = {}
        self._held_bins = 0
        self._pause_ns: range | None = None

    def __len__(self) -> int:
        return len(self._held)

    def add(self, new: Spectrum) -> bool:
        """Returns whether it was kept."""
        bins = len(new.mean)
        tuning = new.gain, new.first_hz, new.bin_hz, bins
        if old := self._held.get(tuning):
            heard_s = old.heard_s + new.heard_s
            self._held[tuning] = replace(
                old,
                start_ns=min(old.start_ns, new.start_ns),
                stop_ns=max(old.stop_ns, new.stop_ns),
                heard_s=heard_s,
                mean=old.mean * (old.heard_s / heard_s) + new.mean * (new.heard_s / heard_s),
                peak=np.maximum(old.peak, new.peak),
            )
            return True
        if not 0 < bins <= MAX_SPECTRUM_BINS or self._held_bins + bins > MAX_HELD_BINS:
            return False
        if self._pause_ns is None:
            self._pause(new.start_ns, self._interval_s)
        self._held[tuning] = new
        self._held_bins += bins + _OBJECT_BINS
        return True

    def is_due(self, now_ns: int) -> bool:
        """A clock that steps back ends the pause too."""
        return self._pause_ns is None or now_ns not in self._pause_ns

    def take(self, now_ns: int) -> PackedSpectrum:
        """There must be one. It is for the caller to wait until one is due."""
        packed = pack_spectrum(self._held.pop(next(iter(self._held))))
        self._held_bins -= packed.bins + _OBJECT_BINS
        size = len(packed.levels) + _HEADER_BYTES
        self._pause(now_ns, max(self._interval_s, size / self._bytes_per_s))
        return packed

    def _pause(self, now_ns: int, length_s: float) -> None:
        length_ns = round(length_s * NS_PER_S)
        self._pause_ns = range(now_ns - length_ns, now_ns + length_ns)
