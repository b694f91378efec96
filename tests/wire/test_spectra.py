"""A fine spectrum's coding, and how many become one."""

import zlib
from dataclasses import replace

import msgspec
import numpy as np
import pytest

from sscd_common.plan import NS_PER_S
from sscd_common.wire import spectra
from sscd_common.wire.messages import Malformed, encode
from sscd_common.wire.spectra import SpectrumHold, decode_spectrum, pack_spectrum, unpack_spectrum
from support.spectra import BURST_BIN, DENSITY, spectrum


def test_it_comes_back_to_a_tenth_of_a_decibel():
    sent = spectrum(5, burst=True)
    got = unpack_spectrum(decode_spectrum(encode(pack_spectrum(sent))))
    np.testing.assert_allclose([got.mean_db, got.peak_db], [sent.mean_db, sent.peak_db], atol=0.051)
    assert got.peak_db[BURST_BIN] == pytest.approx(-60, abs=1e-3)
    assert got.frequencies_hz[[0, 2]].tolist() == [100e6, 100.001e6]
    assert (got.node, got.start_ns, got.stop_ns, got.gain) == ("roof", 5, sent.stop_ns, "30")


def test_powers_that_no_radio_gives_are_clamped():
    odd = np.array([0, np.inf, np.nan, -1, 1], np.float32)
    got = unpack_spectrum(pack_spectrum(replace(spectrum(), mean=odd, peak=odd)))
    np.testing.assert_allclose(got.mean_db, [-300, 200, -300, -300, 0], atol=1e-3)


@pytest.mark.parametrize(
    "change",
    [
        {"bins": 4095},
        {"bins": 0},
        {"heard_s": 0.0},
        {"first_hz": np.nan},
        {"levels": b"no"},
        {"levels": zlib.compress(bytes(1 << 22))},
        {"levels": zlib.compress(b"\x7f" * 4 * 4096)},
    ],
)
def test_an_impossible_spectrum_is_malformed(change):
    frame = encode(msgspec.structs.replace(pack_spectrum(spectrum()), **change))
    with pytest.raises(Malformed):
        unpack_spectrum(decode_spectrum(frame))


def test_means_are_averaged_in_power_by_the_time_heard_and_peaks_are_held():
    looks = [spectrum(0, 0.1), spectrum(NS_PER_S, 0.3, burst=True), spectrum(2 * NS_PER_S, 0.2)]
    hold = SpectrumHold(1, 1e9)
    assert all(map(hold.add, looks))
    got = unpack_spectrum(hold.take(0))
    mean = np.average([look.mean for look in looks], axis=0, weights=[1, 3, 2])
    np.testing.assert_allclose(got.mean, mean, rtol=0.012)
    np.testing.assert_allclose(got.peak, np.max([look.peak for look in looks], axis=0), rtol=0.012)
    assert got.mean[BURST_BIN] == pytest.approx(100.5 * DENSITY, rel=0.02)
    assert (got.start_ns, got.stop_ns, len(hold)) == (0, looks[2].stop_ns, 0)
    assert got.heard_s == pytest.approx(0.6)


@pytest.mark.parametrize(
    ("slot_s", "hops", "bins"), [(0.002, 1, 4096), (0.1, 7, 4096), (0.01, 3, 16)]
)
def test_each_hop_has_its_turn_within_both_rates_and_no_look_is_lost(slot_s, hops, bins):
    hold, sent = SpectrumHold(0.2, 10_000), []
    look = spectrum(0, slot_s, bins=bins)
    for slot in range(round(10 / slot_s)):
        start_ns, stop_ns = slot * look.stop_ns, (slot + 1) * look.stop_ns
        hold.add(replace(look, start_ns=start_ns, stop_ns=stop_ns, first_hz=float(slot % hops)))
        if hold.is_due(stop_ns):
            sent.append(hold.take(stop_ns))
    assert 10 < len(sent) <= 50
    assert sum(len(encode(packed)) for packed in sent[:-1]) <= 100_000
    assert np.ptp(np.bincount([int(packed.first_hz) for packed in sent], minlength=hops)) <= 1
    sent += [hold.take(0) for _ in range(len(hold))]
    assert sum(packed.heard_s for packed in sent) == pytest.approx(10)


def test_a_full_hold_refuses_further_tunings_until_one_has_gone(monkeypatch):
    monkeypatch.setattr(spectra, "MAX_HELD_BINS", 9000)
    hold = SpectrumHold(1, 1e9)
    assert [hold.add(spectrum(first_hz=hz)) for hz in (1, 2, 3, 1)] == [True, True, False, True]
    hold.take(0)
    assert hold.add(spectrum(first_hz=3))


def test_a_clock_that_steps_back_holds_nothing_up():
    hold = SpectrumHold(10, 1e9)
    hold.add(spectrum(1000 * NS_PER_S))
    assert [hold.is_due(s * NS_PER_S) for s in (0, 999, 1009, 1010)] == [True, False, False, True]
