"""A look's zones, lines, offset and picture, and looks that have nothing else."""

import numpy as np
import pytest
from scipy import signal, stats

from sscd_common.plan import MeterOptions, Plan
from sscd_common.report import MAX_LINES, OFDM_SHAPE, ZONES, Tuning
from sscd_node.meter.calibration import Calibration
from sscd_node.meter.lines import _threshold, find_lines
from sscd_node.meter.ofdm import _at_half_lags
from sscd_node.runtime.metering import Metering
from sscd_node.runtime.slots import Piece, SlotEnd
from support.metering import CENTER, RATE, TYPES, band, measure, new_meter, noise, stored, tone

COUNT = 51_200


def evidence_of(iq, dtype="float32", **options):
    return measure(new_meter(len(iq), False, **options), stored(iq, dtype)).evidence


@pytest.mark.parametrize("remove_dc", [True, False])
def test_zones_are_the_density_over_the_whole_rate_without_the_spike(remove_dc):
    evidence = evidence_of(noise(COUNT) + tone(COUNT, -504e3, 0.1) + 0.3, remove_dc=remove_dc)
    assert evidence.zones[0] == pytest.approx((0.1 * ZONES + 0.01) / RATE, rel=0.01)
    levels = evidence.zones[2:-1] / (0.01 / RATE)
    squares = np.sum((levels - 1) ** 2) * evidence.zone_samples
    assert 1e-3 < stats.chi2.cdf(squares, len(levels)) < 1 - 1e-3


@pytest.mark.parametrize("dtype", TYPES)
def test_the_mean_that_was_removed_is_reported(dtype):
    iq = noise(COUNT, 1e-3) + 0.25 - 0.125j
    assert evidence_of(iq, dtype).dc == pytest.approx(0.25 - 0.125j, abs=1e-3)
    assert evidence_of(iq, dtype, remove_dc=False).dc == 0


def test_lines_have_their_carriers_frequency_and_power():
    offsets_hz, powers = [-400_500, -77_250, 3100, 251_000], [1e-1, 1e-3, 1e-2, 1e-3]
    carriers = sum(tone(COUNT, *each) for each in zip(offsets_hz, powers, strict=True))
    evidence = evidence_of(noise(COUNT) + carriers, fft=1024)
    np.testing.assert_allclose(evidence.line_offsets_hz, offsets_hz, atol=50)
    np.testing.assert_allclose(evidence.line_powers, powers, rtol=0.1)


def test_a_carrier_that_hardly_lifts_its_subband_is_a_line():
    evidence = evidence_of(noise(COUNT) + tone(COUNT, 123_400, 0.01 / 32 / 5), fft=1024)
    assert evidence.line_offsets_hz == pytest.approx([123_400], abs=300)


def test_only_the_strongest_lines_are_kept():
    comb = sum(tone(COUNT, n * 5000 + 70, 1e-5 * n) for n in range(1, 81))
    offsets_hz = evidence_of(noise(COUNT, 1e-4) + comb, fft=4096).line_offsets_hz
    assert len(offsets_hz) == MAX_LINES
    assert offsets_hz.min() > 75e3


@pytest.mark.parametrize("width_hz", [20e3, 200e3])
@pytest.mark.parametrize("power", [1e-3, 1])
def test_the_edge_of_a_wide_signal_is_no_line(width_hz, power):
    wide = band(10 * COUNT, 1e5, 1e5 + width_hz, power / 100).reshape(10, COUNT)
    for seed, part in enumerate(wide):
        assert not len(evidence_of(noise(COUNT, 1e-4, seed) + part, fft=1024).line_powers)


@pytest.mark.parametrize("frames", [1, 6, 100])
def test_noise_on_a_slope_makes_lines_no_more_often_than_is_allowed(frames, monkeypatch):
    """The allowance is raised until it can be counted."""
    monkeypatch.setattr("sscd_node.meter.lines._FALSE_LINES", 0.02)
    monkeypatch.setattr("sscd_node.meter.lines._threshold", _threshold.__wrapped__)
    rng, looks = np.random.default_rng(frames), 600
    floor = 10 ** (0.5 * np.cos(2 * np.pi * np.fft.fftfreq(128)))  # 10 dB from centre to edge
    window = signal.get_window("hann", 128)
    count = 0
    for _ in range(looks):
        spectra = np.fft.fft(rng.normal(size=(frames, 256)).view(complex) * window)
        count += len(find_lines(np.mean(np.abs(spectra) ** 2, axis=0) * floor, frames)[0])
    assert count < stats.poisson.isf(0.01, 0.02 * looks)


@pytest.mark.parametrize("fft", [255, 1024, 16_384])
def test_the_picture_is_a_density_with_each_bursts_own_level_as_its_peak(fft):
    count = 400_000
    iq = noise(count) + 0.2
    iq[100_000:140_000] += tone(40_000, -200e3, 0.1)
    picture = measure(new_meter(count, False, fft=fft, picture=True), stored(iq)).picture
    assert len(picture.mean) == len(picture.peak) == min(fft, 4096)
    assert picture.bin_hz * len(picture.mean) == pytest.approx(RATE)
    assert picture.mean.sum() * picture.bin_hz == pytest.approx(0.02, rel=0.03)
    top = picture.peak.argmax()
    assert picture.first_hz + top * picture.bin_hz == pytest.approx(
        CENTER - 200e3, abs=picture.bin_hz / 2
    )
    assert 0.1 / 1.5 * 0.7 < picture.peak[top] * RATE / fft < 0.1 / 1.5 * 1.1
    assert (picture.peak >= picture.mean).all()
    assert measure(new_meter(count, False, fft=fft), stored(iq)).picture is None


def look(metering, slot, count, center_hz, subbands):
    samples = stored(noise(count, seed=slot) + tone(count, 1e5, 0.01))
    tuning = Tuning(RATE, center_hz)
    metering.add(Piece(samples, slot, 0, 0, tuning, subbands, adjoins=False, lost=False))
    return metering.finish(SlotEnd(slot, lost=False))


def test_a_noise_reference_has_evidence_alone_and_needs_no_calibration():
    plan = Plan.uniform(CENTER - 4e5, CENTER + 4e5, 8, 0.1)
    metering = Metering(plan, MeterOptions(fft=32_768), Calibration(profiles=[]))
    for slot in range(6):
        report = look(metering, slot, 5120, CENTER + 5e6, range(0))
        assert not len(report.energies) and report.picture is None
        assert report.length_s == 0.005
        assert report.evidence.ofdm.shape == OFDM_SHAPE
        assert np.median(report.evidence.zones) == pytest.approx(0.01 / RATE, rel=0.1)
        assert report.evidence.line_offsets_hz == pytest.approx([1e5], abs=100)


def test_each_tuning_is_tested_for_ofdm_in_its_own_first_looks():
    metering = Metering(Plan.uniform(CENTER - 4e5, CENTER + 4e5, 8, 0.1), MeterOptions(), None)
    reports = [look(metering, 50 + n, 9000, CENTER + n % 2 * 1e4, None) for n in range(10)]
    assert [each.evidence.ofdm is not None for each in reports] == [True] * 6 + [False] * 4
    assert all(each.picture for each in reports)


def test_half_lags_are_those_of_a_padded_inverse_transform():
    spectrum, index = np.random.default_rng(0).normal(size=256), np.arange(256)
    expected = np.fft.ifft(np.fft.ifftshift(np.pad(spectrum, 128)), norm="forward")[index]
    np.testing.assert_allclose(_at_half_lags(spectrum, index), expected, atol=1e-4)
