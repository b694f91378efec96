"""--swap-iq and --lo-offset, in each command that takes a radio."""

import json

import numpy as np

from support.commands import run
from support.dongle import dongle_environment
from support.sensing import busy_subbands, tone_in_noise, vouched_by

BAND = "{start: 7M, stop: 7.8M, subbands: 16}"
CONVERTER = ("--swap-iq", "--lo-offset", "-125M")
RADIO = ("--device", "rtlsdr", "--rate", "1.024M", "--center", "7.4M", *CONVERTER)
FILE = ("--rate", "1.024M", "--center", "132.4M", *CONVERTER)
SUBBAND = 12  # holds 7.625 MHz, which arrives as far below the tuning as it is above 7.4 MHz


def test_a_radio_and_a_file_hear_the_air_and_the_recording_needs_no_flag(site, tmp_path):
    (tmp_path / "tone.cu8").write_bytes(tone_in_noise(1, 1.024e6, -225e3))
    (tmp_path / "noise.cu8").write_bytes(tone_in_noise(0.5, 1.024e6, 0))
    quiet = {"env": dongle_environment(carriers="1:0"), "cwd": tmp_path}
    for name, flags in {"radio": (*RADIO, "--duration", "1"), "file": ("noise.cu8", *FILE)}.items():
        made = run("sscd", "calibrate", *flags, "-o", f"{name}.cal", **quiet)
        assert made.returncode == 0, made.stderr
        (profile,) = json.loads((tmp_path / f"{name}.cal").read_text())["profiles"]
        assert profile["center_hz"] == 7.4e6

    flags = ("--calibration", tmp_path / "radio.cal", "--record", tmp_path / "run")
    node = site.node("radio", *RADIO, *flags, env=dongle_environment(carriers="132.175e6:4"))
    site.node("file", "--file", tmp_path / "tone.cu8", "--loop", *FILE)
    site.centre(BAND, extra="detection: {false_alarm: 0.00001}\n")
    site.until(vouched_by("radio", "file"), 6)
    for decision in site.until(vouched_by("radio", "file"), 3):
        assert busy_subbands(decision) == {SUBBAND}
        assert (decision.node_levels[:, SUBBAND] > 5).all()
    node.terminate()
    node.wait(10)

    replayed = run("sscd", "replay", tmp_path / "run.sigmf-meta", "--jsonl", "-")
    plan, *records = map(json.loads, replayed.stdout.splitlines())
    assert plan["subbands_hz"][SUBBAND] == [7.6e6, 7.65e6]
    busy = np.array([record["busy"] for record in records], float) == 1
    assert np.flatnonzero(busy.mean(axis=0) > 0.5).tolist() == [SUBBAND]


def test_the_doctor_speaks_of_frequencies_on_the_air(site):
    site.centre(BAND)
    environment = dongle_environment(carriers="132.5e6:200")
    result = run("sscd", "doctor", *RADIO, "--connect", site.listen, env=environment)
    assert "tunes from 0 Hz to 1.639 GHz" in result.stdout
    assert "it clips at 7.4 MHz" in result.stdout
