"""Divides one slot's reports by their noise, for all nodes at once, and then learns from them."""

import math
from collections.abc import Mapping

import numpy as np

from sscd_common.arrays import Bools, Floats
from sscd_common.plan import Plan
from sscd_common.report import Report
from sscd_fusion.noise import constants as c
from sscd_fusion.noise.bank import Bank, BankKey, Batch
from sscd_fusion.noise.looks import Look, Looks
from sscd_fusion.noise.readings import Readings
from sscd_fusion.noise.receiver import Receiver, Track
from sscd_fusion.noise.states import DEAF, TRACKING, floor_was_wrong


class NoiseModel:
    """`protected` is the weakest SNR to protect in each subband.

    Weak signals lift a floor a little, which costs misses. `correct_weak_signal_bias` cancels
    that, at the cost of false alarms where the noise itself has a long upper tail.
    """

    def __init__(self, plan: Plan, protected: Floats, correct_weak_signal_bias: bool) -> None:
        self._plan, self._protected, self._correct_bias = plan, protected, correct_weak_signal_bias
        self.receivers: dict[str, Receiver] = {}
        self._banks: dict[BankKey, Bank] = {}
        self._now_s = 0.0
        self._last: list[Looks] = []

    def forget(self, name: str) -> None:
        if receiver := self.receivers.pop(name, None):
            receiver.close()

    def read(self, slot: int, reports: Mapping[str, Report]) -> Readings:
        self._now_s = now_s = slot * self._plan.slot_s
        by_bank: dict[Bank, list[Look]] = {}
        for node, (name, report) in enumerate(reports.items()):
            if name not in self.receivers:
                self.receivers[name] = Receiver(self._plan, self._banks, self._correct_bias)
            receiver = self.receivers[name]
            receiver.tunings = report.tunings
            tracks: dict[Track, Report] = {
                receiver.track(look, now_s): look
                for look in (*report.references, report)
                if look.evidence or look.samples.any()
            }
            for track, look in tracks.items():
                if not track.released:  # as it is by a later look at another gain
                    by_bank.setdefault(track.bank, []).append(Look(node, receiver, track, look))
        readings = Readings.blank(len(reports), len(self._plan))
        self._last = [Looks(bank, each, now_s) for bank, each in by_bank.items()]
        for looks in self._last:
            if looks.count:
                looks.fill(readings, self._protected)
        return readings

    def learn(self, allowed: Bools | None) -> bool:
        """Learn from the last slot read, in the cells (N, K) where other nodes heard nothing.

        Returns whether any variance has moved.
        """
        moved = False
        for looks in self._last:
            bank, batch = looks.bank, looks.batch
            rows, gain = batch.rows, batch.gain
            trusted = np.array([look.trusted for look in looks.each]) & batch.heard.any(axis=1)
            states = np.where(trusted, gain.state, bank.gains.state[rows])
            bank.gains.move(rows, states, self._now_s)
            for index, look in enumerate(looks.each):
                _keep(look, batch, index)
            trusted &= [not look.receiver.deaf for look in looks.each] | gain.measured
            chosen = np.ones(batch.heard.shape, bool)
            if allowed is not None and looks.count:
                chosen[:, bank.subbands] = allowed[looks.cells]
            moved |= bank.learn(batch, trusted, chosen, self._now_s)
            if looks.burst_tails is not None:
                bank.bursts.learn(
                    rows, looks.burst_tails, (trusted & (states == TRACKING))[:, None]
                )
            if states.max() > TRACKING:
                self._restart_wrong_floors(looks)
        for receiver in {look.receiver for looks in self._last for look in looks.each}:
            receiver.compare(self._now_s)
        return moved

    def _restart_wrong_floors(self, looks: Looks) -> None:
        rows, gains = looks.batch.rows, looks.bank.gains
        wrong = floor_was_wrong(
            gains.state[rows],
            looks.batch.gain.offset,
            gains.since_s[rows] - looks.bank.began_s[rows],
            self._now_s - gains.since_s[rows],
            np.array([look.track.ofdm.found for look in looks.each]),
        )
        wrong &= ~gains.calibrated[rows] & (gains.state_looks[rows] >= c.CONFIRMING_LOOKS)
        for index in np.flatnonzero(wrong):
            if not (look := looks.each[index]).track.blocked:
                look.receiver.restart(look.track, self._now_s)

    def expected_samples(self, readings: Readings) -> Floats:
        """The `effective_samples` of the next slot, if its looks are as the last one's."""
        samples = readings.effective_samples.copy()
        for looks in self._last:
            if looks.count:
                bank, batch = looks.bank, looks.batch
                residual = bank.gains.residual[batch.rows]
                variances = bank.floors.variances(batch.rows, batch.ideal, residual)
                samples[looks.cells] = (batch.heard / variances)[:, bank.subbands]
        return samples


def _keep(look: Look, batch: Batch, index: int) -> None:
    """Keep what later looks and other tunings need to know of a look."""
    track, report, gain = look.track, look.report, batch.gain
    bank, deaf = track.bank, bool(gain.state[index] == DEAF)
    if deaf or report.clipped:
        # A blocker takes the noise down, but the whole power up.
        usual = bank.floors.steady[track.row, bank.zones].sum() * math.exp(
            bank.gains.slow[track.row]
        )
        track.blocked |= report.clipped or bool(batch.energies[index, bank.zones].sum() > usual)
    else:
        track.blocked = False
    if not look.trusted:
        return
    if gain.measured[index]:
        look.receiver.deaf = deaf
    track.offset = float(gain.offset[index])
    track.usual = bool(gain.usual[index] or not gain.measured[index])
    track.density = math.log(report.quiet_density) if report.quiet_density else math.nan
    if track.usual:
        track.others_before = track.others
    if evidence := report.evidence:
        track.line_offsets_hz = evidence.line_offsets_hz.astype(float)
        track.line_powers = evidence.line_powers.astype(float)
