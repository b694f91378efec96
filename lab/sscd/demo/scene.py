"""The demo's world: primaries that come and go, their channels to each node, and the receivers.

Everything follows from the slot number and a fixed seed, so separate processes agree on the truth.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from sscd_common.arrays import Bools, Floats, Samples
from sscd_common.plan import Plan
from sscd_common.report import Tuning
from sscd_fusion.rule.detection import Detection

PLAN = Plan.uniform(433.05e6, 434.79e6, 32, 0.02)
TUNING = Tuning(2.048e6, 433.92e6, "30")
PROTECT_SNR_DB = -8.0
DETECTION = Detection(protect_snr_db=PROTECT_SNR_DB, max_false_alarm=0.1, interference_budget=0.64)
SLOT_SAMPLES = round(TUNING.rate_hz * PLAN.slot_s)

_SEED = 2008
_PATHS = 4
_ECHO_AMPLITUDE = 0.09
_MAX_DELAY_S = 8e-6
_MAX_DOPPLER_HZ = 0.05
_GUARD_BAND = 0.05
_OFFSETS_HZ = np.fft.fftfreq(SLOT_SAMPLES, 1 / TUNING.rate_hz)


@dataclass(frozen=True)
class SimulatedReceiver:
    name: str
    noise_dbfs: float
    calibrated: bool
    spur_hz: float | None = None


@dataclass(frozen=True)
class Primary:
    """It is on for a `duty` share of spells of `spell_s`. `snr_db` is its mean at each receiver."""

    subbands: range
    snr_db: tuple[float, float, float]
    duty: float
    spell_s: float


# No weak primary depends on the uncalibrated one, which takes what is on at its start for noise.
RECEIVERS = (
    SimulatedReceiver("roof", -32, calibrated=True, spur_hz=-302e3),
    SimulatedReceiver("lab", -26, calibrated=False),
    SimulatedReceiver("garden", -36, calibrated=True, spur_hz=517e3),
)

PRIMARIES = (
    Primary(range(1, 4), (9, 4, 6), duty=0.45, spell_s=1.5),
    Primary(range(6, 8), (-7, -10, -9), duty=0.5, spell_s=0.7),
    Primary(range(12, 13), (8, 11, 9), duty=1, spell_s=1),
    Primary(range(14, 15), (-7, -12, -20), duty=0.4, spell_s=0.3),
    Primary(range(18, 21), (-30, -30, -6.5), duty=0.5, spell_s=1),  # hidden from two nodes
    Primary(range(23, 24), (3, 7, -2), duty=0.15, spell_s=0.1),
    Primary(range(27, 30), (-7, -12, -16), duty=0.4, spell_s=0.8),
)


@lru_cache(maxsize=256)
def _is_on(index: int, spell: int) -> bool:
    return bool(np.random.default_rng([_SEED, index, spell]).random() < PRIMARIES[index].duty)


def _active(slot: int) -> list[int]:
    return [
        index
        for index, primary in enumerate(PRIMARIES)
        if _is_on(index, slot // round(primary.spell_s / PLAN.slot_s))
    ]


def truth(slot: int) -> Bools:
    """Which subbands hold a primary in this slot."""
    busy = np.zeros(len(PLAN), bool)
    for index in _active(slot):
        busy[PRIMARIES[index].subbands] = True
    return busy


class _Channel:
    """From one primary to one receiver: a direct path, and echoes that turn slowly against it."""

    def __init__(self, node: int, index: int) -> None:
        primary = PRIMARIES[index]
        guard_hz = _GUARD_BAND * PLAN.width_hz[0]
        low_hz = PLAN.low_hz[primary.subbands[0]] + guard_hz - TUNING.center_hz
        high_hz = PLAN.high_hz[primary.subbands[-1]] - guard_hz - TUNING.center_hz
        self.bins = np.flatnonzero((low_hz < _OFFSETS_HZ) & (high_hz > _OFFSETS_HZ))
        rng = np.random.default_rng([_SEED, len(PRIMARIES) + index, node])
        turns = np.outer(rng.uniform(0, _MAX_DELAY_S, _PATHS), _OFFSETS_HZ[self.bins])
        self._echoes = _ECHO_AMPLITUDE * np.exp(2j * np.pi * (turns + rng.random((_PATHS, 1))))
        self._doppler_hz = rng.uniform(-_MAX_DOPPLER_HZ, _MAX_DOPPLER_HZ, _PATHS)
        self._snr = 10 ** (primary.snr_db[node] / 10) / (
            1 - 2 * _GUARD_BAND / len(primary.subbands)
        )

    def snr(self, time_s: float) -> Floats:
        phases = np.exp(2j * np.pi * self._doppler_hz * time_s)
        return np.asarray(self._snr * np.abs(1 + phases @ self._echoes) ** 2)


class Air:
    """What one receiver hears: with its own noise, roll-off, spur, DC spike and drift."""

    def __init__(self, node: int) -> None:
        receiver = RECEIVERS[node]
        self._node = node
        self._rng = np.random.default_rng([_SEED, node])
        self._channels = [_Channel(node, index) for index in range(len(PRIMARIES))]
        roll_off = 1 / (1 + (_OFFSETS_HZ / (0.47 * TUNING.rate_hz)) ** 8)
        self._floor = 10 ** (receiver.noise_dbfs / 10) * roll_off
        self._tones = np.zeros(SLOT_SAMPLES, np.complex64)
        self._tones[0] = np.sqrt(self._floor[0] * SLOT_SAMPLES)
        if receiver.spur_hz is not None:
            self._tones[round(receiver.spur_hz * PLAN.slot_s)] = 0.15 * self._tones[0]

    def samples(self, slot: int, antenna: bool = True) -> Samples:
        time_s = slot * PLAN.slot_s
        power = np.ones(SLOT_SAMPLES)
        for index in _active(slot) if antenna else ():
            channel = self._channels[index]
            power[channel.bins] += channel.snr(time_s)
        drift_db = 0.5 * np.sin(2 * np.pi * time_s / (200 + 40 * self._node))
        amplitudes = np.sqrt(power * self._floor * 10 ** (drift_db / 10) / 2).astype(np.float32)
        spectrum = self._rng.standard_normal(2 * SLOT_SAMPLES, np.float32).view(np.complex64)
        iq = np.fft.ifft(spectrum * amplitudes + self._tones, norm="ortho")
        return iq.view(np.float32).reshape(-1, 2)
