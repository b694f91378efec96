import subprocess
import tarfile
import zipfile

import numpy as np
import pytest
import sigmf

from sscd_common.errors import SscdError
from sscd_node.recordings import Segment, open_recording
from support import captures as c

LEVELS = c.capture()
DATA = c.encode(LEVELS, "cs16")
WIDE_TYPES = ("cf64", "cf32", "ci32", "ci16", "cu32", "cu16")
DATATYPES = ["cu8", "ci8", *(f"{kind}_{order}" for kind in WIDE_TYPES for order in ("le", "be"))]


def pair(folder, meta, data=DATA):
    return c.save_form(folder, {"a.b.sigmf-meta": meta, "a.b.sigmf-data": data})


@pytest.mark.parametrize("datatype", DATATYPES)
def test_every_complex_type_reads_as_the_sigmf_package_reads_it(tmp_path, datatype):
    path = pair(tmp_path, c.meta(datatype), c.encode(LEVELS, datatype))
    recording = open_recording(path)
    assert not recording.warnings
    assert np.array_equal(c.levels_of(recording), LEVELS)
    theirs = sigmf.sigmffile.fromfile(str(path)).read_samples()
    assert np.allclose(theirs * 128, LEVELS @ [1, 1j], atol=1)


@pytest.mark.parametrize(
    "name", ["a.b", "a.b.", "a.b.sigmf", "a.b.sigmf-meta", "a.b.sigmf-data", ""]
)
def test_a_pair_opens_by_any_of_its_names(tmp_path, name):
    pair(tmp_path, c.meta())
    recording = open_recording(tmp_path / name)
    assert (recording.path.name, recording.name) == ("a.b.sigmf-data", "a.b")


@pytest.mark.parametrize("packing", ["", "gz", "xz", "zip"])
def test_archives(tmp_path, packing):
    files = {"x/._x.sigmf-meta": b"\0", "x/x.sigmf-meta": c.meta(), "x/x.sigmf-data": DATA}
    path = tmp_path / f"a.sigmf.{packing}".rstrip(".")
    if packing == "zip":
        with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
            for name, content in files.items():
                archive.writestr(name, content)
    else:
        c.save(path, c.tar(files, packing))
    for name in (path.name, "a"):
        assert np.array_equal(c.levels_of(open_recording(tmp_path / name)), LEVELS)


def test_an_archive_in_the_oldest_form_of_tar(tmp_path):
    pair(tmp_path, c.meta())
    subprocess.run(
        ["tar", "--format=v7", "-cf", "x.sigmf", "a.b.sigmf-meta", "a.b.sigmf-data"],
        cwd=tmp_path,
        check=True,
    )
    assert np.array_equal(c.levels_of(open_recording(tmp_path / "x.sigmf")), LEVELS)


def test_bad_archives(tmp_path):
    files = {f"{x}.sigmf-{part}": c.meta() for x in "xy" for part in ("meta", "data")}
    with pytest.raises(SscdError, match="2 SigMF recordings; unpack"):
        open_recording(c.save(tmp_path / "a.sigmf", c.tar(files)))
    whole = c.tar({"x.sigmf-meta": c.meta(), "x.sigmf-data": DATA})
    with pytest.raises(SscdError, match="cannot be read"):
        open_recording(c.save(tmp_path / "a.sigmf", whole[:30_000]))
    false = tarfile.TarInfo("x")
    false.type, false.size = tarfile.XHDTYPE, 2**32
    with pytest.raises(SscdError, match="cannot be read"):
        open_recording(c.save(tmp_path / "a.sigmf", false.tobuf() + whole))


CAPTURES = [
    {"sample_start": 0, "frequency": 100e6, "datetime": "2026-01-05T12:00:00+02:00"},
    {"sample_start": 2500, "frequency": 100e6, "datetime": "2026-01-05T10:00:00.010Z"},
    {"sample_start": 5000, "frequency": 101e6},
    {"sample_start": 10_000, "datetime": "2026-01-05T10:00:01.000000001Z", "global_index": 50_000},
    {"sample_start": 15_000, "global_index": 57_500},
    {"sample_start": 20_000, "frequency": 102e6},
]


def test_captures_become_retunes_and_gaps(tmp_path):
    recording = open_recording(pair(tmp_path, c.meta(captures=CAPTURES)))
    assert (recording.start_ns, recording.warnings) == (c.START_S * 10**9, ())
    assert recording.segments == (
        Segment(0, 5000, 100e6, 0),
        Segment(5000, 5000, 101e6, 20_000_000),
        Segment(10_000, 5000, 101e6, 1_000_000_001),
        Segment(15_000, 5000, 101e6, 1_030_000_001),
    )


def test_the_center_flag_moves_retunes_along(tmp_path):
    recording = open_recording(pair(tmp_path, c.meta(captures=CAPTURES)), center_hz=10e6)
    assert [segment.center_hz for segment in recording.segments] == [10e6, 11e6, 11e6, 11e6]


def test_a_clock_that_steps_back_makes_no_overlap(tmp_path):
    captures = [CAPTURES[0], CAPTURES[2] | {"datetime": "2026-01-05T09:00:00Z"}]
    recording = open_recording(pair(tmp_path, c.meta(captures=captures)))
    assert recording.segments[1].offset_ns == 20_000_000
    assert "step back" in recording.warnings[0]


def test_indices_count_from_the_offset(tmp_path):
    captures = [{"sample_start": 10**6 + i, "frequency": 1e8 + i} for i in (0, 5000)]
    recording = open_recording(pair(tmp_path, c.meta(captures=captures, offset=10**6)))
    assert [(s.start, s.samples) for s in recording.segments] == [(0, 5000), (5000, 15_000)]


@pytest.mark.parametrize("name", ["x.sigmf-meta", "x.dat"])
def test_a_dataset_with_headers_of_its_own(tmp_path, name):
    captures = [{"sample_start": 0, "header_bytes": 7}, {"sample_start": 100, "header_bytes": 3}]
    c.save(tmp_path / "x.sigmf-meta", c.meta(captures=captures, dataset="x.dat", trailing_bytes=4))
    c.save(tmp_path / "x.dat", b"header!" + DATA[:400] + b"abc" + DATA[400:] + b"tail")
    assert np.array_equal(c.levels_of(open_recording(tmp_path / name)), LEVELS)


@pytest.mark.parametrize(
    ("meta", "words"),
    [
        (c.meta("rf32_le"), "real"),
        (c.meta("complex"), "--format cs16"),
        (c.meta(sample_rate=None), "--rate"),
        (c.meta(sample_rate="fast"), "core:sample_rate"),
        (c.meta(sample_rate=float("nan")), "core:sample_rate"),
        (c.meta(num_channels=2), "2 channels"),
        (c.meta(metadata_only=True), "metadata only"),
        (c.meta(captures=[{"sample_start": -1}]), "core:sample_start"),
        (c.meta(captures=[{"sample_start": 0}, CAPTURES[2]]), "--center"),
        (c.meta()[:-5], "line 1"),
        (b"[" * 100_000, "not valid JSON"),
        (b"[]", "global"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_refusals(tmp_path, meta, words):
    with pytest.raises(SscdError, match=rf"(?s)a\.b\.sigmf-meta.*{words}"):
        open_recording(pair(tmp_path, meta))


@pytest.mark.parametrize(("lost", "kept"), [("meta", "data"), ("data", "meta")])
def test_half_a_pair_names_the_other_half(tmp_path, lost, kept):
    pair(tmp_path, c.meta())
    (tmp_path / f"a.b.sigmf-{lost}").unlink()
    with pytest.raises(SscdError, match=rf"a\.b\.sigmf-{lost}"):
        open_recording(tmp_path / f"a.b.sigmf-{kept}")


@pytest.mark.parametrize(
    ("indices", "offsets_ms"),
    [
        ((None, 30_000, None), [0, 120]),
        ((None, 30_000, None, 40_000), [0, 120]),
        ((10**9, 10**9 + 5000, 10**9 + 12_500), [0, 50]),
    ],
)
def test_a_missing_global_index_is_the_samples_number(tmp_path, indices, offsets_ms):
    captures = [{"sample_start": 5000 * i, "global_index": at} for i, at in enumerate(indices)]
    recording = open_recording(pair(tmp_path, c.meta(captures=captures)))
    assert [segment.offset_ns / 1e6 for segment in recording.segments] == offsets_ms


@pytest.mark.parametrize(
    ("count", "tunings", "words"), [(2001, 2001, "2,001 tunings"), (100_002, 2, "100,001 retunes")]
)
def test_retunes_have_a_limit_except_in_a_nodes_own_recording(tmp_path, count, tunings, words):
    captures = [{"sample_start": i, "frequency": 1e8 + i % tunings} for i in range(count)]
    meta = c.meta(captures=captures)
    with pytest.raises(SscdError, match=f"it has {words}"):
        open_recording(pair(tmp_path, meta))
    own = meta.replace(b'"global": {', b'"global": {"sscd:version": 1, ')
    assert len(open_recording(pair(tmp_path, own)).segments) == min(count, len(LEVELS))
