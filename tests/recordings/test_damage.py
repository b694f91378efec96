"""Text in place of samples, text mode, and faults of one channel."""

import numpy as np
import pytest

from sscd_common.errors import SscdError
from sscd_node.recordings import open_recording
from support import captures as c

TIME = np.arange(40_000)
NOISE = np.random.default_rng(0).normal(0, 2, (len(TIME), 2)) @ [1, 1j]


def tone(cycles, amplitude=40):
    return amplitude * np.exp(2j * np.pi * cycles * TIME)


def warnings_of(folder, i, q):
    content = np.column_stack([i, q]).astype("<f4") / 128
    return open_recording(c.save(folder / "a_250k.cf32", content.tobytes())).warnings


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("<!DOCTYPE html>\n<title>captures · ü</title>\n".encode() * 99, "web page"),
        (b'{"message":"Not Found","status":"404"}', "text, not IQ"),
        ("Fréquence de la mesure, puissance du signal\n".encode("cp1252") * 99, "text, not IQ"),
        ("記録がありません\n".encode() * 99, "text, not IQ"),
        (b"\xff\xfe" + c.encode(c.capture(), "cu8").decode("cp437").encode("utf-16-le"), "UTF-16"),
        (b"2026-02-03, 08:00:00.250000, 2400000000, 2403000000, 1e6, 20, -60.1\n" * 9, "sweep"),
    ],
    ids=["page", "json", "cp1252", "japanese", "powershell", "hackrf_sweep"],
)
def test_text_under_a_captures_name_is_refused(tmp_path, content, words):
    with pytest.raises(SscdError, match=words):
        open_recording(c.save(tmp_path / "g001_433.92M_250k.cu8", content))


def late_strong_burst():
    """Quiet cu8 holds no 0x0A, so only the burst shows text mode."""
    levels = c.capture(400_000)
    levels[333_000:333_500] = np.round(tone(0.0731, 125)[:500].view(float).reshape(-1, 2))
    return c.encode(levels, "cu8")


@pytest.mark.parametrize("kind", ["cu8", "cs8"])
def test_windows_text_mode_is_refused(tmp_path, kind):
    content = late_strong_burst() if kind == "cu8" else c.encode(c.capture(), kind)
    path = tmp_path / f"a_250k.{kind}"
    assert not open_recording(c.save(path, content)).warnings
    with pytest.raises(SscdError, match="text mode"):
        open_recording(c.save(path, content.replace(b"\n", b"\r\n")))


def test_a_pipe_is_refused_when_its_text_mode_shows(tmp_path):
    content = late_strong_burst().replace(b"\n", b"\r\n")
    with c.piped(tmp_path, content, rate_hz=c.RATE) as recording:
        assert len(recording.read(0, 300_000)) == 300_000
        with pytest.raises(SscdError, match="text mode"):
            recording.read(300_000, 50_000)


@pytest.mark.parametrize("cycles", [-0.41, -0.06, 0.212, 0.33])
@pytest.mark.parametrize("delay", [-1, 0, 1])
def test_a_channel_that_is_a_sample_late_is_named(tmp_path, cycles, delay):
    x = NOISE + tone(cycles)
    warnings = warnings_of(tmp_path, x.real, np.roll(x.imag, delay))
    assert ["a sample late" in warning for warning in warnings] == [True] * abs(delay)


@pytest.mark.parametrize("q", [0 * TIME, NOISE.real, NOISE.imag / 1000], ids=["0", "I", "hiss"])
def test_an_empty_or_copied_channel_is_named(tmp_path, q):
    (warning,) = warnings_of(tmp_path, NOISE.real, q)
    assert "mirror" in warning


@pytest.mark.parametrize(
    "signal",
    [
        tone(0.1) + tone(-0.1),
        tone(0.2) + 0.05j * tone(-0.2),
        (1 + 1j) * (40 + tone(0.02, 30).real),
        np.where(TIME // 100 % 2, tone(0.25), tone(-0.25)),
    ],
    ids=["two tones", "imbalance", "AM", "FSK"],
)
def test_a_spectrum_that_is_truly_two_sided_draws_no_warning(tmp_path, signal):
    x = NOISE + signal
    assert not warnings_of(tmp_path, x.real, x.imag)
