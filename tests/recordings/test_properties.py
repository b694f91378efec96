"""Whatever a header or a name holds, the result is a sound recording or a clear error."""

import json
import math
import tracemalloc
from itertools import pairwise

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sscd_common.errors import SscdError
from sscd_node.recordings import open_recording
from support import captures as c

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

LEVELS = c.capture(3000)
DATA = c.encode(LEVELS, "cs16")
ZIPPED = c.zipped({"a.sigmf-meta": c.meta(), "a.sigmf-data": DATA[:200]})
FORMS = [*c.tool_forms(LEVELS).values(), {"a.sigmf.zip": ZIPPED}]
WORDS = st.sampled_from([b"\0" * 4, b"\xff" * 4, b"\xff\xff\xff\x7f", b"data", b"kiwi", b"fmt "])
EDITS = st.lists(
    st.tuples(
        st.integers(0, 100) | st.integers(0, 60).map(lambda n: 2 * n) | st.integers(-200, 13_000),
        WORDS | st.binary(min_size=1, max_size=8),
    ),
    max_size=4,
)
JSON = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=5),
    lambda inner: st.lists(inner, max_size=2) | st.dictionaries(st.text(max_size=2), inner),
    max_leaves=3,
)
VALUES = st.integers(0, 4000) | st.datetimes().map(lambda time: f"{time.isoformat()}Z") | JSON
GLOBAL_KEYS = "datatype sample_rate num_channels offset trailing_bytes dataset metadata_only"
CAPTURE_KEYS = "sample_start frequency datetime global_index header_bytes"
NAME_PARTS = (
    "_ _ - . , g001 gqrx_ _fc baseband_ SDRSharp HackRF gfile1 _iq f1860 _s1.92 433 0 92 250 "
    "99999999999999999999 20260105 100000 00000000 T Z M k G Hz Sps .cu8 .wav .C16 .gz .sigmf é ٣ İ"
)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("properties")


def check(folder, files):
    for old in folder.iterdir():
        old.unlink()
    path = c.save_form(folder, files)
    tracemalloc.start()
    try:
        with open_recording(path) as recording:
            assert len(recording.read(0, 2**60)) == recording.samples > 0
    except SscdError as error:
        assert str(path) in str(error)
        return
    finally:
        peak_bytes = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert peak_bytes < 10e6
    assert 1 <= recording.rate_hz < math.inf and math.isfinite(recording.center_hz or 0)
    assert abs(recording.start_ns or 0) < 2**63
    assert sum(segment.samples for segment in recording.segments) == recording.samples
    for before, after in pairwise(recording.segments):
        assert after.start == before.start + before.samples > before.start
        length_ns = before.samples / recording.true_rate_hz * 1e9
        assert after.offset_ns - before.offset_ns >= length_ns - 1


@settings(max_examples=600)
@given(st.sampled_from(range(len(FORMS))), EDITS, st.none() | st.integers(0, 13_000))
def test_damaged_headers(folder, form, edits, cut):
    (name, content), *others = FORMS[form].items()
    damaged = bytearray(content)
    for offset, word in edits:
        offset %= len(content)
        damaged[offset : offset + len(word)] = word
    check(folder, {name: bytes(damaged[:cut]), **dict(others)})


@settings(max_examples=300)
@given(
    st.dictionaries(st.sampled_from(GLOBAL_KEYS.split()), VALUES, max_size=2),
    st.lists(st.dictionaries(st.sampled_from(CAPTURE_KEYS.split()), VALUES), max_size=4),
)
def test_any_sigmf_metadata(folder, top, captures):
    meta = json.loads(c.meta(captures=captures))
    meta["global"] |= {f"core:{key}": value for key, value in top.items()}
    check(folder, {"a.sigmf-meta": json.dumps(meta).encode(), "a.sigmf-data": DATA})


@settings(max_examples=400)
@given(st.lists(st.sampled_from(NAME_PARTS.split()), min_size=1, max_size=12), st.booleans())
def test_any_name(folder, parts, has_header):
    name = "".join(parts)
    content = c.wav(LEVELS[:200]) if has_header else c.encode(LEVELS[:200], "cu8")
    check(folder, {name if name.strip(".") else "a": content})
