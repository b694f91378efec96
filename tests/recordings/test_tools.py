"""Files open with the right samples and tuning, whichever tool wrote them."""

import gzip
import os
import pickle
import subprocess
import sys
import tracemalloc

import numpy as np
import pytest

from sscd_common.errors import SscdError
from sscd_node.recordings import open_recording
from support import captures as c

LEVELS = c.capture()
FORMS = c.tool_forms(LEVELS)
UNDATED = {"rtl_433", "rtl_433 cs16", "rtl_433 2015", "rtl_sdr", "PortaPack", "LTE scanner", "zip"}
ZONELESS = {
    "SDR++",
    "hackrf_transfer",
    "URH",
    "URH cu16",
    "URH coco",
    "PortaPack C8",
    "osmocom_fft",
}


@pytest.mark.parametrize("case", [str, str.upper, str.lower])
@pytest.mark.parametrize("tool", FORMS)
def test_each_tools_form_opens_with_no_flags(tmp_path, tool, case):
    recording = open_recording(c.save_form(tmp_path, FORMS[tool], case))
    assert (recording.rate_hz, recording.center_hz) == (c.RATE, c.CENTER)
    assert recording.start_ns == (None if tool in UNDATED else c.START_S * 10**9)
    assert recording.start_is_utc == (tool not in UNDATED | ZONELESS)
    assert recording.has_dc_spike == (tool != "KiwiSDR")
    assert len(recording.segments) == 1
    assert len(recording.warnings) == (tool == "rtl_433 2015")
    assert np.array_equal(c.levels_of(recording), LEVELS)


@pytest.mark.parametrize("tool", ["rtl_433", "HDSDR", "KiwiSDR", "URH coco", "SigMF"])
def test_a_pickled_recording_reads_any_piece_from_any_folder(tmp_path, monkeypatch, tool):
    monkeypatch.chdir(tmp_path)
    with open_recording(c.save_form(tmp_path, FORMS[tool]).name) as recording:
        whole = recording.read(0, 10**12).copy()
        copy = pickle.loads(pickle.dumps(recording))
    assert copy.is_seekable == (tool != "URH coco")
    monkeypatch.chdir("/")
    with copy:
        for start, count in [(5000, 1300), (511, 2), (19_990, 100), (20_000, 5), (30_000, 5)]:
            assert np.array_equal(copy.read(start, count), whole[start : start + count])


def test_notes_say_what_came_from_where(tmp_path):
    recording = open_recording(c.save_form(tmp_path, FORMS["PortaPack"]), center_hz=868e6)
    assert recording.notes == (
        "cs16 from the extension",
        "250 kS/s from the sidecar BBD_0001.TXT",
        "centre 868 MHz from the flags",
    )


def test_a_sidecar_stands_for_its_recording(tmp_path):
    path = c.save_form(tmp_path, FORMS["PortaPack"])
    assert open_recording(tmp_path / "BBD_0001.TXT").path == path


@pytest.mark.parametrize("tool", FORMS)
def test_flags_win(tmp_path, tool):
    recording = open_recording(c.save_form(tmp_path, FORMS[tool]), rate_hz=1e6, center_hz=0)
    assert (recording.rate_hz, recording.center_hz, recording.segments[0].center_hz) == (1e6, 0, 0)


def test_a_compressed_file_is_read_in_place(tmp_path):
    path = c.save(tmp_path / "g1_868M_1024k.cs8.gz", gzip.compress(c.encode(LEVELS, "cs8")))
    assert np.array_equal(c.levels_of(open_recording(path)), LEVELS)
    c.save(path, path.read_bytes()[:-100])
    with pytest.raises(SscdError, match="cannot be unpacked"):
        open_recording(path)


def test_a_damaged_sdrangel_header_is_not_believed(tmp_path):
    path = c.save(tmp_path / "a.sdriq", b"\1" + c.sdriq(LEVELS)[1:])
    with pytest.raises(SscdError, match=r"(?s)--format cs16.*--rate.*checksum"):
        open_recording(path)
    assert np.array_equal(c.levels_of(open_recording(path, format="cs16", rate_hz=1e6)), LEVELS)


@pytest.mark.parametrize("tool", ["rtl_433", "HDSDR", "KiwiSDR", "SigMF archive"])
def test_a_longer_file_takes_no_more_memory(tmp_path, tool):
    def peak_bytes(times):
        files = c.tool_forms(c.capture(512))[tool]
        levels = np.tile(LEVELS, (times, 1))
        content = {
            "rtl_433": lambda: c.encode(levels, "cu8"),
            "HDSDR": lambda: c.wav(levels, "cs24"),
            "KiwiSDR": lambda: c.kiwi(levels),
            "SigMF archive": lambda: c.tar(
                {"a.sigmf-data": c.encode(levels, "cs16"), "a.sigmf-meta": c.meta()}
            ),
        }[tool]()
        path = c.save(tmp_path / next(iter(files)), content)
        open_recording(path)  # so that imports and caches are not counted
        tracemalloc.start()
        with open_recording(path) as recording:
            count = sum(len(recording.read(i, 8192)) for i in range(0, len(levels), 8192))
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert count == len(levels)
        return peak

    assert peak_bytes(50) < 1.1 * peak_bytes(5)


@pytest.mark.parametrize("kind", ["cu8", "cs16", "cs24", "cf32"])
def test_mapped_reads_give_the_same_samples(tmp_path, kind):
    data = c.chunk(b"data", c.encode(np.tile(LEVELS, (8, 1)), kind), 0)
    path = c.save(tmp_path / "a.wav", c.riff(c.fmt(kind), data))
    os.truncate(path, 44 + (96 << 20))
    with open_recording(path) as recording:
        for start in (0, 4097, recording.samples - 140_000):
            mapped = recording.read(start, 150_000, mapped=True).copy()
            assert np.array_equal(mapped, recording.read(start, 150_000))
        assert recording.read(1, 150_000, mapped=True).flags.writeable == (kind == "cs24")
        os.truncate(path, 1000)
        with pytest.raises(SscdError, match="shorter"):
            recording.read(0, 150_000, mapped=True)


def test_importing_is_light():
    code = "import sys, sscd_node.recordings; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"scipy", "sigmf", "rich", "tarfile"} & set(loaded)


def test_every_off_air_capture_opens_whole_or_asks_for_what_is_missing(recordings, manifest):
    for name, entry in manifest.items():
        if entry["samples"] is None:
            with pytest.raises(SscdError, match="no IQ"):
                open_recording(recordings / name)
            continue
        stated = any(word in entry["how_known"] for word in ("file name", "header", "sigmf"))
        assumed = "ASSUMED" in entry["how_known"]
        flags = {}
        if not stated and not assumed:
            with pytest.raises(SscdError, match="--rate") as refusal:
                open_recording(recordings / name)
            flags["rate_hz"] = entry["rate_hz"] or 1e6
            if "--format" in str(refusal.value):
                assert f"--format {entry['format']}" in str(refusal.value)
                flags["format"] = entry["format"]
        with open_recording(recordings / name, **flags) as recording:
            samples = entry["samples"] - entry.get("labels", {}).get("header_samples", 0)
            assert recording.samples == len(recording.read(0, samples + 1)) == samples, name
        assert recording.rate_hz == flags.get("rate_hz", entry["rate_hz"]), name
        if stated:
            assert recording.center_hz == entry["center_hz"], name
        if assumed:
            assert "give --rate and --center" in recording.warnings[0], name
        assert len(recording.warnings) == assumed, name
