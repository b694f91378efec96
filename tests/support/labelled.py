"""Runs the detector on the off-air captures, and scores it against their labels.

The tests and `benchmarks/rates.py` both measure through these functions.
"""

import json
from dataclasses import dataclass

import numpy as np

from sscd.calibration.profile import find_profile
from sscd.calibration.survey import survey
from sscd_common.plan import Plan
from sscd_common.report import Tuning
from sscd_fusion.centre.decision import BUSY, FREE, UNKNOWN
from sscd_fusion.centre.detector import Detector
from sscd_fusion.rule.detection import Detection
from sscd_node.meter import Meter
from sscd_node.meter.calibration import Calibration
from sscd_node.meter.faults import Scale
from sscd_node.recordings import open_recording

SUBBANDS = 28
SLOT = 2048
EDGES = np.linspace(-0.45, 0.45, SUBBANDS + 1)
RATE_HZ = 1e6
"""For a capture that states no rate."""


@dataclass
class Capture:
    samples: np.ndarray
    labels: dict
    rate_hz: float

    def noise(self):
        return np.concatenate([self.samples[a:b] for a, b in self.labels["noise"]])

    def silent_slots(self):
        silent = np.zeros(len(self.samples) // SLOT, bool)
        for start, stop in self.labels["noise"]:
            silent[-(-start // SLOT) : stop // SLOT] = True
        return silent


def load(folder, name):
    entries = map(json.loads, (folder / "manifest.jsonl").read_text().splitlines())
    entry = next(entry for entry in entries if name in entry["file"])
    with open_recording(folder / entry["file"], rate_hz=entry["rate_hz"] or RATE_HZ) as recording:
        raw = recording.read(0, recording.samples)
        scale = Scale.of(raw.dtype)
        samples = ((raw - scale.zero) / scale.full).astype(np.float32)
        return Capture(samples, entry["labels"], recording.rate_hz)


def calibrate(samples, rate_hz):
    surveyed = survey([samples], Tuning(rate_hz, 0), len(samples))
    return Calibration(profiles=[find_profile(surveyed).profile])


def sense(samples, rate_hz, false_alarm, calibration=None, slot=SLOT):
    """Each cell's state and energy, both (slots, subbands)."""
    plan = Plan.uniform(
        EDGES[0] * rate_hz, EDGES[-1] * rate_hz, SUBBANDS, max(slot / rate_hz, 0.001)
    )
    meter = Meter(plan, Tuning(rate_hz, 0), calibration=calibration)
    detector = Detector(plan, Detection(false_alarm))
    states, energies = [], []
    for number in range(len(samples) // slot):
        meter.add(samples[number * slot : (number + 1) * slot])
        report = meter.finish(number)
        states.append(detector.decide(number, 0, {"node": report}).state)
        energies.append(report.energies)
    return np.array(states), np.array(energies)


def gaussian(rng, count, power, low=-0.5, high=0.5):
    """IQ of this power, spread evenly between two fractions of the rate."""
    frequencies = np.fft.fftfreq(count)
    inside = (frequencies >= low) & (frequencies < high)
    iq = np.fft.ifft(inside * rng.normal(size=2 * count).view(complex))
    iq *= np.sqrt(power / np.mean(np.abs(iq) ** 2))
    return iq.astype(np.complex64).view(np.float32).reshape(-1, 2)


def inside(*ranges):
    """The subbands that lie wholly in any of the ranges."""
    return np.any([(EDGES[:-1] >= low) & (EDGES[1:] <= high) for low, high in ranges], axis=0)


def calibrated_rates(capture, false_alarm=0.01, subbands=(3, 10, 17, 24)):
    """Calibrates on the first 40% of the labelled noise, and tests on the rest."""
    rng = np.random.default_rng(4)
    noise = capture.noise()
    calibration, rest = (
        calibrate(noise[: len(noise) * 2 // 5], capture.rate_hz),
        noise[len(noise) * 2 // 5 :],
    )
    states, energies = sense(rest, capture.rate_hz, false_alarm, calibration)
    found = []
    for k in subbands:
        signal = gaussian(rng, len(rest), energies[:, k].mean(), EDGES[k], EDGES[k + 1])
        found.append(
            np.mean(
                sense(rest + signal, capture.rate_hz, false_alarm, calibration)[0][:, k] == BUSY
            )
        )
    start, stop = len(states) // 3, 2 * len(states) // 3
    loud = rest.copy()
    loud[start * SLOT : stop * SLOT] += gaussian(rng, (stop - start) * SLOT, 3 * rest.var(0).sum())
    burst = sense(loud, capture.rate_hz, false_alarm, calibration)[0]
    return {
        "cells": states.size,
        "false_alarm": np.mean(states == BUSY),
        "unknown": np.mean(states == UNKNOWN),
        "found": np.mean(found),
        "burst_free": np.mean(burst[start:stop] == FREE),
        "free_after": np.mean(burst[stop:] == FREE),
    }


def uncalibrated_rate(capture, false_alarm=0.01, after=50):
    """On the labelled noise, and the count of subbands left out for a spur or a hump of 3 dB."""
    states, energies = sense(capture.noise(), capture.rate_hz, false_alarm)
    floor = np.median(energies, axis=0)
    level = floor < 2 * np.median(floor)
    spurs = [offset for offset, _ in capture.labels["noise_stats"]["spurs"]]
    level[np.searchsorted(EDGES, spurs) - 1] = False
    return np.mean(states[after:, level] == BUSY), int((~level).sum())


def bursts_and_silence(capture):
    """At 0.001, uncalibrated: which labelled bursts are found, and the silence called free."""
    states, _ = sense(capture.samples, capture.rate_hz, 0.001)
    found = []
    for signal in capture.labels["signals"]:
        (start, stop), (low, high) = signal["samples"], signal["f_norm"]
        cells = states[start // SLOT : -(-stop // SLOT), (EDGES[1:] > low) & (EDGES[:-1] < high)]
        found.append((cells == BUSY).any(axis=1).mean() > 0.5)
    return found, np.mean(states[5:][capture.silent_slots()[5:]] == FREE)


def steady_signals(capture, slot):
    """The least busy share of any subband 6 dB up, and the quiet band's free share."""
    states, energies = sense(capture.samples, capture.rate_hz, 0.01, slot=slot)
    quiet = inside(*np.reshape(capture.labels["quiet_band_f_norm"], (-1, 2)))
    loud = energies.mean(axis=0) >= 10**0.6 * energies[:, quiet].mean()
    return (states[5:, loud] == BUSY).mean(axis=0).min(), np.mean(states[5:, quiet] == FREE)


def calibrated_false_alarms(capture, false_alarm):
    """Busy cells, and all cells, of the noise that `calibrated_rates` tests on."""
    noise = capture.noise()
    split = len(noise) * 2 // 5
    calibration = calibrate(noise[:split], capture.rate_hz)
    states, _ = sense(noise[split:], capture.rate_hz, false_alarm, calibration)
    return int((states == BUSY).sum()), states.size
