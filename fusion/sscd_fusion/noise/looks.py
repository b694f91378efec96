"""One slot's looks in one bank: from reports to the bank's arrays, and from those to readings."""

import math
from typing import NamedTuple

import numpy as np

from sscd_common.arrays import Bools, Floats
from sscd_common.report import Report
from sscd_fusion.noise import censored
from sscd_fusion.noise import constants as c
from sscd_fusion.noise.bank import Bank
from sscd_fusion.noise.bursts import ideal_tails, without_impulses
from sscd_fusion.noise.readings import Readings
from sscd_fusion.noise.receiver import Receiver, Track
from sscd_fusion.noise.rows import Index, index_of
from sscd_fusion.noise.spectrum import ZONE_OFFSETS
from sscd_fusion.noise.states import DEAF, RAISED

_LEAST_SAMPLES = 0.5
_LEAKED_BINS = 0.55  # of a signal that fills a subband, the Hann window spreads this much outside


class Look(NamedTuple):
    """`node` is the row of its node in the slot's readings."""

    node: int
    receiver: Receiver
    track: Track
    report: Report

    @property
    def trusted(self) -> bool:
        return not (self.report.clipped or self.report.lost or self.report.stuck)


class Looks:
    """`cells` is where their subbands lie in an array of nodes by subbands."""

    def __init__(self, bank: Bank, each: list[Look], now_s: float) -> None:
        self.bank, self.each, self.count = bank, each, bank.subbands.stop
        nodes, firsts = [look.node for look in each], [look.report.first for look in each]
        self._nodes = index_of(nodes)
        self.cells: tuple[Index, Index] = self._nodes, slice(firsts[0], firsts[0] + self.count)
        if len(set(firsts)) > 1:
            self.cells = np.array(nodes)[:, None], np.add.outer(firsts, np.arange(self.count))
        self.batch = bank.read(
            index_of([look.track.row for look in each]), *self._channels(), now_s
        )
        self.burst_tails: Floats | None = None
        """What the law of bursts is learned from."""
        for look, state in zip(each, self.batch.gain.state.tolist(), strict=True):
            correlation = look.report.evidence.ofdm if look.report.evidence else None
            # A raised look has its signal already, and that one's pulses might pass for symbols.
            if correlation is not None and state != RAISED and not look.track.calibrated:
                look.track.ofdm.add(correlation, look.track.tuning.rate_hz, now_s)

    def _channels(self) -> tuple[Floats, Floats, Bools]:
        """The energies, the variances of ideal noise, and which of them were measured."""
        subbands, zones = self.bank.subbands, self.bank.zones
        energies, samples = np.zeros((2, len(self.each), zones.stop))
        for row, look in enumerate(self.each):
            report, evidence = look.report, look.report.evidence
            energies[row, subbands], samples[row, subbands] = report.energies, report.samples
            if report.baseline is not None:
                samples[row, subbands] *= report.baseline.energies > 0
            energies[row, zones], samples[row, zones] = (
                (evidence.zones, evidence.zone_samples) if evidence else _zones_of_subbands(look)
            )
        heard = (samples >= _LEAST_SAMPLES) & (energies > 0)
        return np.where(heard, energies, 1), 1 / np.where(heard, samples, 1), heard

    def fill(self, out: Readings, protected: Floats) -> None:
        """`protected` is the weakest SNR to protect in each subband of the plan."""
        bank, batch, cells = self.bank, self.batch, self.cells
        own = batch.rows, bank.subbands
        heard, levels = batch.heard[:, bank.subbands], batch.levels[:, bank.subbands]
        noise, variances = batch.noise[:, bank.subbands], batch.variances[:, bank.subbands]
        bins_hz = np.array([[look.track.bin_hz] for look in self.each])
        out.levels[cells] = np.where(heard, levels, np.nan)
        out.effective_samples[cells] = heard / variances
        out.captures[cells] = 1 / (1 + _LEAKED_BINS * bins_hz / bank.width_hz[batch.rows])
        if (steady := batch.steady[:, bank.subbands]).any():
            out.steady_levels[cells] = steady * bank.floors.steady[own] / bank.floors.under[own]
        floored = heard & (bank.floors.cells[own] > 0) & ~bank.skirt[batch.rows]
        out.reliable[cells] = reliable = floored & self._standing(out)[:, None]
        out.can_declare_free[cells] = reliable & self._clear_of_any_rise()
        out.hidden_snr[cells] = self._hidden_snr()

        # A line is a signal if it is one to protect, and would be found if it had just come on.
        limits = np.maximum(protected[cells[1]], c.CARRIER_Z_SCORE * np.sqrt(variances))
        out.carrier_limits[cells] = limits
        for row, look in enumerate(self.each):
            if (powers := _carrier_powers(look, limits[row], noise[row])) is not None:
                # A line that never stops is in the floor too.
                without = np.clip(levels[row] * noise[row] - powers, noise[row] / 2, noise[row])
                out.carrier_snr[look.node, look.report.subbands] = heard[row] * powers / without
        self._fill_bursts(out, heard, noise, variances)

    def _standing(self, out: Readings) -> Bools:
        """Fills in how each node stands, and returns which looks are reliable."""
        gain, reliable = self.batch.gain, []
        learned = self.bank.gains.looks[self.batch.rows]
        for look, state, measured, looks in zip(
            self.each, gain.state.tolist(), gain.measured.tolist(), learned.tolist(), strict=True
        ):
            receiver, track = look.receiver, look.track
            deaf = state == DEAF or (receiver.deaf and not measured)
            # One look gives a floor, if the other tunings bear it out.
            shared = track.hidden_snr < math.inf
            started = looks >= (1 if shared else c.START_LOOKS)
            placed = track.calibrated or track.compared or not receiver.awaits_tunings
            reliable.append(started and placed and look.trusted and not deaf)
            out.deaf[look.node], out.ofdm_scores[look.node] = deaf, track.ofdm.score
            if started:
                uncalibrated = "other tunings" if shared else "own spectrum"
                out.floors[look.node] = "calibration" if track.calibrated else uncalibrated
        return np.array(reliable)

    def _clear_of_any_rise(self) -> Bools:
        """In a raised look, the subbands that lie surely under where a wide signal would be."""
        bank, batch = self.bank, self.batch
        clear: Bools = (batch.gain.state != RAISED)[:, None]
        if clear.all():
            return clear
        densities = batch.noise[:, bank.subbands] / bank.width_hz[batch.rows]
        added = np.expm1(np.maximum(batch.gain.offset - batch.gain.followed, 0))[:, None]
        expected = 1 + added * np.median(densities, axis=1, keepdims=True) / densities
        levels, variances = batch.levels[:, bank.subbands], batch.variances[:, bank.subbands]
        lower = censored.z_scores(levels / expected, variances) < -c.CERTAIN
        return np.asarray(clear | (lower & (added > 0)))

    def _hidden_snr(self) -> Floats:
        """A calibrated floor holds no more than it stands above the calibration."""
        hidden = np.array([[look.track.hidden_snr] for look in self.each])
        rows, gains = self.batch.rows, self.bank.gains
        if not (calibrated := gains.calibrated[rows]).any():
            return hidden
        drift = np.maximum(gains.slow[rows] - gains.shift[rows], 0)
        above = np.exp(drift) * np.where(gains.shift[rows] > 0, c.STEADY_LIMIT, 1)
        allowance = self.bank.floors.allowance[rows, self.bank.subbands]
        return np.where(calibrated[:, None], above[:, None] * allowance - 1, hidden)

    def _fill_bursts(self, out: Readings, heard: Bools, noise: Floats, variances: Floats) -> None:
        found = [look.report.evidence and look.report.evidence.bursts for look in self.each]
        if not any(found):
            return
        bank, rows, cells = self.bank, self.batch.rows, self.cells
        blank = np.zeros(self.count)
        peaks = np.array([each.peaks if each else blank for each in found]) / noise
        samples = np.array([each.samples if each else blank for each in found], float)
        windows = np.array([[max(each.windows, 2) if each else 2] for each in found], float)
        heard = heard & (samples >= _LEAST_SAMPLES)
        # The floor's error and the excess spread are as in the mean.
        excess = variances - self.batch.ideal[:, bank.subbands]
        samples = 1 / (1 / np.where(heard, samples, 1) + np.maximum(excess, 0))
        quiet = heard & ~bank.floors.signal[rows, bank.subbands]
        out.peak_levels[cells] = peaks = without_impulses(peaks, samples, windows, quiet)
        out.peak_tails[cells] = tails = heard * ideal_tails(peaks, samples, windows)
        out.peak_samples[cells] = heard * samples
        out.peak_windows[self._nodes] = windows[:, 0]
        out.peak_spreads[self._nodes] = bank.bursts.stated_spread(rows)
        self.burst_tails = tails * (
            quiet & (bank.floors.recent[rows, bank.subbands] < censored.CUT)
        )


def _carrier_powers(look: Look, limits: Floats, noise: Floats) -> Floats | None:
    """The power of the lines in each subband. A calibration knows all but one at the centre."""
    track, evidence = look.track, look.report.evidence
    if not evidence:
        return None
    low, high = track.bank.low[track.row], track.bank.high[track.row]
    powers = np.zeros(len(noise))
    half_bin = track.bin_hz / track.tuning.rate_hz / 2
    first, stop = high.searchsorted(-half_bin), low.searchsorted(half_bin)
    if evidence.dc and first < stop:
        powers[first:stop] = track.dc.carrier_power(evidence.dc, limits[first] * noise[first])
    if len(evidence.line_offsets_hz) and not track.calibrated:
        offsets_hz = evidence.line_offsets_hz.astype(float)
        offsets = offsets_hz / track.tuning.rate_hz
        within = np.minimum(high.searchsorted(offsets), len(high) - 1)
        counted = (low[within] <= offsets) & (offsets <= high[within])
        if len(track.spurs_hz):
            counted &= np.abs(offsets_hz[:, None] - track.spurs_hz).min(axis=1) > track.bin_hz
        powers += np.bincount(within, evidence.line_powers * counted, len(noise))
    return powers


def _zones_of_subbands(look: Look) -> tuple[Floats, Floats]:
    """A node of the first release sends no zones, but for the quiet level of all that it hears."""
    report, bank, row = look.report, look.track.bank, look.track.row
    heard = np.flatnonzero(report.samples)
    low, high = bank.low[row, heard], bank.high[row, heard]
    nearest = heard[np.minimum(high.searchsorted(ZONE_OFFSETS), len(heard) - 1)]
    zones = report.energies[nearest] / bank.width_hz[row, nearest]
    if report.quiet_density:
        outside = (low[0] > ZONE_OFFSETS) | (high[-1] < ZONE_OFFSETS)
        zones[outside] = np.minimum(zones[outside], report.quiet_density)
    return zones, report.samples[nearest]
