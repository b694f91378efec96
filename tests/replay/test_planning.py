"""The plan that a replay picks, and where its slots are cut."""

import itertools
import logging
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest

from sscd.replay.planning import Choices, choose_plan, meant_slot_s
from sscd.replay.timeline import cut_by_time
from sscd_common.errors import SscdError
from sscd_common.plan import MeterOptions, Plan
from sscd_fusion.centre.decision import UNKNOWN
from sscd_fusion.settings import Config
from sscd_node.recordings import open_recording
from support.replays import CENTER, decisions_of, layout_of, levels, raw


@pytest.fixture
def path(tmp_path):
    return raw(tmp_path, levels(0.2))


def pretend(path, rate_hz, seconds):
    """A recording of any rate and length, for code that reads no sample."""
    recording = open_recording(path, rate_hz=rate_hz)
    samples = round(rate_hz * seconds)
    segment = replace(recording.segments[0], samples=samples)
    return replace(recording, samples=samples, segments=(segment,))


@pytest.mark.parametrize("rate_hz", [12_001, 48e3, 250e3, 2.4e6, 20e6, 61.44e6])
def test_the_picked_plan_can_decide_at_any_rate_and_length(path, rate_hz):
    for seconds in (0.01, 0.05, 0.5, 30, 5 * 3600):
        plan = choose_plan([pretend(path, rate_hz, seconds)], Choices(), None, None)
        assert plan.low_hz[0] == pytest.approx(CENTER - 0.45 * rate_hz, abs=0.01)
        assert plan.high_hz[-1] == pytest.approx(CENTER + 0.45 * rate_hz, abs=0.01)
        assert plan.width_hz.min() * plan.slot_s >= 31.99
        assert plan.slot_s <= 0.2
        if rate_hz * seconds >= 480:
            assert seconds / plan.slot_s >= 10
        if rate_hz * seconds >= 50_000:
            assert len(plan) == 32


def test_recordings_far_apart_get_a_band_each(tmp_path):
    low = raw(tmp_path, levels(0.2), "low")
    high = raw(tmp_path, levels(0.2, rate=1e6), "high", rate=1e6, center=868e6)
    plan = layout_of(low, high).plan
    assert plan.width_hz.sum() == pytest.approx(0.9 * 1.25e6)
    assert len(plan.within(CENTER, 250e3)) == 8
    assert len(layout_of(low, high, subbands=10).plan) == 10
    with pytest.raises(SscdError, match="2 separate bands"):
        layout_of(low, high, subbands=1)


@pytest.mark.parametrize(
    ("typed_s", "rate_hz", "samples"),
    [
        (0.00107, 1.92e6, 2048),
        (0.001067, 1.92e6, 2048),
        (0.0010666, 1.92e6, 2048),
        (0.00106667, 1.92e6, 2048),
        (2048 / 1.92e6, 1.92e6, 2048),
        (0.00128, 1.6e6, 2048),
        (0.1707, 12_001, 2048),
        (0.0013021, 1.92e6, 2500),
        (0.1, 12_001, 1200.1),
        (0.17, 12_001, 2040.17),
        (0.125, 222_222, 27_777.75),
    ],
)
def test_a_rounded_slot_is_the_whole_count_that_was_meant(typed_s, rate_hz, samples):
    assert meant_slot_s(typed_s, [rate_hz]) * rate_hz == pytest.approx(samples, rel=1e-12)


@pytest.mark.parametrize(
    ("rate_hz", "slot_s", "exact"),
    [(1.92e6, 0.001_066_667, Fraction("2048.00064")), (12_001, 0.1, Fraction(12_001, 10))],
)
def test_slots_do_not_drift_and_leave_no_sample_out(path, rate_hz, slot_s, exact):
    recording = pretend(path, rate_hz, 50_000.5 * slot_s)
    cuts = list(cut_by_time(recording, Plan(((0, 1),), slot_s), 0))
    assert [cut.slot for cut in cuts] == list(range(50_001))
    assert all(abs(cut.runs[0].start - cut.slot * exact) <= 0.5 for cut in cuts)
    assert all(a.runs[0].stop == b.runs[0].start for a, b in itertools.pairwise(cuts))
    assert cuts[-1].runs[0].stop == recording.samples
    assert [cut.slot for cut in cuts if cut.lost] == [50_000]


def test_flags_win_over_the_configuration(path):
    named = Plan(((CENTER - 5e4, CENTER - 4e4), (CENTER, CENTER + 5e4)), 0.02, ("a", "b"))
    config = Config(plan=named, slot_s=0.02, meter=MeterOptions(fft=128, overlap=0.25))

    def laid(**choices):
        layout = layout_of(path, config=config, **choices)
        options = layout.tracks[0].metered.options
        return layout.plan, (options.fft, options.overlap, options.remove_dc)

    assert laid() == (named, (128, 0.25, True))
    assert laid(fft=64, overlap=0, keep_dc=True)[1] == (64, 0, False)
    assert laid(slot_s=0.01)[0] == replace(named, slot_s=0.01)
    assert laid(subbands=5)[0] == Plan.uniform(CENTER - 5e4, CENTER + 5e4, 5, 0.02)
    band_hz = (CENTER, CENTER + 1e4)
    assert laid(band_hz=band_hz)[0] == Plan.uniform(*band_hz, 2, 0.02)


def test_a_named_band_is_served_to_the_edge_and_unknown_beyond(path, caplog):
    band_hz = (CENTER + 75e3, CENTER + 150e3)
    with caplog.at_level(logging.WARNING):
        decisions = decisions_of(path, band_hz=band_hz, subbands=6, slot_s=0.01)
    np.testing.assert_array_equal(decisions[-1].state == UNKNOWN, [0, 0, 0, 0, 1, 1])
    assert "outer tenth of the sample rate (1 of 6" in caplog.text
    assert "2 of 6 subbands lie partly or wholly outside" in caplog.text


@pytest.mark.parametrize(
    ("choices", "words"),
    [
        ({"band_hz": (88e6, 108e6)}, "outside the recording, which covers 433.795 MHz to 434.045"),
        ({"band_hz": (433e6, 435e6), "subbands": 2}, "give more --subbands"),
        ({"subbands": 0}, "subbands is 0"),
        ({"subbands": 10**9}, "subbands is 1000000000"),
        ({"slot_s": 0}, "from 1ms to 60s"),
        ({"slot_s": 61}, "from 1ms to 60s"),
        ({"fft": 0}, "fft is 0"),
        ({"overlap": float("nan")}, "overlap is nan"),
        ({"fft": 4096, "slot_s": 0.001}, r"250k\.cu8: a slot holds 250 samples"),
    ],
)
def test_a_plan_that_cannot_work_is_refused(path, choices, words):
    with pytest.raises(SscdError, match=words):
        layout_of(path, **choices)


def test_with_no_centre_frequencies_are_offsets(path):
    unnamed = path.rename(path.with_name("capture_250k.cu8"))
    assert layout_of(unnamed).plan.low_hz[0] == -112_500
    with pytest.raises(SscdError, match="give --center"):
        layout_of(unnamed, band_hz=(433e6, 434e6))
