"""A name gives the right tuning, or none: never a wrong one."""

import pytest

from sscd_common.errors import SscdError
from sscd_node.recordings import open_recording
from support import captures as c

LEVELS = c.capture(2000)


@pytest.mark.parametrize(
    ("name", "kind", "rate_hz", "center_hz"),
    [
        ("g008_433.92M_10000k.cs16", "cs16", 10e6, 433.92e6),
        ("g008_868M_1024k.cfile", "cf32", 1.024e6, 868e6),
        ("g008_868M_1024k", "cu8", 1.024e6, 868e6),
        ("315MHz_remote_g001_433.92M_250k (copy).cu8", "cu8", 250e3, 433.92e6),
        ("door_12_868M_1024k.cu8", "cu8", 1.024e6, 868e6),
        ("door_2.4Msps_1.09GHz.cs8", "cs8", 2.4e6, 1.09e9),
        ("rtlsdr_868.950M_1M6_samples2.cu8", "cu8", 1.6e6, 868.95e6),
        ("Recorded-HackRF-20250411_183354-433_92MHz-2MSps-2MHz.complex16s", "cs8", 2e6, 433.92e6),
        ("USRP-2_412GHz-2_5MSps-20MHz.complex32s", "cs16", 2.5e6, 2.412e9),
        ("RTL-SDR-868MHz-1MSps.complex16u", "cu8", 1e6, 868e6),
        ("RTL-SDR-868MHz-1MSps.complex", "cf32", 1e6, 868e6),
        ("f1815.3_s19.2_bw20_0.08s_hackrf-1.bin", "cs8", 19.2e6, 1815.3e6),
        ("gqrx_20181207_153804_437485000_1800000_fc.sigmf-data", "cf32", 1.8e6, 437.485e6),
        ("14-22-33_433920000Hz_250ksps_ci16_be_x.iq", "cs16_be", 250e3, 433.92e6),
        ("météo 433,92MHz 250k.cu8", "cu8", 250e3, 433.92e6),
        ("hackrf_20MHz_2437MHz_20Msps.iq", "cs8", 20e6, 2437e6),
        ("door_433_92M_250k.cu8", "cu8", 250e3, None),
        ("433MHz_or_868MHz_250k.cu8", "cu8", 250e3, None),
    ],
)
def test_names(tmp_path, name, kind, rate_hz, center_hz):
    recording = open_recording(c.save(tmp_path / name, c.encode(LEVELS, kind)))
    found = str(recording.sample_type), recording.rate_hz, recording.center_hz
    assert found == (kind, rate_hz, center_hz)
    assert any("--center" in warning for warning in recording.warnings) == (center_hz is None)


@pytest.mark.parametrize(
    ("name", "rate_hz"),
    [
        ("GPS_L1_recording_10ms_4MHz_cf32.iq", 4e6),
        ("ntsc_remy_10MHz_5925Hz_500ksamples_cf32.iq", 10e6),
        ("lte_20MHz.cf32", 19.2e6),
        ("a_250k_1024k.cf32", 250e3),
        ("a_2_4Msps.cf32", 2.4e6),
        ("a_433920k.cf32", 250e3),
    ],
)
def test_a_doubtful_number_is_neither_rate_nor_centre(tmp_path, name, rate_hz):
    path = c.save(tmp_path / name, c.encode(LEVELS, "cf32"))
    with pytest.raises(SscdError, match=r"--rate.*the name has"):
        open_recording(path)
    assert open_recording(path, rate_hz=rate_hz).center_hz is None


def test_the_folders_name_says_nothing(tmp_path):
    path = c.save_form(tmp_path / "868M_1024k", {"a.cu8": c.encode(LEVELS, "cu8")})
    with pytest.raises(SscdError, match="--rate"):
        open_recording(path)


def test_an_impossible_date_is_no_stamp(tmp_path):
    path = c.save(tmp_path / "SDRSharp_20261341_100000Z_1000kHz_IQ.wav", c.wav(LEVELS))
    assert open_recording(path).start_ns is None


@pytest.mark.parametrize(
    "name",
    [
        "SDRSharp_20260105_100000Z_433920000Hz_AF.wav",
        "audio_433920000Hz_10-00-00_05-01-2026.wav",
        "gqrx_20260105_100000_433920000.wav",
        "20260105T100000Z_77500_site_sas.wav",
        "g001_433.92M_250k.am.s16",
    ],
)
def test_audio_is_refused_by_its_name_unless_a_flag_says_otherwise(tmp_path, name):
    path = c.save(tmp_path / name, c.wav(LEVELS))
    with pytest.raises(SscdError, match="demodulated audio"):
        open_recording(path)
    assert open_recording(path, format="cs16").samples == len(LEVELS)


def test_any_file_name_makes_a_node_name(tmp_path):
    path = c.save(tmp_path / (" \x1b[2J\udcff" + "é" * 80 + ".wav"), c.wav(LEVELS))
    name = open_recording(path).name
    assert name.isprintable() and name == name.strip() and len(name.encode()) <= 64
