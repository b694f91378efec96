"""From a look's summed spectra to its energies, its evidence and its picture."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from sscd_common.arrays import Complexes, Floats
from sscd_common.plan import USABLE_FRACTION
from sscd_common.quiet import quiet_density
from sscd_common.report import ZONES, Bursts, Evidence, Picture, Tuning
from sscd_node.meter.bursts import find_bursts, tail_samples
from sscd_node.meter.layout import BinLayout, effective_samples
from sscd_node.meter.lines import find_lines
from sscd_node.meter.spectrum import Spectrum, Totals

_QUIET_PARTS = 24
_QUIET_OFFSETS = ((np.arange(_QUIET_PARTS) + 0.5) / _QUIET_PARTS - 0.5) * USABLE_FRACTION
_QUIET_MIN_SAMPLES = 400
_PICTURE_BINS = 4096


@dataclass(frozen=True)
class Measured:
    """These are as in `Report`."""

    energies: Floats
    samples: Floats
    quiet_density: float = 0.0
    evidence: Evidence | None = None
    picture: Picture | None = None


class Analysis:
    """Serves the looks at one tuning, whose subbands are `layout`'s bands."""

    def __init__(self, tuning: Tuning, layout: BinLayout, spectrum: Spectrum) -> None:
        self._tuning, self._layout, self._spectrum = tuning, layout, spectrum
        self._bin_hz = tuning.rate_hz / layout.size
        self._covariances = layout.covariances(spectrum.hop)
        frames = 2 * spectrum.block
        in_window = effective_samples(layout.widths, self._covariances, [frames])
        self._window_samples = tail_samples(in_window, layout.size, spectrum.hop, frames)
        self._runs: list[int] = []
        self._samples: Floats = np.zeros(0)

    def measure(self, totals: Totals, length_s: float, ofdm: Complexes | None) -> Measured:
        """A look with no whole frame, with digital silence or with a NaN is not measured."""
        if totals.runs and not totals.silent and np.isfinite(np.add.reduce(totals.power)):
            with np.errstate(all="ignore"):
                energies = self._layout.sum(totals.power).astype(np.float32)
                bursts = self._bursts(totals, energies, length_s)
            if bursts is None or np.isfinite(np.add.reduce(bursts.peaks)):
                return Measured(
                    energies,
                    self._effective_samples(totals.runs) * (energies > 0),
                    self._quiet_density(totals),
                    self._evidence(totals, bursts, ofdm),
                    self._picture(totals),
                )
        nothing = np.zeros(len(self._layout.widths), np.float32)
        return Measured(nothing, nothing)

    def _effective_samples(self, runs: list[int]) -> Floats:
        if runs != self._runs:  # as a rule, each look has the frames of the last
            samples = effective_samples(self._layout.widths, self._covariances, runs)
            self._runs, self._samples = runs, samples.astype(np.float32)
        return self._samples

    def _quiet_density(self, totals: Totals) -> float:
        if sum(totals.runs) * self._spectrum.hop < _QUIET_MIN_SAMPLES:
            return 0.0
        parts = BinLayout.equal(self._layout.size, _QUIET_PARTS, USABLE_FRACTION)
        part_hz = self._tuning.rate_hz * USABLE_FRACTION / _QUIET_PARTS
        return quiet_density(parts.sum(totals.power) / part_hz, _QUIET_OFFSETS)

    def _evidence(self, totals: Totals, bursts: Bursts | None, ofdm: Complexes | None) -> Evidence:
        size = self._layout.size
        in_zone, in_bin = _zone_and_bin_samples(size, self._spectrum.hop, tuple(totals.runs))
        zones = BinLayout.equal(size, ZONES, 1.0).sum(totals.without_dc)
        places, powers = find_lines(totals.power, in_bin)
        return Evidence(
            zones=(zones * (ZONES / self._tuning.rate_hz)).astype(np.float32),
            zone_samples=in_zone,
            line_offsets_hz=(places * self._bin_hz).astype(np.float32),
            line_powers=powers.astype(np.float32),
            dc=totals.removed_dc,
            bursts=bursts,
            ofdm=ofdm,
        )

    def _bursts(self, totals: Totals, energies: Floats, length_s: float) -> Bursts | None:
        """The look's two ends stand as further blocks, before and after those of its frames."""
        if totals.blocks is None or totals.head is None or totals.tail is None:
            return None
        spectrum, scale = self._spectrum, self._spectrum.scale
        offset = totals.removed_dc * scale.full + scale.zero * (1 + 1j)
        quietest = float(np.minimum.reduce(energies / self._layout.widths))
        ends, (first, last) = spectrum.ends.spectra(
            totals.head, totals.tail, offset, totals.power, quietest
        )
        ends = self._layout.sum(ends) / scale.full**2
        blocks = np.concatenate((ends[:1], totals.blocks, ends[1:]), dtype=np.float32)
        counts, step_s = (first, *totals.counts, last), spectrum.hop / self._tuning.rate_hz
        return find_bursts(
            blocks, counts, 2 * spectrum.block, step_s, length_s, energies, self._window_samples
        )

    def _picture(self, totals: Totals) -> Picture | None:
        if totals.peak is None:
            return None
        size = self._layout.size
        mean, peak = (
            np.concatenate((each[-(size // 2) :], each[: -(size // 2)]), dtype=np.float32)
            / self._bin_hz
            for each in (totals.power, totals.peak)
        )
        merged = -(-size // _PICTURE_BINS)
        if merged > 1:
            whole = size // merged * merged
            mean = mean[:whole].reshape(-1, merged).mean(axis=1)
            peak = peak[:whole].reshape(-1, merged).max(axis=1)
        first_hz = self._tuning.center_hz + ((merged - 1) / 2 - size // 2) * self._bin_hz
        return Picture(first_hz, merged * self._bin_hz, mean, np.maximum(peak, mean))


@lru_cache(256)
def _zone_and_bin_samples(size: int, hop: int, runs: tuple[int, ...]) -> list[float]:
    worth: list[float] = effective_samples(*_zone_and_bin(size, hop), list(runs)).tolist()
    return worth


@lru_cache(8)
def _zone_and_bin(size: int, hop: int) -> tuple[Floats, Floats]:
    low = np.array([-0.25, -0.5 / size])
    layout = BinLayout(size, low, low + np.array([1 / ZONES, 1 / size]))
    return layout.widths, layout.covariances(hop)
