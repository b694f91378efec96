"""Signals of known power, and a meter to give them to."""

import dataclasses

import numpy as np
import pytest

from sscd_common.plan import MeterOptions, Plan
from sscd_common.report import Tuning
from sscd_node.meter import Meter

RATE = 1_024_000
CENTER = 100e6
TYPES = ("uint8", "int8", "int16", "float32")

both_paths = pytest.mark.parametrize("compiled", [False, True], ids=["numpy", "kernel"])


def new_meter(count, compiled, subbands=16, span=0.9, picture=False, **options):
    plan = Plan.uniform(CENTER - span * RATE / 2, CENTER + span * RATE / 2, subbands, count / RATE)
    options = MeterOptions(usable_fraction=span, **options)
    return Meter(plan, Tuning(RATE, CENTER), options, compiled=compiled, picture=picture)


def measure(meter, *chunks):
    for chunk in chunks:
        meter.add(chunk)
    return meter.finish(0)


def noise(count, power=0.01, seed=0):
    return np.random.default_rng(seed).normal(size=(count, 2)) @ [1, 1j] * np.sqrt(power / 2)


def tone(count, offset_hz, power):
    return np.sqrt(power) * np.exp(2j * np.pi * offset_hz / RATE * np.arange(count))


def stored(iq, dtype="float32"):
    pairs = np.column_stack([iq.real, iq.imag])
    if dtype == "float32":
        return pairs.astype(dtype)
    limits = np.iinfo(dtype)
    half = (limits.max - limits.min + 1) / 2
    zero = 127.5 if dtype == "uint8" else 0
    return np.clip(np.rint(pairs * half + zero), limits.min, limits.max).astype(dtype)


def band(count, low_hz, high_hz, power, seed=1):
    """Gaussian noise between two offsets. It is cut from a longer run, so its ends do not meet."""
    hz = np.fft.fftfreq(4 * count, 1 / RATE)
    inside = (hz >= low_hz) & (hz < high_hz)
    spectrum = noise(4 * count, power, seed) * inside
    return np.fft.ifft(spectrum)[:count] * 4 * count / np.sqrt(inside.sum())


def bits(value):
    """A report, or a part of one, in a form that is equal only if every bit is."""
    if dataclasses.is_dataclass(value):
        return {name: bits(part) for name, part in vars(value).items()}
    return value.tobytes() if isinstance(value, np.ndarray) else value
