"""The converter's rail is found wherever it lies, and nothing else is taken for one."""

import numpy as np
import pytest
from scipy import signal

from support.metering import TYPES, measure, new_meter, noise, stored, tone

COUNT = 50_000


def is_clipped(samples):
    return measure(new_meter(len(samples), False), samples).clipped


def converted(iq, bits):
    """The codes of a converter whose rails are at -1 and 1."""
    half = 1 << (bits - 1)
    return np.clip(np.rint(np.column_stack([iq.real, iq.imag]) * half), -half, half - 1)


def airspy(iq):
    """One real converter at twice the rate, then a DC blocker, a mixer and a half-band filter."""
    turns = np.resize([1, 1j, -1, -1j], 2 * len(iq))
    real = np.clip(np.rint((signal.resample(iq, len(turns)) * turns).real * 2048), -2048, 2047)
    mixed = signal.lfilter([1, -1], [1, -0.99], real / 2048) / turns
    return stored(signal.lfilter(signal.firwin(47, 0.5), 1, mixed)[1::2])


CONTAINERS = {
    "12 bits in 16": lambda iq: converted(iq, 12).astype("int16"),
    "14 bits in 16": lambda iq: converted(iq, 14).astype("int16"),
    "8 bits in 16": lambda iq: converted(iq, 8).astype("int16"),
    "6 bits in 8": lambda iq: (converted(iq, 6) + 128).astype("uint8"),
    "floats to 0.57": lambda iq: (converted(iq, 12) * 0.57 / 2048).astype("float32"),
    "floats to 2048": lambda iq: converted(iq, 12).astype("float32"),
    "offset removed": lambda iq: (converted(iq, 12) / 4096 - [0.01, -0.02]).astype("float32"),
    "airspy": airspy,
}


@pytest.mark.parametrize("container", CONTAINERS.values(), ids=CONTAINERS)
@pytest.mark.parametrize("count", [2000, COUNT])
def test_an_overload_is_found_in_any_container_and_a_strong_tone_is_none(container, count):
    for amplitude, clipped in ((0.1, False), (0.9, False), (1.3, True), (3, True), (10, True)):
        for offset_hz in (12_345, -301_234):
            iq = noise(count, 1e-4) + tone(count, offset_hz, amplitude**2)
            assert is_clipped(container(iq)) == clipped, (amplitude, offset_hz)


@pytest.mark.parametrize("name", ["12 bits in 16", "floats to 0.57"])
def test_loud_noise_and_a_short_burst_are_found_too(name):
    assert is_clipped(CONTAINERS[name](noise(COUNT, 0.35)))
    iq = noise(COUNT, 1e-4)
    iq[30_000:30_500] += tone(500, 12_345, 9)
    assert is_clipped(CONTAINERS[name](iq))


@pytest.mark.parametrize("dtype", TYPES)
@pytest.mark.parametrize("rail", [1, -1, 1j])
def test_full_scale_is_a_rail_from_a_thousandth_of_the_values(dtype, rail):
    for clipped_values, flagged in ((150, False), (250, True), (0, False)):
        iq = noise(100_000)
        iq[70_000 : 70_000 + clipped_values] = rail
        assert is_clipped(stored(iq, dtype)) == flagged


def symbols(points, length):
    return np.random.default_rng(0).choice(points, COUNT // length).repeat(length)


QPSK = np.exp(0.25j * np.pi * np.array([1, 3, 5, 7])) / 2
CLEAN = {
    "tone": tone(COUNT, 12_345, 0.3),
    "tone of period 4": tone(COUNT, 256_000, 0.3),
    "tone of period 64": tone(COUNT, 16_000, 0.3),
    "tone with a mirror": tone(COUNT, 12_345, 0.3) + 1j * tone(COUNT, -12_345, 3e-4),
    "two tones": tone(COUNT, 12_345, 0.1) + tone(COUNT, -54_321, 0.1),
    "tone on the centre": tone(COUNT, 3, 0.3),
    "fsk": np.exp(1j * np.cumsum(symbols([-0.3, 0.3], 50))) / 2,
    "qpsk": symbols(QPSK, 10),
    "bpsk": symbols(QPSK[::2], 10),
    "keyed carrier on the centre": symbols([0.01, 1], 500) * (0.3 + 0.4j),
    "tone beside an offset": tone(COUNT, 12_345, 0.01) + 0.03j,
    "keyed carrier": symbols([0, 1], 500) * tone(COUNT, 12_345, 0.3),
}


@pytest.mark.parametrize("iq", CLEAN.values(), ids=CLEAN)
def test_a_clean_signal_is_not_clipped(iq):
    for dtype in ("uint8", "int16", "float32"):
        for power in (0, 1e-6, 1e-4, 3e-3):
            assert not is_clipped(stored(iq + noise(COUNT, power), dtype)), (dtype, power)


@pytest.mark.parametrize("steps", [0.3, 0.6, 1, 2, 3, 5])
def test_coarsely_quantised_noise_is_not_clipped(steps):
    meter = new_meter(2000, False, fft=64)
    for samples in stored(noise(100_000, 2 * (steps / 128) ** 2), "int8").reshape(-1, 500, 2):
        assert not measure(meter, samples).clipped


def test_noise_of_two_bits_is_not_clipped():
    assert not is_clipped((2 * converted(noise(COUNT, 2) - 0.25 - 0.25j, 2) + 1).astype("int8"))


def test_floats_that_were_scaled_to_a_peak_of_one_are_not_clipped():
    iq = tone(COUNT, 12_345, 1) + noise(COUNT, 1e-6)
    assert not is_clipped(stored(iq / np.abs(iq).max()))


def test_floats_on_a_scale_of_their_own_are_not_clipped():
    report = measure(new_meter(COUNT, False), stored(noise(COUNT, power=1e6)))
    assert not report.clipped
    assert report.energies.sum() == pytest.approx(0.9e6, rel=0.03)
