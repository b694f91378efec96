"""The meter against signals of known power, SciPy's Welch estimate, and simulated noise."""

import platform
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import signal, stats

from sscd_common.errors import SscdError
from sscd_common.plan import Plan
from sscd_common.report import Tuning
from sscd_node.meter import Meter, fftw, kernel
from sscd_node.meter.layout import BinLayout, choose_fft
from support.metering import (
    CENTER,
    RATE,
    TYPES,
    bits,
    both_paths,
    measure,
    new_meter,
    noise,
    stored,
    tone,
)

LOUD_NOISE = noise(300_000, power=0.2)


@both_paths
@pytest.mark.parametrize("dtype", TYPES)
def test_a_tone_of_known_power_comes_out_with_it_in_every_subband(compiled, dtype):
    meter = new_meter(8192, compiled, subbands=15, fft=512, remove_dc=False)
    for k in range(15):
        offset_hz = (k - 7 + 0.13) * 0.9 * RATE / 15
        energies = measure(meter, stored(tone(8192, offset_hz, 0.25), dtype)).energies
        assert energies[k] == pytest.approx(0.25, rel=2e-3)
        assert np.delete(energies, k).max() < 1e-4


@both_paths
@pytest.mark.parametrize(("fft", "overlap"), [(1024, 0), (256, 0.5), (64, 0.75), (255, 0.4)])
def test_energies_are_welchs_estimate_summed_over_each_subband(compiled, fft, overlap):
    count = 1_200_000 if fft == 1024 else 50_000  # the long one outruns single precision
    iq = noise(count) + tone(count, 123_456, 0.1) + 0.05
    meter = new_meter(count, compiled, subbands=7, fft=fft, overlap=overlap, remove_dc=False)
    hz, density = signal.welch(
        iq, RATE, "hann", fft, round(fft * overlap), detrend=False, return_onesided=False
    )
    edges = np.linspace(-0.45 * RATE, 0.45 * RATE, 8)[:, None]
    below_hz = np.clip(edges - (hz - RATE / fft / 2), 0, RATE / fft)
    expected = np.diff(below_hz @ density)
    np.testing.assert_allclose(measure(meter, stored(iq)).energies, expected, rtol=1e-5)


@both_paths
@settings(max_examples=20)
@given(
    cuts=st.lists(st.integers(0, 300_000), max_size=12),
    dtype=st.sampled_from(TYPES),
    fft=st.sampled_from([8, 100, 256, 4096, 32768]),
    overlap=st.sampled_from([0, 0.3, 0.5, 0.8]),
)
def test_chunking_changes_no_bit(compiled, cuts, dtype, fft, overlap):
    samples = stored(LOUD_NOISE, dtype)
    meter = new_meter(300_000, compiled, fft=fft, overlap=overlap, picture=True)
    meter.number = 1 if fft == 256 else 5  # with and without the test for OFDM
    whole = measure(meter, samples)
    meter.number -= 1
    pieces = measure(meter, *np.split(samples, sorted(cuts)))
    assert whole.samples.all()
    assert bits(pieces) == bits(whole)


@both_paths
def test_one_sample_at_a_time_gives_the_same(compiled):
    samples = stored(noise(3000))
    meter = new_meter(3000, compiled)
    assert (measure(meter, *samples[:, None]).energies == measure(meter, samples).energies).all()


@pytest.mark.parametrize("dtype", TYPES)
@pytest.mark.parametrize("overlap", [0, 0.5])
def test_the_kernel_and_numpy_agree(dtype, overlap):
    samples = stored(noise(100_000, power=0.1) + tone(100_000, -2e5, 0.1) + 0.03, dtype)
    plain, fast = (
        measure(new_meter(100_000, compiled, overlap=overlap), samples) for compiled in (0, 1)
    )
    np.testing.assert_allclose(fast.energies, plain.energies, rtol=2e-6)
    np.testing.assert_allclose(fast.evidence.bursts.peaks, plain.evidence.bursts.peaks, rtol=1e-5)


@pytest.mark.parametrize(
    ("count", "fft", "overlap", "subbands", "gap"),
    [
        (2048, 256, 0.5, 28, False),
        (2048, 256, 0, 28, False),
        (2048, 64, 0.75, 40, False),  # subbands of a bin and a half
        (2048, 2048, 0.5, 12, False),  # one frame
        (2048, 128, 0.5, 12, True),
    ],
)
def test_effective_counts_give_the_variance_of_noise(count, fft, overlap, subbands, gap):
    slots = 1000
    meter = new_meter(count, True, subbands=subbands, fft=fft, overlap=overlap, remove_dc=False)
    reports = []
    for samples in stored(noise(slots * count, seed=fft)).reshape(slots, count, 2):
        meter.add(samples[:700])
        if gap:
            meter.gap()
        reports.append(measure(meter, samples[700:]))
    levels = np.array([report.energies for report in reports]) / (0.01 * 0.9 / subbands)
    counts = reports[0].samples
    assert np.abs(levels.mean(axis=0) - 1).max() < stats.norm.isf(1e-5) / np.sqrt(
        slots * min(counts)
    )
    # A gamma variate's sample variance spreads by sqrt((2 + 6 / shape) / n). Neighbours share
    # bins, so only every second subband counts as independent.
    ratios = levels.var(axis=0) * counts
    spread = np.sqrt((2 + 6 / counts.min()) / slots)
    assert np.abs(ratios - 1).max() < 4.5 * spread
    assert abs(ratios.mean() - 1) < 4 * spread / np.sqrt(subbands / 2)


@both_paths
@pytest.mark.parametrize("dtype", TYPES)
def test_the_dc_spike_is_left_out_unless_it_is_kept(compiled, dtype):
    iq = noise(50_000, power=1e-3)
    clean, spiked = stored(iq, dtype), stored(iq + 0.25 - 0.125j, dtype)
    meter = new_meter(50_000, compiled, subbands=15)
    expected = measure(meter, clean).energies
    np.testing.assert_allclose(measure(meter, spiked).energies, expected, rtol=1e-3)
    kept = measure(new_meter(50_000, compiled, subbands=15, remove_dc=False), spiked).energies
    assert kept[7] - expected[7] == pytest.approx(0.25**2 + 0.125**2, rel=5e-3)


@both_paths
@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("spoilt", "value"),
    [(slice(at, at + 1), v) for v in (np.nan, np.inf, 1e30) for at in (9000, 49_999)]
    + [(slice(9000, 9600), v) for v in (0, 0.3)],
)
def test_a_spoilt_slot_is_not_measured_and_leaves_the_next_alone(compiled, spoilt, value):
    good = stored(noise(50_000))
    bad = good.copy()
    bad[spoilt] = value
    meter = new_meter(50_000, compiled, fft=256)
    before = measure(meter, good)
    assert not measure(meter, bad).samples.any()
    assert (measure(meter, good).energies == before.energies).all()


@both_paths
def test_noise_of_under_one_bit_is_not_taken_for_silence(compiled):
    samples = stored(noise(50_000, power=2 * (0.3 / 128) ** 2), "int8")
    assert (samples == 0).mean() > 0.9
    assert measure(new_meter(50_000, compiled, fft=256), samples).samples.all()


@both_paths
def test_no_frame_spans_a_gap(compiled):
    carrier = tone(10_000, 3e4, 0.25)
    meter = new_meter(20_000, compiled, fft=256)
    meter.add(stored(carrier))
    meter.gap()
    report = measure(meter, stored(-1j * carrier))
    assert report.lost
    assert np.delete(report.energies, 8).max() < 1e-6
    assert not measure(meter, stored(carrier)).lost


@both_paths
def test_discarded_samples_and_too_few_count_for_nothing(compiled):
    samples = stored(noise(50_000))
    meter = new_meter(50_000, compiled, fft=256)
    expected = measure(meter, samples)
    meter.add(samples * 9)
    meter.gap()
    meter.discard()
    report = measure(meter, samples)
    assert (report.energies == expected.energies).all()
    assert not report.lost and not report.clipped
    assert not measure(meter, samples[:255]).samples.any()
    assert not measure(meter).samples.any()


def test_only_subbands_in_the_usable_span_are_served():
    plan = Plan.uniform(CENTER - RATE, CENTER + RATE, 40, 0.01)
    report = measure(Meter(plan, Tuning(RATE, CENTER)), stored(noise(10_240)))
    assert report.subbands == slice(11, 29)
    assert not Meter(plan, Tuning(RATE, 2 * CENTER)).subbands


def test_an_fft_longer_than_the_slot_is_refused():
    with pytest.raises(SscdError, match="longer slot or a smaller fft"):
        new_meter(2048, False, fft=4096)


@given(st.floats(1.2e4, 6.2e7), st.floats(1e-4, 0.9), st.floats(1e-3, 60))
def test_the_chosen_fft_fits_the_slot(rate_hz, share, slot_s):
    assert 8 <= choose_fft(rate_hz, rate_hz * share, slot_s) <= rate_hz * slot_s


def test_a_kernel_that_does_not_compile_is_replaced_by_numpy(monkeypatch):
    samples = stored(noise(50_000), "int8")
    expected = measure(new_meter(50_000, False), samples)
    monkeypatch.setitem(kernel._TYPES["int8"], "convert", "nonsense")
    monkeypatch.setattr(kernel, "_compiled", kernel._compiled.__wrapped__)
    assert bits(measure(new_meter(50_000, True), samples)) == bits(expected)


@both_paths
@pytest.mark.parametrize("library", ["libfftw3f.so.3", "libnone.so"])
def test_arm_takes_the_systems_fftw_if_it_has_one(compiled, library, monkeypatch):
    samples = stored(noise(50_000) + tone(50_000, 1e5, 0.1))
    expected = measure(new_meter(50_000, compiled), samples)
    monkeypatch.setattr(platform, "machine", lambda: "aarch64")
    monkeypatch.setattr(fftw, "_SYSTEM_LIBRARY", library)
    monkeypatch.setattr(kernel, "plan_for_c", fftw.plan_for_c.__wrapped__)
    if "fftw" in library:  # Debian's libfftw3-single3
        monkeypatch.setattr(fftw._pyfftw, "FFTW", None)
        monkeypatch.setattr(fftw._pyfftw, "__file__", "not to be used")
    report = measure(new_meter(50_000, compiled), samples)
    np.testing.assert_allclose(report.energies, expected.energies, rtol=1e-5)


def test_rows_are_transformed_as_numpy_does_it():
    rows = noise(3 * 4096).reshape(3, -1)
    np.testing.assert_allclose(fftw.transform(rows), np.fft.fft(rows), atol=1e-5)


METER_AND_LIST = """
import sys, numpy as np
{prelude}
from sscd_common.plan import Plan
from sscd_common.report import Tuning
from sscd_node.meter import Meter
meter = Meter(Plan.uniform(1e5, 2e5, 1, 0.01), Tuning(1e6, 0), compiled={compiled})
meter.add(np.exp(0.3j * np.pi * np.arange(10000)).astype("c8").view("f4").reshape(-1, 2))
print(round(float(meter.finish(0).energies[0]), 3))
print(*(name for name in ("dask", "llvmlite", "scipy") if sys.modules.get(name)))
"""


@pytest.mark.parametrize(
    ("prelude", "compiled", "loaded"),
    [("", False, []), ("", True, ["llvmlite"]), ("sys.modules['llvmlite'] = None", True, [])],
    ids=["node", "replay", "replay without llvmlite"],
)
def test_the_meter_loads_no_more_than_it_needs(prelude, compiled, loaded):
    program = METER_AND_LIST.format(prelude=prelude, compiled=compiled)
    printed = subprocess.check_output([sys.executable, "-c", program], text=True)
    assert printed.split() == ["1.0", *loaded]


@pytest.mark.parametrize(("size", "bands", "span"), [(16, 40, 1.0), (1024, 3, 0.9), (999, 70, 1.0)])
def test_many_rows_are_summed_over_bands_as_one_is(size, bands, span):
    layout = BinLayout.equal(size, bands, span)
    spectra = 10 ** np.random.default_rng(0).uniform(0, 9, (5, size)).astype(np.float32)
    expected = [layout.sum(row) for row in spectra]
    np.testing.assert_allclose(layout.sum_rows(spectra), expected, rtol=1e-5)
