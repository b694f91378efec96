"""What replay knows of the receiver: its filter, and the tunings of its cycle."""

import time

import numpy as np
import pytest

from sscd.replay.api import replay_recordings
from sscd_common.errors import SscdError
from sscd_common.plan import MeterOptions, Plan
from sscd_fusion.centre.decision import FREE, UNKNOWN
from sscd_node.recordings import open_recording
from sscd_node.sources import Control, Timetable
from sscd_node.sources.file import FileSource
from support import captures
from support.replays import CENTER, RATE, layout_of, levels, raw, replay, sigmf


def reports_of(path, **choices):
    (track,) = layout_of(path, **choices).tracks
    return list(track.by_slot(track.reports()))


def test_a_named_band_is_unknown_outside_the_filter(tmp_path):
    plan = Plan.uniform(CENTER - 1e5, CENTER + 1e5, 10, 0.01)
    decisions = replay_recordings(raw(tmp_path, levels(0.5)), plan=plan, bandwidth_hz=130e3)
    states = np.array([decision.state for decision in decisions])
    assert (states[:, [0, 1, 8, 9]] == UNKNOWN).all()
    assert (states[:, 2:8] == FREE).any(axis=0).all()


def test_a_urh_name_gives_the_filter_and_the_flag_wins(tmp_path):
    name = "HackRF-20250411_183354-433_92MHz-250KSps-100KHz.complex16u"
    path = captures.save(tmp_path / name, captures.encode(levels(0.2), "cu8"))
    assert {report.passband_hz for report in reports_of(path)} == {100e3}
    edges_hz = np.array(layout_of(path).plan.subbands_hz) - 433.92e6
    assert (edges_hz.min(), edges_hz.max()) == (-50e3, 50e3)
    plan, _, said = replay(path, "--bandwidth", "200k")
    assert np.ptp(plan["subbands_hz"]) == 200e3 and "bandwidth 200 kHz from the flags" in said

    with open_recording(path) as recording:
        source, plan = FileSource(recording), Plan.uniform(433.9e6, 434e6, 4, 0.01)
        assert source.reach(plan, MeterOptions()).span_hz == 100e3
        table = Timetable(plan, MeterOptions(), (), time.monotonic_ns())
        assert next(source.blocks(Control(table))).passband_hz == 100e3


@pytest.mark.parametrize("bandwidth_hz", [0, -1e6, float("nan")])
def test_a_filter_with_no_width_is_refused(tmp_path, bandwidth_hz):
    with pytest.raises(SscdError, match="--bandwidth is"):
        replay_recordings(raw(tmp_path, levels(0.1)), bandwidth_hz=bandwidth_hz)


@pytest.mark.parametrize(
    ("hops", "tunings"), [("aaa", 0), ("abc", 0), ("abcabc", 3), ("abca", 3), ("ababc", 2)]
)
def test_a_recording_that_comes_back_promises_its_tunings(tmp_path, hops, tunings):
    parts = [
        (k * RATE // 20, CENTER + 1e6 * "abc".index(hop), k / 20) for k, hop in enumerate(hops)
    ]
    path = sigmf(tmp_path, levels(len(hops) / 20), "sweep", parts)
    assert {report.tunings for report in reports_of(path, slot_s=0.01)} == {tunings}


def test_a_file_node_promises_only_the_tunings_that_get_a_slot(tmp_path):
    stays = [(0, 0), (1, 0.05), (2, 0.1), (0, 0.102)]
    parts = [(round(at_s * RATE), CENTER + 1e6 * hop, at_s) for hop, at_s in stays]
    plan = Plan.uniform(CENTER - 1e5, CENTER + 2.1e6, 44, 0.02)
    with open_recording(sigmf(tmp_path, levels(0.15), "sweep", parts)) as recording:
        table = Timetable(plan, MeterOptions(), (), time.monotonic_ns())
        assert next(FileSource(recording).blocks(Control(table))).tunings == 2
