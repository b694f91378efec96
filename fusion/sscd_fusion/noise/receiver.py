"""One node's receiver: its tunings, and what they say of each other."""

import math
from dataclasses import dataclass, field, replace
from itertools import count

import numpy as np

from sscd_common.arrays import Floats
from sscd_common.plan import Plan
from sscd_common.report import Report, Tuning
from sscd_fusion.noise import constants as c
from sscd_fusion.noise import references
from sscd_fusion.noise.bank import Bank, BankKey
from sscd_fusion.noise.features import DcOffset, OfdmTest
from sscd_fusion.noise.spectrum import ZONE_OFFSETS
from sscd_fusion.noise.states import RAISED

_NO_LINES: Floats = np.zeros(0)


@dataclass(eq=False)
class Track:
    """One tuning: its row in a bank, and what its last trusted look showed.

    `density` is that look's quiet level. `others` is the lowest such level at the tunings nearby,
    and `others_before` what that was when this tuning's level was last usual.
    """

    bank: Bank
    row: int
    tuning: Tuning
    bin_hz: float
    calibrated: bool
    dc: DcOffset = field(default_factory=DcOffset)
    ofdm: OfdmTest = field(default_factory=OfdmTest)
    line_offsets_hz: Floats = field(default_factory=lambda: _NO_LINES)
    line_powers: Floats = field(default_factory=lambda: _NO_LINES)
    spurs_hz: Floats = field(default_factory=lambda: _NO_LINES)
    offset: float = 0.0
    usual: bool = True
    density: float = math.nan
    others: float = math.nan
    others_before: float = math.nan
    released: bool = False
    blocked: bool = False
    """It clipped, or has heard a strong signal since it went deaf."""
    compared: bool = False
    """Its floor has been set beside those of the other tunings."""
    hidden_snr: float = math.inf
    """The strongest signal that its floor could hold, as far as the other tunings can tell."""


class Receiver:
    """`tunings` is how many its node has said that it visits."""

    def __init__(
        self, plan: Plan, banks: dict[BankKey, Bank], correct_weak_signal_bias: bool
    ) -> None:
        self._plan, self._banks, self._correct_bias = plan, banks, correct_weak_signal_bias
        self.tracks: dict[tuple[object, ...], Track] = {}
        self.tunings = 0
        self.deaf = False
        """Whether it was deaf when that could last be told, at whatever tuning."""
        self._compared_s = -math.inf

    @property
    def awaits_tunings(self) -> bool:
        return self.tunings >= c.MIN_TUNINGS

    @property
    def calibrated(self) -> bool:
        return any(track.calibrated for track in self.tracks.values())

    @property
    def looks(self) -> int:
        """The most that any of its floors has been learned from."""
        return max((int(t.bank.gains.looks[t.row]) for t in self.tracks.values()), default=0)

    def long_in(self, state: int, looks: int, since_s: float) -> bool:
        """Whether a tuning with subbands has been in a state for so many looks, or since then."""
        return any(
            gains.state[row] == state
            and (gains.state_looks[row] >= looks or gains.since_s[row] <= since_s)
            for track in self.tracks.values()
            for gains, row in [(track.bank.gains, track.row)]
            if track.bank.subbands.stop
        )

    def track(self, look: Report, now_s: float) -> Track:
        tuning, calibrated = look.tuning, look.baseline is not None
        key = tuning, look.bin_hz, look.first, len(look.energies), calibrated, not look.evidence
        track = self.tracks.pop(key, None)
        if track is None:
            # A floor holds at one rate and gain. No cycle has more hops than the plan has subbands.
            room = len(self._plan) + 2 * c.MIN_TUNINGS
            for old_key, old in reversed(list(self.tracks.items())):
                if not room or replace(old.tuning, center_hz=tuning.center_hz) != tuning:
                    self._release(self.tracks.pop(old_key))
                else:
                    room -= 1
            track = self._new_track(look, now_s)
        self.tracks[key] = track  # so the most recent come last
        return track

    def _new_track(self, look: Report, now_s: float) -> Track:
        plan, tuning, subbands = self._plan, look.tuning, look.subbands
        width_hz = plan.width_hz[subbands]
        few = len(width_hz) < 2 * c.MIN_GAIN_CHANNELS or width_hz.sum() < tuning.rate_hz / 4
        bank_key = BankKey(
            len(width_hz), few and bool(look.evidence) and look.baseline is None, self._correct_bias
        )
        bank = self._banks[bank_key] = self._banks.get(bank_key) or Bank(bank_key)
        row = next(row for row in count() if row not in bank.taken)
        bank.taken.add(row)
        bank.clear(row)
        bank.low[row] = (plan.low_hz[subbands] - tuning.center_hz) / tuning.rate_hz
        bank.high[row] = (plan.high_hz[subbands] - tuning.center_hz) / tuning.rate_hz
        bank.width_hz[row] = width_hz
        if look.passband_hz:
            bank.passed[row] = np.abs(ZONE_OFFSETS) * tuning.rate_hz <= max(
                look.passband_hz / 2, tuning.rate_hz / 16
            )
        bank.start(row, now_s, look)
        return Track(bank, row, tuning, look.bin_hz, look.baseline is not None)

    def restart(self, track: Track, now_s: float) -> None:
        """Learn a tuning's floor afresh."""
        track.bank.start(track.row, now_s)
        track.ofdm, track.compared, track.others_before = OfdmTest(), False, math.nan
        self.deaf = False

    def close(self) -> None:
        for track in self.tracks.values():
            self._release(track)

    def _release(self, track: Track) -> None:
        track.released = True
        track.bank.taken.remove(track.row)
        for bank_key in [bank_key for bank_key, bank in self._banks.items() if not bank.taken]:
            del self._banks[bank_key]

    def compare(self, now_s: float) -> None:
        """Set the tunings beside each other, if that is due."""
        if len(self.tracks) < max(self.tunings, c.MIN_TUNINGS):
            return
        # Those that the node has left behind would keep an old level for ever.
        tracks = list(self.tracks.values())[-self.tunings :]
        if now_s < self._compared_s + c.REFRESH_S and tracks[-1].compared:
            return
        self._compared_s = now_s
        tracks.sort(key=lambda track: track.tuning.center_hz)
        self._follow_changes(tracks, now_s)
        heard = [t for t in tracks if t.bank.gains.looks[t.row]]
        if len(heard) >= c.MIN_TUNINGS and not any(track.calibrated for track in heard):
            self._share_floor(heard)
        # A look that lost samples will be taken again, but a tuning that clips may never be heard.
        awaited = any(not track.blocked for track in tracks if track not in heard)
        for track in heard if len(heard) >= c.MIN_TUNINGS or not awaited else ():
            track.compared = True

    def _follow_changes(self, tracks: list[Track], now_s: float) -> None:
        """Take a lasting change of level for noise, where the tunings nearby have changed alike."""
        levels = np.array([track.density for track in tracks])
        centers_hz = np.array([track.tuning.center_hz for track in tracks])
        for index, track in enumerate(tracks):
            gains, row = track.bank.gains, track.row
            track.others = references.lowest_nearby(levels, centers_hz, index)
            if math.isnan(track.others_before):
                # A calibration says what the level was before the antenna went on.
                known = track.calibrated and not track.usual
                track.others_before = track.density - track.offset if known else track.others
            raised = gains.state[row] == RAISED and now_s - gains.since_s[row] >= c.SETTLE_S
            lower = track.offset < 0 < gains.shift[row] and not track.usual
            change = max(track.offset, -gains.shift[row])
            if (
                (raised or lower)
                and gains.shift[row] + change <= c.MAX_NOISE_CHANGE
                and references.changed_together(track.offset, track.others - track.others_before)
            ):
                gains.shift_by(row, change)
                track.offset, track.usual, track.others_before = 0.0, True, track.others

    def _share_floor(self, tracks: list[Track]) -> None:
        rows = [(track.bank, track.row) for track in tracks]
        # A tuning that is seldom visited lags a rising gain, which its last look shows.
        gains = [t.bank.gains.slow[t.row] + t.usual * max(t.offset, 0) for t in tracks]
        zones = np.log([bank.floors.steady[row, bank.zones] for bank, row in rows])
        inside = np.array([bank.inside[row] for bank, row in rows])
        centers_hz = np.array([track.tuning.center_hz for track in tracks])
        floors = references.shared_floor(zones + np.array(gains)[:, None], inside, centers_hz)
        # The lowest of several tunings is low by chance, as far as the gain wanders.
        bank, row = max(rows, key=lambda each: each[0].gains.looks[each[1]])
        margin = 2 * math.sqrt(max(bank.gains.wander[row], 0))
        gaps_hz = np.diff(centers_hz, prepend=-np.inf, append=np.inf)
        slack = c.FLOOR_SLOPE_PER_HZ * np.minimum(gaps_hz[:-1], gaps_hz[1:]) + margin
        by_bank: dict[Bank, list[int]] = {}
        for index, (track, (bank, row)) in enumerate(zip(tracks, rows, strict=True)):
            bank.shared[row], bank.margin[row] = floors[index], margin
            track.hidden_snr = c.STEADY_LIMIT * math.exp(min(slack[index], 50)) - 1
            nearest = sorted(tracks[max(index - 4, 0) : index + 5], key=lambda t: t is track)[:-1]
            self._find_spurs(track, nearest, math.exp(np.median(floors[index])))
            by_bank.setdefault(bank, []).append(row)
        for bank, bank_rows in by_bank.items():
            bank.find_steady(np.array(bank_rows))

    def _find_spurs(self, track: Track, others: list[Track], density: float) -> None:
        """A spur joins the floor, unless it is so strong that it would hide a clear signal."""
        bank, row, offsets_hz = track.bank, track.row, track.line_offsets_hz
        bank.spurs[row] = 0
        if not len(offsets_hz) or not bank.subbands.stop:
            return
        tolerance_hz = max(each.bin_hz for each in (track, *others))
        own = references.own_spurs(offsets_hz, [t.line_offsets_hz for t in others], tolerance_hz)
        own &= (
            track.line_powers <= math.exp(c.MAX_NOISE_CHANGE) * density * bank.width_hz[row].min()
        )
        track.spurs_hz = offsets_hz[own]
        offsets, reach = (hz / track.tuning.rate_hz for hz in (track.spurs_hz, 2 * track.bin_hz))
        within = (bank.low[row, :, None] - reach < offsets) & (
            offsets < bank.high[row, :, None] + reach
        )
        bank.spurs[row] = within @ track.line_powers[own] * math.exp(-bank.gains.slow[row])
