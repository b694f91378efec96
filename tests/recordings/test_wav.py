import numpy as np
import pytest
from scipy.io import wavfile

from sscd_common.errors import SscdError
from sscd_node.recordings import open_recording
from support import captures as c

LEVELS = c.capture()
DATA = c.encode(LEVELS, "cs16")
WHOLE = c.chunk(b"data", DATA)
INFO = c.chunk(b"LIST", b"INFOISFT\3\0\0\0abc")
KIWI_NAME = "20260105T100000Z_77500_iq.wav"


def opened(tmp_path, content, name="a.wav", **flags):
    return open_recording(c.save(tmp_path / name, content), **flags)


@pytest.mark.parametrize("extensible", [False, True])
@pytest.mark.parametrize("kind", ["cu8", "cs16", "cs24", "cs32", "cf32", "cf64"])
def test_every_depth(tmp_path, kind, extensible):
    content = c.riff(c.fmt(kind, extensible=extensible), c.chunk(b"data", c.encode(LEVELS, kind)))
    recording = opened(tmp_path, content)
    assert (str(recording.sample_type), recording.warnings) == (kind, ())
    assert np.array_equal(c.levels_of(recording), LEVELS)
    rate, theirs = wavfile.read(recording.path)
    assert rate == recording.rate_hz
    assert np.corrcoef(theirs.ravel(), LEVELS.ravel())[0, 1] == pytest.approx(1)


SOUND = {
    "chunks around": c.riff(c.chunk(b"JUNK", bytes(29)), c.fmt(), INFO, WHOLE, INFO, INFO),
    "no pad byte": c.riff(c.fmt(), INFO[:-1], WHOLE),
    "fmt last": c.riff(WHOLE, c.fmt()),
    "zeros after": c.riff(c.fmt(), WHOLE) + bytes(200_000),
    "zeros after a chunk": c.riff(c.fmt(), WHOLE, INFO) + bytes(200_000),
    "two data chunks": c.riff(c.fmt(), c.chunk(b"data", DATA[:400]), c.chunk(b"data", DATA[400:])),
    "RF64": c.rf64(LEVELS) + INFO,
    "RIFX": c.riff(
        c.fmt("cs24_be"), c.chunk(b"data", c.encode(LEVELS, "cs24_be"), order=">"), magic=b"RIFX"
    ),
}
DAMAGED = {
    "size 0": (b"RIFF\0\0\0\0WAVE" + c.fmt() + c.chunk(b"data", DATA, 0), "crash"),
    "size unknown": (c.riff(c.fmt(), c.chunk(b"data", DATA, 2**32 - 1)), "crash"),
    "RF64 size 0": (c.rf64(LEVELS, 0), "crash"),
    "size stale": (c.riff(c.fmt(), c.chunk(b"data", DATA, 4000)), "all are read"),
    "size too large": (c.riff(c.fmt(), c.chunk(b"data", DATA, 2**31)), "cut short"),
    "RF64 size false": (c.rf64(LEVELS, 2**63), "cut short"),
    "half a sample": (c.riff(c.fmt(), c.chunk(b"data", DATA + b"\1\2")), "last sample"),
    "a long tag after": (c.riff(c.fmt(), WHOLE) + b"ID3\3\0" + b"\xe9" * 5000, "not read"),
    "a tag after": (c.riff(c.fmt(), WHOLE) + b"TAG" + b"\xe9" * 125, "not read"),
}


@pytest.mark.parametrize("layout", SOUND)
def test_layouts(tmp_path, layout):
    recording = opened(tmp_path, SOUND[layout])
    assert not recording.warnings
    assert np.array_equal(c.levels_of(recording), LEVELS)


@pytest.mark.parametrize("fault", DAMAGED)
def test_a_damaged_file_gives_all_its_samples_and_a_warning(tmp_path, fault):
    content, words = DAMAGED[fault]
    recording = opened(tmp_path, content)
    assert [words in warning for warning in recording.warnings] == [True]
    assert np.array_equal(c.levels_of(recording), LEVELS)


def test_a_size_that_wrapped_at_four_gigabytes(tmp_path):
    path = c.save(tmp_path / "a.wav", c.riff(c.fmt(), c.chunk(b"data", DATA, 4000)))
    with path.open("r+b") as file:
        file.truncate(44 + 4000 + 2**32)
    assert open_recording(path).samples == 1000 + 2**30


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (c.riff(c.fmt(channels=1), WHOLE), "demodulated audio"),
        (c.wav(LEVELS[:, [0, 0]], rate=48_000), "demodulated audio"),
        (c.wav(LEVELS * [1, 0], rate=48_000), "demodulated audio"),
        (b"ID3\3\0" + DATA, "demodulated audio"),
        (c.riff(c.fmt(channels=4), WHOLE), "4 channels"),
        (c.riff(c.fmt(rate=0), WHOLE), "--rate"),
        (c.riff(WHOLE), "no fmt chunk"),
        (c.riff(c.fmt(), c.chunk(b"data", b""), INFO), "no samples"),
        (c.riff(c.fmt(), c.chunk(b"JUNK", b"") * 5000, WHOLE), "too many pieces"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_refusals(tmp_path, content, words):
    with pytest.raises(SscdError, match=rf"(?s)a\.wav.*{words}"):
        opened(tmp_path, content)


def test_stereo_sound_draws_a_warning(tmp_path):
    sound = LEVELS @ [[3, 3], [1, -1]]
    assert "audio" in opened(tmp_path, c.wav(sound // 2, rate=44_100)).warnings[0]


def test_a_keyed_carrier_at_the_centre_is_not_taken_for_sound(tmp_path):
    keyed = LEVELS // 8 + 100 * (np.arange(len(LEVELS)) // 100 % 2)[:, None]
    assert not opened(tmp_path, c.wav(keyed, rate=12_000), KIWI_NAME).warnings


def test_auxi_gives_centre_and_start_wherever_it_lies(tmp_path):
    recording = opened(tmp_path, c.riff(c.fmt(), WHOLE, c.auxi(millisecond=250)))
    assert (recording.center_hz, recording.start_ns) == (c.CENTER, c.START_S * 10**9 + 250_000_000)


def test_auxi_wins_over_the_name_with_a_warning(tmp_path):
    recording = opened(tmp_path, c.wav(LEVELS, "cs16", c.auxi()), "a_868MHz.wav")
    assert recording.center_hz == c.CENTER
    assert "868 MHz" in recording.warnings[0]


def test_a_centre_too_high_for_auxi_comes_from_the_name(tmp_path):
    recording = opened(tmp_path, c.wav(LEVELS, "cs16", c.auxi(5_800_000_000)), "a_5800MHz.wav")
    assert (recording.center_hz, recording.warnings) == (5.8e9, ())


@pytest.mark.parametrize(
    ("text", "center_hz"),
    [('<?xml version="1.0"?><D RadioCenterFreq="7100000"/>', 7.1e6), ("other text " * 9, None)],
)
def test_an_auxi_of_text_is_not_read_as_numbers(tmp_path, text, center_hz):
    content = c.wav(LEVELS, "cs16", c.chunk(b"auxi", text.encode("utf-16-le")))
    assert opened(tmp_path, content).center_hz == center_hz


def test_kiwi_stamps_give_the_start_and_the_true_rate(tmp_path):
    content = c.kiwi(LEVELS, 12_000, c.GPS_SECOND + 0.25, true_rate=12_001.1)
    recording = opened(tmp_path, content, KIWI_NAME)
    assert recording.start_ns == pytest.approx(c.START_S * 10**9 + 250_000_000, abs=1000, rel=0)
    assert (recording.rate_hz, recording.true_rate_hz) == (12_000, pytest.approx(12_001.1))


def test_kiwi_blocks_that_were_lost_leave_a_gap(tmp_path):
    recording = opened(tmp_path, c.kiwi(LEVELS, 12_000, lost=(10, 11, 12)), KIWI_NAME)
    _, after = recording.segments
    assert (after.start, after.offset_ns) == (5120, pytest.approx(13 * 512 / 12_000 * 1e9))


def test_kiwi_across_the_end_of_the_gps_week(tmp_path):
    recording = opened(tmp_path, c.kiwi(LEVELS, 12_000, 604_799), "20260103T235941Z_77500_iq.wav")
    assert len(recording.segments) == 1
    assert recording.start_ns / 1e9 == pytest.approx(c.START_S - 34 * 3600 - 19, abs=1e-5, rel=0)


def test_renamed_kiwi_files_still_align(tmp_path):
    early, late = (opened(tmp_path, c.kiwi(LEVELS, 12_000, 50_000 + lag)) for lag in (0, 0.5))
    assert late.start_ns - early.start_ns == pytest.approx(5e8)
    assert "no date" in early.warnings[0] and not early.has_dc_spike


def test_a_kiwi_with_no_fix_is_dated_by_its_name(tmp_path):
    recording = opened(tmp_path, c.kiwi(LEVELS, 12_000, 77, fix_age=255), KIWI_NAME)
    assert (recording.start_ns, recording.start_precision_s) == (c.START_S * 10**9, 1)
    assert "GPS" in recording.warnings[0]


def test_a_kiwi_file_cut_anywhere_gives_only_true_samples(tmp_path):
    content = c.kiwi(LEVELS[:4096], 12_000)
    for cut in range(2040, 2090):
        levels = c.levels_of(opened(tmp_path, content[:-cut], KIWI_NAME))
        assert len(levels) >= 3579 and np.array_equal(levels, LEVELS[: len(levels)])


def test_off_air_kiwi_stamps(recordings, manifest):
    sites = {name: entry["labels"] for name, entry in manifest.items() if "kiwi" in name}
    assert len(sites) == 2
    week_s = 1_596_931_200  # Sunday, 9 August 2020
    for name, labels in sites.items():
        recording = open_recording(recordings / name)
        gps_s = (recording.start_ns - week_s * 10**9) / 1e9 + 18
        assert gps_s == pytest.approx(labels["gps_week_seconds_at_sample_0"], abs=1e-5, rel=0)
        assert recording.true_rate_hz == pytest.approx(labels["gps_rate"], abs=0.001)
