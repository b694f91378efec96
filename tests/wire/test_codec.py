"""Whatever is sent comes back the same, and whatever else comes is refused as malformed."""

import contextlib
import struct
import zlib
from dataclasses import fields
from dataclasses import replace as changed

import msgspec
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from msgspec.structs import replace

from sscd_common.hops import Hop, Reach
from sscd_common.plan import MAX_SUBBANDS, MeterOptions, Plan
from sscd_common.report import (
    MAX_LINES,
    OFDM_SHAPE,
    ZONES,
    Baseline,
    Bursts,
    Evidence,
    Report,
    Tuning,
)
from sscd_common.wire import messages
from sscd_common.wire.messages import Malformed, OtherVersion, decode_from_node, encode
from sscd_common.wire.packing import MAX_ENERGY, pack_report, unpack_report
from sscd_fusion.outputs import feed
from support.decisions import decision, knowing
from support.live import report


def evident(sent, seed=0, references=1):
    """The same report with all that a look can show, in single precision as a meter gives it."""
    rng, count = np.random.default_rng(seed), len(sent.energies)

    def floats(*shape, scale=1.0):
        return (scale * rng.random(shape)).astype(np.float32)

    bursts = Bursts(floats(count), floats(count, scale=99), 9, floats(count), floats(count))
    evidence = Evidence(
        floats(ZONES, scale=1e-12),
        1234.5,
        floats(MAX_LINES, scale=1e5) - 5e4,
        floats(MAX_LINES),
        0.01 - 0.3j,
        bursts if count else None,
        floats(*OFDM_SHAPE) - 1j * floats(*OFDM_SHAPE),
    )
    other = Report(sent.slot, Tuning(2e6, 5e8, "30"), 9.5, 0, np.empty(0), np.empty(0), lost=True)
    return changed(
        sent,
        start_s=0.01,
        length_s=0.07,
        stuck=True,
        passband_hz=1.5e6,
        evidence=evidence,
        references=tuple(changed(evident(other, n, 0), tunings=0) for n in range(references)),
        tunings=5,
    )


PLAN = Plan(((1e6, 2e6), (3e6, 4e6)), 0.1, ("a", "<b>é"))
REACH = Reach(2e6, 24e6, 1.7e9, 0.01)
FROM_NODE = [
    messages.Hello(name="toit é", instance=7),
    messages.Ping(sent_ns=-5, reach=REACH, down="unplugged", counters={"overflows": 2}),
    pack_report(evident(report(3)), 9),
    messages.Goodbye(),
]
FROM_CENTRE = [
    messages.Welcome(session=9, plan=PLAN, meter=MeterOptions(256)),
    messages.Pong(session=9, sent_ns=-5, centre_ns=6, start_utc_ns=7),
    messages.Schedule(number=1, reach=REACH, hops=(Hop(1e8, 0, 2),)),
    messages.Refusal(reason="no"),
    messages.Rejoin(),
    messages.Probe(),
]
VALUES = st.recursive(
    st.none()
    | st.booleans()
    | st.integers(-(2**63), 2**64 - 1)
    | st.floats()
    | st.text(max_size=80)
    | st.binary(max_size=40),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=9), inner),
    max_leaves=5,
)


def read(frame):
    """What the centre would make of a frame."""
    message = decode_from_node(frame)
    return unpack_report(message, 1.0) if isinstance(message, messages.PackedReport) else message


@st.composite
def reports(draw):
    size = draw(st.integers(0, 20))

    def floats(low, high):
        return draw(arrays("f4", size, elements=st.floats(low, high, width=32))).astype(float)

    baseline = Baseline(floats(2**-60, 2**30), floats(0, 4), floats(0, 4), draw(st.floats(0, 1)))
    return Report(
        slot=draw(st.integers(0, 2**63 - 1)),
        tuning=Tuning(1e6, draw(st.floats(-1e11, 1e11)), draw(st.text(max_size=30))),
        bin_hz=draw(st.floats(0.01, 1e6)),
        first=draw(st.integers(0, 1000)),
        energies=floats(2**-60, 2**30),
        samples=floats(1, 1e6),
        clipped=draw(st.booleans()),
        lost=draw(st.booleans()),
        baseline=draw(st.sampled_from([None, baseline])),
        quiet_density=draw(st.floats(0, 1)),
    )


def assert_same(got, sent, **tolerance):
    for field in fields(sent):
        a, b = getattr(got, field.name), getattr(sent, field.name)
        if isinstance(b, Baseline | Evidence | Bursts):
            assert_same(a, b)
        elif field.name == "references":
            for pair in zip(a, b, strict=True):
                assert_same(*pair)
        elif isinstance(b, np.ndarray):
            np.testing.assert_allclose(a, b, **{"rtol": 0} | tolerance)
            assert a.shape == b.shape
        else:
            assert a == b, field.name


def test_every_message_comes_back():
    assert [decode_from_node(encode(message)) for message in FROM_NODE] == FROM_NODE
    assert [messages.decode_from_centre(encode(message)) for message in FROM_CENTRE] == FROM_CENTRE


@given(reports())
def test_a_report_comes_back(sent):
    assert_same(read(encode(pack_report(sent, 1))), sent)


@given(reports(), st.integers(0, 99), st.integers(0, 3))
def test_evidence_and_references_come_back_exactly(plain, seed, references):
    sent = evident(plain, seed, references)
    assert_same(read(encode(pack_report(sent, 1))), sent)


def spoilt(path, change):
    """A report's frame, with `change` applied to the value at a dotted path."""
    plain = holder = msgspec.msgpack.decode(encode(FROM_NODE[2]))
    *parents, key = path.split(".")
    for parent in parents:
        holder = holder[int(parent) if parent.isdigit() else parent]
    holder[key] = change(holder[key])
    return msgspec.msgpack.encode(plain)


@pytest.mark.parametrize("look", ["evidence.", "references.0.evidence."])
@pytest.mark.parametrize("key", ["zones", "line_offsets_hz", "line_powers", "ofdm"])
@pytest.mark.parametrize("last", [[], [1, 1], [np.nan], [np.inf], [-1e30]])
def test_spoilt_evidence_is_malformed(look, key, last):
    with pytest.raises(Malformed):
        read(spoilt(look + key, lambda data: data[:-4] + np.array(last, "<f4").tobytes()))


@pytest.mark.parametrize(
    "path", ["start_s", "length_s", "passband_hz", "tunings", "evidence.zone_samples"]
)
@pytest.mark.parametrize("value", [np.nan, -1, 2**62])
def test_an_impossible_look_is_malformed(path, value):
    with pytest.raises(Malformed, match=path.split(".")[-1]):
        read(spoilt(path, lambda _: value))


@pytest.mark.parametrize(
    ("path", "change"),
    [
        ("evidence.dc", lambda _: [0, np.nan]),
        ("evidence.bursts.windows", lambda _: 0),
        ("evidence.bursts.peaks", lambda data: data[4:]),
        ("evidence.bursts.timing", lambda data: data[:-1]),
        ("evidence.bursts.timing", lambda data: data[1:]),
        ("evidence.bursts.timing", lambda _: zlib.compress(bytes(1 << 20))),
        ("evidence.bursts.timing", lambda _: zlib.compress(b"\xff" * 96)),
        ("references", lambda looks: looks * (messages.MAX_REFERENCES + 1)),
        ("references", lambda _: [msgspec.msgpack.decode(encode(FROM_NODE[2]))]),
    ],
)
def test_impossible_bursts_and_references_are_malformed(path, change):
    with pytest.raises(Malformed):
        read(spoilt(path, change))


@given(st.text("#.?", min_size=8, max_size=8), st.lists(st.text(max_size=5), max_size=3))
def test_a_decision_comes_back(pattern, nodes):
    sent = knowing(decision(pattern, 5, nodes=nodes, notices=("mind",)), steady_db=np.inf)
    beat = feed.Beat(session=1, sent_ns=2, plan=msgspec.Raw(msgspec.msgpack.encode(sent.plan)))
    packed = feed.decode_published(encode(feed.pack_decision(sent, beat, 3)))
    assert_same(feed.unpack_decision(packed, feed.decode_plan(packed.plan)), sent, rtol=1e-7)


def test_a_test_of_a_later_release_costs_only_its_name():
    sent = decision("#.?.....", test=np.array([99, 1, 0, -3, 6, 7, 1, 1], np.int8))
    packed = feed.pack_decision(sent, feed.Beat(session=1, sent_ns=2, plan=msgspec.Raw()), 3)
    assert feed.unpack_decision(packed, sent.plan).test.tolist() == [0, 1, 0, 0, 6, 0, 1, 1]


@given(st.binary(max_size=200))
def test_noise_is_malformed(frame):
    with pytest.raises(Malformed):
        read(frame)


@given(st.sampled_from(FROM_NODE), st.data())
def test_a_damaged_message_is_malformed_or_fit_for_use(message, data):
    frame = bytearray(encode(message))
    if data.draw(st.booleans()):
        frame[data.draw(st.integers(0, len(frame) - 1))] = data.draw(st.integers(0, 255))
    else:
        plain = msgspec.msgpack.decode(frame)
        plain[data.draw(st.sampled_from(sorted(plain)))] = data.draw(VALUES)
        frame = msgspec.msgpack.encode(plain)
    with contextlib.suppress(Malformed):
        if isinstance(got := read(bytes(frame)), Report):
            measured = got.energies[got.samples > 0]
            assert ((measured > 0) & (measured <= MAX_ENERGY)).all()
            assert np.isfinite([got.bin_hz, got.tuning.center_hz, *got.samples]).all()


@pytest.mark.parametrize("field", ["energies", "samples"])
@pytest.mark.parametrize("value", [np.nan, np.inf, -1, 1e30])
def test_impossible_numbers_are_malformed(field, value):
    values = np.array([1] * 7 + [value], "<f4").tobytes()
    with pytest.raises(Malformed, match=field):
        read(encode(replace(FROM_NODE[2], **{field: values})))


@pytest.mark.parametrize(
    "tail", [b"\x91" * 100_000, b"\xdd\xff\xff\xff\xff", b"\xc6\xff\xff\xff\xff", b"\xa2\xff\xfe"]
)
@pytest.mark.parametrize("key", [b"\xa4name", b"\xa4what"])
def test_deep_nesting_and_false_lengths_are_malformed(key, tail):
    with pytest.raises(Malformed):
        read(b"\x83\xa4type\xa5hello\xa7version\x01" + key + tail)


def test_the_energy_of_an_unmeasured_subband_is_not_sent():
    sent = report(0)
    sent.energies[0], sent.samples[0] = np.nan, 0
    assert read(encode(pack_report(sent, 1))).energies[0] == 0


def test_the_largest_report_fits():
    ones = np.ones(MAX_SUBBANDS)
    calibrated = changed(report(0, ones), baseline=Baseline(ones, ones, ones, 0))
    frame = encode(pack_report(evident(calibrated, 0, messages.MAX_REFERENCES), 1))
    assert len(frame) < 0.9 * (1 << 20)  # the first release's limit, with room for a picture


def test_a_refusal_of_any_version_can_be_read():
    frame = msgspec.msgpack.encode({"type": "refusal", "version": 9, "reason": "old", "new": [1]})
    with pytest.raises(OtherVersion) as caught:
        messages.decode_from_centre(frame)
    assert (caught.value.version, caught.value.reason) == (9, "old")


def test_version_1_stays_as_documented():
    assert msgspec.msgpack.decode(encode(FROM_CENTRE[0])) == {
        "type": "welcome",
        "version": 1,
        "session": 9,
        "plan": {"subbands_hz": [[1e6, 2e6], [3e6, 4e6]], "slot_s": 0.1, "names": ["a", "<b>é"]},
        "meter": {"fft": 256, "overlap": 0.5, "remove_dc": True, "usable_fraction": 0.9},
        "look_around": False,
        "spectrum": False,
    }
    plain = {"type": "report", "version": 1, "session": 9, "slot": 3, "first": 1, "later": "key"}
    plain |= {"rate_hz": 1_000_000, "center_hz": 433.92e6, "bin_hz": 976.5}
    plain |= {"energies": struct.pack("<2f", 0.5, 0.25), "samples": struct.pack("<2f", 10, 20)}
    got = read(msgspec.msgpack.encode(plain))
    assert (got.energies.tolist(), got.samples.tolist()) == ([0.5, 0.25], [10, 20])
