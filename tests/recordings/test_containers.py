"""GNU Radio's headers, zips, and how a slow opening shows its progress."""

import gzip
import logging

import numpy as np
import pytest

from sscd_common.errors import SscdError
from sscd_node.recordings import Segment, open_recording, storage
from support import captures as c

LEVELS = c.capture()
CF32 = c.encode(LEVELS, "cf32")
CU8 = c.encode(LEVELS, "cu8")

# Written by GNU Radio 3.10's File Meta Sink.
REAL_HEADER = bytes.fromhex(
    "0907020004737472740b00000000000000ab090702000562797465730b000000000003a980090702000772785f7261"
    "746504410e848000000000090702000772785f74696d650c000000020b000000006981ab00043fd000000000000009"
    "0702000463706c78000907020004747970650300000005090702000473697a65030000000809070200077665727369"
    "6f6e030000000006090702000772785f667265710441b9dd180000000006"
)


def test_a_header_that_gnu_radio_wrote(tmp_path):
    levels = c.capture(30_000)
    recording = open_recording(c.save(tmp_path / "rx.dat", REAL_HEADER + c.encode(levels, "cf32")))
    assert (recording.rate_hz, recording.center_hz, recording.warnings) == (250e3, 433.92e6, ())
    assert recording.start_ns == 1_770_105_600_250_000_000
    assert np.array_equal(c.levels_of(recording), levels)


@pytest.mark.parametrize("name", ["inline.dat", "apart.dat", "apart.dat.hdr"])
def test_later_headers_are_skipped_and_give_gaps_and_retunes(tmp_path, name):
    pieces = CF32[:40_000], CF32[40_000:80_000], CF32[80_000:]
    headers = [
        c.gnuradio_header(40_000, (5, 0.0)),
        c.gnuradio_header(40_000, (5, 0.02)),
        c.gnuradio_header(0, (6, 0.5), center=434e6),  # the sink was killed
    ]
    c.save(tmp_path / "inline.dat", b"".join(map(bytes.__add__, headers, pieces)))
    c.save_form(tmp_path, {"apart.dat": CF32, "apart.dat.hdr": b"".join(headers)})
    recording = open_recording(tmp_path / name)
    assert (recording.start_ns, recording.warnings) == (None, ())
    assert recording.segments == (
        Segment(0, 10_000, c.CENTER, 0),
        Segment(10_000, 10_000, 434e6, 1_500_000_000),
    )
    assert np.array_equal(c.levels_of(recording), LEVELS)


def test_gnu_radios_pairs_of_shorts_are_iq_and_its_floats_are_not(tmp_path):
    shorts = c.gnuradio_header(80_000, kind=1, size=4) + c.encode(LEVELS, "cs16")
    assert np.array_equal(c.levels_of(open_recording(c.save(tmp_path / "a", shorts))), LEVELS)
    with pytest.raises(SscdError, match="real"):
        open_recording(c.save(tmp_path / "a", c.gnuradio_header(len(CF32), size=4) + CF32))


@pytest.mark.parametrize(("stated", "words"), [(200_000, "cut short"), (80_000, "is not read")])
def test_a_count_that_does_not_fit_the_file_draws_a_warning(tmp_path, stated, words):
    recording = open_recording(c.save(tmp_path / "a", c.gnuradio_header(stated) + CF32))
    assert words in recording.warnings[0]
    assert recording.samples == min(stated, len(CF32)) // 8


@pytest.mark.parametrize("form", ["rtl_433", "HDSDR", "KiwiSDR", "PortaPack", "GNU Radio"])
def test_a_zip_reads_as_the_capture_in_it(tmp_path, form):
    files = c.tool_forms(LEVELS)[form]
    clutter = {"x/": b"", "x/README.md": b"#", "__MACOSX/x/._a": b"\0"}
    packed = c.zipped(clutter | {f"x/{name}": content for name, content in files.items()})
    zipped = open_recording(c.save(tmp_path / "issue.zip", packed))
    plain = open_recording(c.save_form(tmp_path / "plain", files))
    assert (zipped.name, zipped.notes, zipped.warnings) == (plain.name, plain.notes, ())
    assert np.array_equal(c.levels_of(zipped), LEVELS)


def test_a_zips_own_name_says_what_the_captures_does_not(tmp_path):
    path = c.save(tmp_path / "door_433.92M_250k.zip", c.zipped({"capture.cu8": CU8}))
    assert (open_recording(path).rate_hz, open_recording(path).center_hz) == (c.RATE, c.CENTER)


def test_a_zip_of_two_captures_is_refused(tmp_path):
    with pytest.raises(SscdError, match=r"holds 2 files .* unpack it"):
        open_recording(c.save(tmp_path / "a.zip", c.zipped({"a.cu8": CU8, "b.cu8": CU8})))


@pytest.mark.parametrize(
    ("extension", "kind"),
    [("uc8", "cu8"), ("sc16q11", "cs16"), ("c32", "cs32"), ("complex64", "cf32")],
)
def test_other_tools_extensions(tmp_path, extension, kind):
    recording = open_recording(c.save(tmp_path / f"a_250k.{extension}", c.encode(LEVELS, kind)))
    assert np.array_equal(c.levels_of(recording), LEVELS)


@pytest.mark.parametrize("packing", ["gz", "zip"])
def test_only_a_slow_unpacking_shows_its_progress(tmp_path, monkeypatch, caplog, packing):
    content = c.encode(c.capture(2_000_000), "cu8")
    packed = gzip.compress(content, 1) if packing == "gz" else c.zipped({"a_250k.cu8": content})
    path = c.save(tmp_path / f"a_250k.cu8.{packing}", packed)
    caplog.set_level(logging.INFO)
    for every_s in (3600, 0):
        assert not caplog.records
        monkeypatch.setattr(storage, "PROGRESS_S", every_s)
        open_recording(path)
    assert any(10 < record.args[1] < 90 for record in caplog.records)
