"""Wrong types, missing files and pipes."""

import pickle

import numpy as np
import pytest

from sscd_common.errors import SscdError
from sscd_node.recordings import open_recording
from support import captures as c

LEVELS = c.capture(60_000)
TYPES = ("cu8", "cs8", "cs16", "cf32")


def noise(kind, level_db):
    """Noise at a level below full scale, using all of the type's bits."""
    values = np.random.default_rng(3).normal(0, 10 ** (level_db / 20), 40_000)
    if kind == "cf32":
        return values.astype("<f4").tobytes()
    scale, zero, dtype = {"cu8": (128, 127.4, "u1"), "cs8": (128, 0, "i1")}.get(
        kind, (32768, 0, "<i2")
    )
    return np.round(np.clip(values, -0.99, 0.99) * scale + zero).astype(dtype).tobytes()


@pytest.mark.parametrize(
    ("kind", "level_db"),
    [(kind, level) for kind in TYPES for level in (-45, -30, -15)] + [("cs16", -75), ("cf32", 70)],
)
def test_the_samples_suggest_their_type_and_contradict_others(tmp_path, kind, level_db):
    path = c.save(tmp_path / "a.bin", noise(kind, level_db))
    with pytest.raises(SscdError, match=f"--format {kind}, which is what the samples look like"):
        open_recording(path, rate_hz=1e6)
    for stated in TYPES:
        warnings = open_recording(path, format=stated, rate_hz=1e6).warnings
        assert [f"look like {kind}" in warning for warning in warnings] == [True] * (stated != kind)


def test_off_air_samples_contradict_every_wrong_type(tmp_path, recordings, manifest):
    raw = {name: entry["format"] for name, entry in manifest.items() if entry["format"] in TYPES}
    assert len(raw) >= 10
    for name, kind in raw.items():
        for stated in set(TYPES) - {kind}:
            warnings = open_recording(recordings / name, format=stated, rate_hz=1e6).warnings
            assert any(f"look like {kind}" in warning for warning in warnings), (name, stated)


@pytest.mark.parametrize("kind", TYPES)
def test_a_full_scale_signal_contradicts_nothing(tmp_path, kind):
    phase = 0.37 * np.arange(20_000)
    tone = np.round(126 * np.column_stack([np.cos(phase), np.sin(phase)])).astype(np.int64)
    assert not open_recording(c.save(tmp_path / f"a_250k.{kind}", c.encode(tone, kind))).warnings


def test_the_samples_overrule_a_habit(tmp_path):
    with pytest.raises(SscdError, match="--format cf32"):
        open_recording(c.save(tmp_path / "gfile001.data", c.encode(LEVELS, "cf32")))


def test_a_habit_that_the_samples_do_not_confirm_draws_a_warning(tmp_path):
    path = c.save(tmp_path / "a_250k.data", np.random.default_rng(1).bytes(20_000))
    assert "do not confirm" in open_recording(path).warnings[0]


def test_format_wins_over_a_header(tmp_path):
    path = c.save(
        tmp_path / "a.wav", c.riff(c.fmt("cu8"), c.chunk(b"data", c.encode(LEVELS, "cs8")))
    )
    assert "try --format cs8" in open_recording(path, format="WAV").warnings[0]
    recording = open_recording(path, format="CS8")
    assert "cu8 by the WAV header" in recording.warnings[0]
    assert np.array_equal(c.levels_of(recording), LEVELS)


def test_a_last_sample_cut_short_is_dropped(tmp_path):
    recording = open_recording(c.save(tmp_path / "a_250k.cf32", c.encode(LEVELS, "cf32")[:-3]))
    assert "cut short" in recording.warnings[0]
    assert np.array_equal(c.levels_of(recording), LEVELS[:-1])


@pytest.mark.parametrize(
    ("content", "flags", "words"),
    [
        (b"", {}, "a_250k.cs16: it is empty"),
        (b"\1\2", {}, "shorter than one cs16 sample"),
        (b"band: {start: 1M, stop: 2M}\n", {}, "text, not IQ"),
        (b"7z\xbc\xaf\x27\x1c\0\0", {}, "unpack it"),
        (bytes(8), {"format": "cs12"}, "--format is 'cs12'"),
        (bytes(8), {"format": "wav"}, "no wav header"),
        (bytes(8), {"rate_hz": -1}, "--rate"),
        (bytes(8), {"center_hz": float("nan")}, "--center"),
    ],
)
def test_refusals(tmp_path, content, flags, words):
    with pytest.raises(SscdError, match=words):
        open_recording(c.save(tmp_path / "a_250k.cs16", content), **flags)


def test_paths_that_lead_nowhere(tmp_path):
    c.save(tmp_path / "capture.cu8", bytes(8))
    (tmp_path / "loop").symlink_to("loop")
    for name, words in {
        "capture": "no such file; did you mean capture.cu8",
        "other/x.cu8": "no such file",
        "capture.cu8/x": "no such file",
        "loop": "no such file",
        "x" * 300: "check the path",
        "": "folder",
    }.items():
        with pytest.raises(SscdError, match=words):
            open_recording(tmp_path / name)


def test_a_file_that_shrinks_or_goes_is_an_error_and_no_early_end(tmp_path):
    recording = open_recording(c.save(tmp_path / "a_250k.cu8", c.encode(LEVELS, "cu8")))
    c.save(recording.path, bytes(100))
    with recording, pytest.raises(SscdError, match="shorter"):
        recording.read(0, 1000)
    recording.path.unlink()
    with pytest.raises(SscdError, match="cannot read it"):
        recording.read(0, 1000)


@pytest.mark.parametrize(
    ("content", "flags"),
    [
        (c.encode(LEVELS, "cu8"), {"rate_hz": c.RATE}),
        (c.encode(LEVELS, "cf32"), {"rate_hz": c.RATE, "format": "cf32"}),
        (c.wav(LEVELS) + c.chunk(b"LIST", bytes(40)), {}),
        (c.riff(c.fmt(), c.chunk(b"data", c.encode(LEVELS, "cs16"), 0)), {}),
        (c.sdriq(LEVELS), {}),
    ],
    ids=["cu8", "cf32", "wav", "endless wav", "sdriq"],
)
def test_pipes(tmp_path, content, flags):
    recording = c.piped(tmp_path, content, **flags)
    assert (recording.samples, recording.rate_hz, recording.warnings) == (None, c.RATE, ())
    assert np.array_equal(c.levels_of(recording), LEVELS)


def test_a_pipe_goes_forwards_only_and_stays_in_its_process(tmp_path, caplog):
    with c.piped(tmp_path, c.encode(LEVELS, "cs8") + b"\1", format="cs8", rate_hz=1e6) as recording:
        assert np.array_equal(recording.read(50_000, 1000), LEVELS[50_000:51_000])
        with pytest.raises(SscdError, match="only once"):
            recording.read(40_000, 10)
        assert np.array_equal(recording.read(51_000, 20_000), LEVELS[51_000:])
        assert len(recording.read(60_000, 10)) == 0
        assert caplog.text.count("cut short") == 1
        with pytest.raises(SscdError, match="pipe"):
            pickle.dumps(recording)


def test_a_pipe_that_is_not_rtl_sdrs_asks_for_its_type(tmp_path):
    with pytest.raises(SscdError, match="--format cs8"):
        c.piped(tmp_path, c.encode(LEVELS, "cs8"), rate_hz=1e6)
