"""Several recordings, and recordings in several parts."""

import logging

import numpy as np
import pytest

from sscd.replay.api import LONGEST_GAP_SLOTS, replay_recordings
from sscd_common.errors import SscdError
from sscd_common.plan import Plan
from sscd_fusion.centre.decision import BUSY, FREE, UNKNOWN
from support.captures import START_S
from support.replays import (
    CENTER,
    RATE,
    decisions_of,
    layout_of,
    levels,
    raw,
    sigmf,
    strongly_busy_slots,
    subband_at,
)

TONE = CENTER + 31e3


def test_stamps_put_one_burst_in_one_slot_whatever_the_rate_centre_and_length(tmp_path):
    early = sigmf(tmp_path, levels(0.6, bursts=[(31e3, 0.4, 0.41)]), "early", [(0, CENTER, 0)])
    heard = levels(0.6, 600e3, [(-69e3, 0.277, 0.287)], seed=1)
    late = sigmf(tmp_path, heard, "late", [(0, CENTER + 1e5, 0.123)], rate=600e3)
    decisions = decisions_of(late, early, slot_s=0.01)

    assert [decision.slot for decision in decisions] == list(range(73))
    assert decisions[0].time_ns == START_S * 10**9
    assert [d.slot for d in decisions if "early" in d.nodes] == list(range(60))
    assert [d.slot for d in decisions if "late" in d.nodes] == list(range(12, 73))
    for node in ("early", "late"):
        assert strongly_busy_slots(decisions, TONE, node) == [40]
    assert [node.name for node in decisions[65].health] == ["late"]
    assert FREE not in decisions[-1].state  # only part of it was heard


def test_stamps_that_do_not_overlap_are_refused_unless_started_together(tmp_path):
    burst = [(31e3, 0.2, 0.21)]
    one = sigmf(tmp_path, levels(0.3, bursts=burst), "one", [(0, CENTER, 0)])
    two = sigmf(tmp_path, levels(0.3, bursts=burst, seed=1), "two", [(0, CENTER, 7200.3)])
    with pytest.raises(SscdError, match=r"12:00:00 UTC, 2 h after .* --start-together"):
        layout_of(one, two)
    decisions = decisions_of(one, two, slot_s=0.01, start_together=True)
    assert [decision.nodes for decision in decisions] == [("one", "two")] * 30
    assert strongly_busy_slots(decisions, TONE) == [20]


def test_a_chain_of_overlaps_is_enough(tmp_path):
    paths = [sigmf(tmp_path, levels(0.1), f"n{i}", [(0, CENTER, 0.08 * i)]) for i in (2, 0, 1)]
    assert layout_of(*paths, slot_s=0.01).length_s == pytest.approx(0.26)


def test_a_file_with_no_stamp_starts_with_the_earliest(tmp_path, caplog):
    stamped = sigmf(tmp_path, levels(0.1), "stamped", [(0, CENTER, 5)])
    with caplog.at_level(logging.WARNING):
        first = decisions_of(raw(tmp_path, levels(0.1, seed=1), kind="cf32"), stamped)[0]
    assert (len(first.nodes), first.time_ns) == (2, (START_S + 5) * 10**9)
    assert "has no time stamp" in caplog.text


def test_files_of_one_name_are_different_nodes(tmp_path):
    paths = [raw(tmp_path / site, levels(0.1, seed=i)) for i, site in enumerate("xy")]
    first = decisions_of(*paths)[0]
    assert first.nodes == ("a_433.92M_250k-1", "a_433.92M_250k-2")
    assert first.time_ns == 0


def test_both_halves_of_a_sigmf_pair_are_one_node(tmp_path):
    data = sigmf(tmp_path, levels(0.1), "pair", [(0, CENTER, 0)])
    assert decisions_of(data, data.with_suffix(".sigmf-meta"))[0].nodes == ("pair",)


def test_a_gap_is_unknown_and_what_follows_keeps_its_time(tmp_path):
    samples = levels(0.6, bursts=[(31e3, 0.5, 0.51)])
    path = sigmf(tmp_path, samples, "gap", [(0, CENTER, 0), (round(0.305 * RATE), CENTER, 0.505)])
    decisions = decisions_of(path, slot_s=0.01)
    assert [decision.slot for decision in decisions] == list(range(80))
    assert all((d.state == UNKNOWN).all() and not d.nodes for d in decisions[31:50])
    assert [FREE in decisions[slot].state for slot in (29, 30, 50, 51)] == [1, 0, 0, 1]
    assert strongly_busy_slots(decisions, TONE) == [70]


def test_a_gap_inside_a_slot_keeps_it_from_being_free(tmp_path):
    parts = [(0, CENTER, 0), (round(0.22 * RATE), CENTER, 0.225)]
    decisions = decisions_of(sigmf(tmp_path, levels(0.4), "gap", parts), slot_s=0.02)
    assert [FREE in decisions[slot].state for slot in (10, 11, 12)] == [1, 0, 1]


def test_a_gap_of_a_year_is_skipped(tmp_path):
    year_s = 365 * 86_400
    path = sigmf(tmp_path, levels(0.2), "years", [(0, CENTER, 0), (RATE // 10, CENTER, year_s)])
    decisions = decisions_of(path, slot_s=0.01)
    assert len(decisions) == 20 < LONGEST_GAP_SLOTS
    assert decisions[10].time_ns == (START_S + year_s) * 10**9


def test_after_a_retune_samples_count_at_their_own_frequency(tmp_path):
    samples = levels(0.8, bursts=[(31e3, 0.3, 0.31), (31e3, 0.7, 0.71)])
    parts = [(0, CENTER, 0), (round(0.403 * RATE), CENTER + 1e6, 0.403)]
    path = sigmf(tmp_path, samples, "hop", parts)
    decisions = decisions_of(path, slot_s=0.01)
    assert strongly_busy_slots(decisions, TONE) == [30]
    assert strongly_busy_slots(decisions, TONE + 1e6) == [70]
    first = subband_at(decisions[0].plan, CENTER + 5e5)
    assert all((decision.state[first:] == UNKNOWN).all() for decision in decisions[:40])
    assert all((decision.state[:first] == UNKNOWN).all() for decision in decisions[40:])

    upper = decisions_of(path, slot_s=0.01, band_hz=(CENTER + 0.9e6, CENTER + 1.1e6))
    assert [decision.slot for decision in upper] == list(range(80))
    assert not upper[39].health[0].faults
    assert strongly_busy_slots(upper, TONE + 1e6) == [70]


def test_python_programs_get_decisions_and_early_errors(tmp_path):
    path = raw(tmp_path, levels(0.3, bursts=[(31e3, 0.2, 0.22)]))
    plan = Plan.uniform(1e6 - 1e5, 1e6 + 1e5, 20, 0.01)
    decisions = list(replay_recordings(path, plan=plan, center_hz=1e6, false_alarm=0.01))
    assert decisions[0].plan == plan
    assert strongly_busy_slots(decisions, 1e6 + 31e3) == [20, 21]
    np.testing.assert_allclose(decisions[-1].p_false_alarm, 0.01, rtol=0.05)
    with pytest.raises(SscdError, match="absent"):
        replay_recordings(tmp_path / "absent.cu8")


def test_the_kiwisdr_sites_are_aligned_by_gps(recordings, manifest):
    names = sorted(name for name in manifest if name.startswith("kiwisdr-tdoa/"))
    stamps_s = [manifest[name]["labels"]["gps_week_seconds_at_sample_0"] for name in names]
    layout = layout_of(*(recordings / name for name in names), slot_s=0.1)
    first = next(layout.tracks[1].cuts())
    lead_s = (first.slot + 1) * 0.1 - len(first.runs[0]) / 12_001
    assert lead_s == pytest.approx(stamps_s[1] - stamps_s[0], abs=0.001)

    decisions = decisions_of(*(recordings / name for name in names))
    carrier = subband_at(decisions[0].plan, 77_500)
    assert all(len(d.nodes) == 2 and d.state[carrier] == BUSY for d in decisions[10:-2])
