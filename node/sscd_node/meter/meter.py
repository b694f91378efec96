"""Turns one look's IQ into a report."""

import math
from typing import NamedTuple

import numpy as np

from sscd_common.arrays import Complexes, Floats, Samples
from sscd_common.errors import SscdError
from sscd_common.plan import USABLE_FRACTION, MeterOptions, Plan
from sscd_common.quiet import quiet_density
from sscd_common.report import ZONES, Bursts, Evidence, Picture, Report, Tuning
from sscd_node.meter import ofdm
from sscd_node.meter.bursts import block_frames, find_bursts, tail_samples
from sscd_node.meter.calibration import Calibration
from sscd_node.meter.layout import BinLayout, choose_fft, effective_samples, frame_hop
from sscd_node.meter.lines import find_lines
from sscd_node.meter.spectrum import Spectrum, Totals

_CLIPPED_FRACTION = 1e-3
_ZONE_EDGES = np.linspace(-0.5, 0.5, ZONES + 1)
_QUIET_EDGES = np.linspace(-USABLE_FRACTION / 2, USABLE_FRACTION / 2, 25)
_QUIET_OFFSETS = (_QUIET_EDGES[:-1] + _QUIET_EDGES[1:]) / 2
_QUIET_MIN_SAMPLES = 16
_PICTURE_BINS = 4096
_REFERENCE_FFT = 1024
_REFERENCE_FRAME_S = 1e-3  # so that the shortest of noise references has several frames
_DEFAULTS = MeterOptions()


class _Worth(NamedTuple):
    """The effective samples of a look's subbands, of one of its zones and of one bin."""

    runs: list[int]
    subbands: Floats
    zone: float
    bin: float


class Meter:
    """Measures the subbands of a plan that one tuning covers. The caller cuts the looks.

    Frames are Hann-windowed and lie wholly inside a look, so each result depends on its own
    samples alone, and on `number`, which counts the looks and says when to test for OFDM.
    An empty range of `subbands` makes a meter of noise references, which have only evidence.
    `compiled` spends memory on a compiler, for speed; the results differ only by rounding.
    Meters that take turns, look by look, may share their `spectra`.
    """

    def __init__(
        self,
        plan: Plan,
        tuning: Tuning,
        options: MeterOptions = _DEFAULTS,
        *,
        subbands: range | None = None,
        calibration: Calibration | None = None,
        compiled: bool = False,
        picture: bool = False,
        spectra: dict[tuple[object, ...], Spectrum] | None = None,
    ) -> None:
        rate_hz = tuning.rate_hz
        self.is_reference = subbands is not None and not subbands
        if subbands is None:
            subbands = plan.within(tuning.center_hz, rate_hz * options.usable_fraction)
        served = slice(subbands.start, subbands.stop)
        self.subbands, self.number = subbands, 0
        self._tuning, self._slot_s = tuning, plan.slot_s
        if self.is_reference:
            fitting = 1 << int(math.log2(max(rate_hz * _REFERENCE_FRAME_S, ZONES)))
            self.fft, overlap = min(_REFERENCE_FFT, fitting), _DEFAULTS.overlap
        else:
            self.fft, overlap = _sensing_fft(plan, served, rate_hz, options), options.overlap
        hop = frame_hop(self.fft, overlap)
        block = block_frames(hop / rate_hz, plan.slot_s, len(subbands))
        picture &= bool(subbands)
        spectra = {} if spectra is None else spectra
        key = (rate_hz, self.fft, hop, block, picture)
        self._spectrum = spectra[key] = spectra.get(key) or Spectrum(
            self.fft,
            overlap,
            options.remove_dc,
            rate_hz * plan.slot_s,
            block=block,
            compiled=compiled,
            peak=picture,
        )
        self._layout = BinLayout(
            self.fft,
            (plan.low_hz[served] - tuning.center_hz) / rate_hz,
            (plan.high_hz[served] - tuning.center_hz) / rate_hz,
        )
        self._covariances = self._layout.covariances(hop)
        self._window_frames = 2 * block
        in_window = effective_samples(self._layout.widths, self._covariances, [2 * block])
        self._window_samples = tail_samples(in_window, self.fft, hop, 2 * block)
        self._baseline = None
        if calibration is not None and subbands:
            self._baseline = calibration.baseline(
                plan, served, tuning, self._layout, options.remove_dc
            )
        self._worth: _Worth | None = None
        self._begin()

    def add(self, samples: Samples) -> None:
        if not self._count:
            self._spectrum.keep_blocks(self._layout if self.subbands else None)
            due = self.is_reference or ofdm.is_due(self.number, self._slot_s)
            self._ofdm_room = ofdm.most_samples(self._tuning.rate_hz) if due else 0
        if self._ofdm_room:
            self._ofdm_samples.append(samples[: self._ofdm_room].copy())
            self._ofdm_room -= len(self._ofdm_samples[-1])
        self._count += len(samples)
        self._spectrum.add(samples)

    def gap(self) -> None:
        """Say that samples were lost here."""
        self._spectrum.gap()
        self._lost, self._ofdm_room = True, 0

    def discard(self) -> None:
        """Drop what has been added to this look."""
        self._spectrum.discard()
        self._begin()

    def finish(self, slot: int) -> Report:
        totals = self._spectrum.take()
        rate_hz = self._tuning.rate_hz
        energies: Floats = np.zeros(len(self.subbands), np.float32)
        samples, quiet, evidence, picture = energies, 0.0, None, None
        if totals.runs and not totals.silent and np.isfinite(totals.power).all():
            worth = self._worth_of(totals.runs)
            energies = self._layout.sum(totals.power).astype(np.float32)
            samples = worth.subbands * (energies > 0)
            quiet = self._quiet_density(totals)
            evidence = self._evidence(totals, worth, energies)
            picture = self._picture(totals)
        report = Report(
            slot=slot,
            tuning=self._tuning,
            bin_hz=rate_hz / self.fft,
            first=self.subbands.start,
            energies=energies,
            samples=samples,
            clipped=totals.clipped_values > max(_CLIPPED_FRACTION * totals.values, 2),
            lost=self._lost,
            baseline=self._baseline,
            quiet_density=quiet,
            length_s=self._count / rate_hz,
            evidence=evidence,
            picture=picture,
        )
        self.number += 1
        self._begin()
        return report

    def _begin(self) -> None:
        self._lost = False
        self._count: int = 0
        self._ofdm_room = 0
        self._ofdm_samples: list[Samples] = []

    def _worth_of(self, runs: list[int]) -> _Worth:
        if not self._worth or runs != self._worth.runs:  # as a rule, they are the last look's
            subbands = effective_samples(self._layout.widths, self._covariances, runs)
            half = np.array([1 / ZONES, 1 / self.fft]) / 2
            low = np.array([_ZONE_EDGES[ZONES // 4], -half[1]])
            probes = BinLayout(self.fft, low, low + 2 * half)
            covariances = probes.covariances(self._spectrum.hop)
            zone, one_bin = effective_samples(probes.widths, covariances, runs).tolist()
            self._worth = _Worth(runs, subbands.astype(np.float32), zone, one_bin)
        return self._worth

    def _quiet_density(self, totals: Totals) -> float:
        if sum(totals.runs) * self._spectrum.hop < _QUIET_MIN_SAMPLES * len(_QUIET_EDGES):
            return 0.0
        parts = BinLayout.equal(self.fft, len(_QUIET_OFFSETS), USABLE_FRACTION)
        part_hz = self._tuning.rate_hz * USABLE_FRACTION / len(_QUIET_OFFSETS)
        return quiet_density(parts.sum(totals.power) / part_hz, _QUIET_OFFSETS)

    def _evidence(self, totals: Totals, worth: _Worth, energies: Floats) -> Evidence:
        rate_hz = self._tuning.rate_hz
        zones = BinLayout.equal(self.fft, ZONES, 1.0).sum(totals.without_dc) * (ZONES / rate_hz)
        places, powers = find_lines(totals.power, worth.bin)
        return Evidence(
            zones=zones.astype(np.float32),
            zone_samples=worth.zone,
            line_offsets_hz=(places * (rate_hz / self.fft)).astype(np.float32),
            line_powers=powers.astype(np.float32),
            dc=totals.removed_dc,
            bursts=self._bursts(totals, energies),
            ofdm=self._ofdm(),
        )

    def _bursts(self, totals: Totals, energies: Floats) -> Bursts | None:
        if totals.blocks is None:
            return None
        counts, hop = np.array(totals.counts), self._spectrum.hop
        edges = np.concatenate(([0], np.cumsum(counts) * hop + (self.fft - hop) / 2))
        edges[-1] = self._count
        edges_s = edges / self._tuning.rate_hz
        return find_bursts(
            totals.blocks, counts, edges_s, energies, self._window_samples, self._window_frames
        )

    def _ofdm(self) -> Complexes | None:
        if not self._ofdm_samples:
            return None
        return ofdm.autocorrelate(np.concatenate(self._ofdm_samples), self._tuning.rate_hz)

    def _picture(self, totals: Totals) -> Picture | None:
        if totals.peak is None:
            return None
        bin_hz = self._tuning.rate_hz / self.fft
        merged = -(-self.fft // _PICTURE_BINS)
        both = np.fft.fftshift(np.array([totals.power, totals.peak], np.float32), axes=1)
        both = both[:, : self.fft // merged * merged].reshape(2, -1, merged) / np.float32(bin_hz)
        mean = both[0].mean(axis=1)
        first_hz = self._tuning.center_hz + ((merged - 1) / 2 - self.fft // 2) * bin_hz
        return Picture(first_hz, merged * bin_hz, mean, np.maximum(both[1].max(axis=1), mean))


def _sensing_fft(plan: Plan, served: slice, rate_hz: float, options: MeterOptions) -> int:
    narrowest_hz = float(plan.width_hz[served].min(initial=rate_hz))
    fft = options.fft or choose_fft(rate_hz, narrowest_hz, plan.slot_s)
    if fft > rate_hz * plan.slot_s + 0.5:
        raise SscdError(
            f"a slot holds {rate_hz * plan.slot_s:.0f} samples, too few for an FFT of "
            f"{fft}; give a longer slot or a smaller fft"
        )
    return fft
