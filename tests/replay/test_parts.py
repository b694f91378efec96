"""One receiver in several files, or at several rates, and files whose times are not known."""

import json
import pickle

import numpy as np
import pytest

from sscd.replay.api import replay_recordings
from sscd_common.errors import SscdError
from sscd_fusion.centre.decision import FREE
from support import captures as c
from support.commands import refused, run
from support.replays import (
    CENTER,
    RATE,
    decisions_of,
    layout_of,
    levels,
    raw,
    replay,
    sigmf,
    strongly_busy_slots,
)


def hdsdr(folder, samples, second, program="HDSDR"):
    name = f"{program}_20260105_1000{second:02}Z_433920kHz_RF.wav"
    return c.save_form(folder, {name: c.wav(samples)})


def test_consecutive_parts_replay_as_the_whole_does(tmp_path):
    samples = levels(3.9, bursts=[(31e3, 1.2, 1.5)])
    starts = 0, 333_333, 666_666
    parts = [hdsdr(tmp_path, samples[at : at + 333_333], at // RATE) for at in starts]
    whole = decisions_of(hdsdr(tmp_path / "whole", samples, 0), slot_s=0.1)
    joined = decisions_of(*reversed(parts), slot_s=0.1)
    assert [(d.time_ns, d.nodes) for d in joined] == [(d.time_ns, d.nodes) for d in whole]
    np.testing.assert_array_equal([d.level for d in joined], [d.level for d in whole])

    (track,) = layout_of(*parts).tracks
    in_a_worker = pickle.loads(pickle.dumps(track.metered.recording))
    assert np.array_equal(in_a_worker.read(333_000, 400_000), samples[333_000:733_000] << 8)


def test_each_receiver_keeps_its_own_parts(tmp_path):
    paths = [
        hdsdr(tmp_path, levels(1, seed=10 * site + second), second, f"site{site}")
        for site, second in [(1, 0), (2, 0), (2, 1), (1, 1)]
    ]
    parts = [track.metered.recording.parts for track in layout_of(*paths).tracks]
    assert [[part.name[:5] for part in each] for each in parts] == [["site1"] * 2, ["site2"] * 2]
    assert len(layout_of(*paths, start_together=True).tracks) == 4


def test_files_from_other_folders_or_times_are_no_parts(tmp_path):
    first = hdsdr(tmp_path, levels(1), 0)
    for other in hdsdr(tmp_path / "other", levels(1), 1), hdsdr(tmp_path, levels(1), 3):
        with pytest.raises(SscdError, match="does not overlap"):
            layout_of(first, other)


def test_fine_stamps_keep_a_gap_between_parts_from_being_free(tmp_path):
    parts = [sigmf(tmp_path, levels(1, seed=i), f"p{i}", [(0, CENTER, 1.005 * i)]) for i in (0, 1)]
    decisions = decisions_of(*parts, slot_s=0.1)
    assert {decision.nodes for decision in decisions} == {("p0",)}
    assert [FREE in decisions[slot].state for slot in (9, 10, 11)] == [1, 0, 1]
    named = [part.with_suffix(".sigmf-meta") for part in parts]
    assert "overwrite an input" in refused(run("sscd", "replay", *named, "--jsonl", parts[1]))


@pytest.mark.parametrize("together", [False, True])
def test_files_with_no_stamps_are_said_to_be_taken_as_simultaneous(tmp_path, caplog, together):
    grabs = [raw(tmp_path, levels(0.1, seed=i), f"g00{i}") for i in (1, 2)]
    layout_of(grabs[0])
    layout_of(*grabs, start_together=together)
    assert caplog.text.count("simultaneous receivers") == (not together)


@pytest.mark.parametrize("key", ["sdrangel:sample_rate", "core:sample_rate"])
def test_a_capture_counts_at_its_own_rate(tmp_path, key):
    pieces = [
        levels(0.4, bursts=[(31e3, 0.3, 0.32)]),
        levels(0.4, 2 * RATE, [(90e3, 0.3, 0.32)], seed=1),
        levels(0.4, bursts=[(31e3, 0.3, 0.32)], seed=2),
    ]
    captures = [{"sample_start": at, "frequency": CENTER} for at in (0, 100_000, 300_000)]
    meta = json.loads(c.meta(captures=captures))
    meta["captures"][1][key] = 2 * RATE
    data = c.encode(np.concatenate(pieces), "cs16")
    path = c.save_form(tmp_path, {"a.sigmf-meta": json.dumps(meta).encode(), "a.sigmf-data": data})
    decisions = decisions_of(path, slot_s=0.02)
    assert [len(decision.nodes) for decision in decisions] == [1] * 60
    assert strongly_busy_slots(decisions, CENTER + 31e3) == [15, 55]
    assert strongly_busy_slots(decisions, CENTER + 90e3) == [35]


def test_captures_far_apart_cost_no_more_slots_than_they_hold(tmp_path):
    parts = [(i * RATE // 5, CENTER, 300 * i) for i in range(10)]
    decisions = decisions_of(sigmf(tmp_path, levels(2), "sparse", parts), slot_s=0.1)
    assert [d.slot for d in decisions] == [3000 * i + j for i in range(10) for j in (0, 1)]


def test_a_converter_is_undone_by_flags_and_by_arguments(tmp_path):
    path = raw(tmp_path, levels(0.3, bursts=[(-31e3, 0.2, 0.22)]), center=132e6)
    decisions = list(replay_recordings(path, swap_iq=True, lo_offset_hz=-125e6))
    assert strongly_busy_slots(decisions, 7.031e6)
    assert not strongly_busy_slots(decisions, 6.969e6)
    plan, lines, _ = replay(path, "--swap-iq", "--lo-offset", "-125M")
    assert plan["subbands_hz"] == [list(edges) for edges in decisions[0].plan.subbands_hz]
    assert [[b == 1 for b in line["busy"]] for line in lines] == [
        list(decision.state == 1) for decision in decisions
    ]


def test_checking_many_tunings_shows_its_progress(tmp_path, monkeypatch, caplog):
    monkeypatch.setattr("sscd.replay.layout._TUNINGS_PER_LINE", 2)
    caplog.set_level("INFO")
    layout_of(
        sigmf(tmp_path, levels(0.3), "a", [(25_000 * i, CENTER + 1e6 * i, i) for i in range(3)])
    )
    assert "checked 2 of 3 tunings" in caplog.text
