import json
import resource
import time

import numpy as np
import pytest
import sigmf

from sscd_common.errors import SscdError
from sscd_common.hops import Hop
from sscd_common.plan import MeterOptions, Plan
from sscd_common.report import Tuning
from sscd_node.meter import Meter
from sscd_node.recordings import open_recording
from sscd_node.recordings.recorded_run import recorded_run
from sscd_node.runtime.metering import Metering
from sscd_node.runtime.recorder import Recorder
from sscd_node.runtime.slots import Piece, SlotCutter
from sscd_node.sources import Block, Control, Timetable
from sscd_node.sources.file import FileSource
from support.commands import run, wait_for
from support.dongle import dongle_environment
from support.sensing import vouched_by

RATE_HZ = 100_003.0  # a slot is no whole number of samples
PLAN = Plan.uniform(99.92e6, 100.08e6, 8, 0.05)
HOPS = (Hop(99.96e6, 0, 4),) * 2 + (Hop(100.04e6, 4, 4),) * 2
TABLE = Timetable(PLAN, MeterOptions(fft=128, remove_dc=False), HOPS, 10**12)
START_NS = 1_800_000_000 * 10**9
BAND = "{start: 433.5M, stop: 434.3M, subbands: 16}"


def rough_sweep(table=TABLE, first_s=3.0):
    """Blocks of 10 ms on a drifting clock, less the settling after each retune and two losses."""
    rng = np.random.default_rng(2)
    for index in range(80):
        start_ns = table.origin_ns + round((first_s + 0.0001 + index * 0.01002) * 1e9)
        hop = table.hop(table.slot_at(start_ns))
        if index % 10 and index not in (33, 44):
            samples = rng.integers(100, 155, (1000, 2), np.uint8)
            tuning = Tuning(RATE_HZ, hop.center_hz, "29")
            yield Block(samples, start_ns, tuning, index in (34, 45), hop)


def sense(recorder, blocks, table=TABLE):
    """The reports of a node that records."""
    recorder.begin(table, START_NS)
    cutter, metering = SlotCutter(), Metering(table.plan, table.meter, None)
    events = [event for block in blocks for event in cutter.cut(block, table)]
    reports = []
    for event in [*events, *cutter.end()]:
        recorder.write(event)
        if isinstance(event, Piece):
            metering.add(event)
        else:
            reports.append(metering.finish(event))
    return reports


def validated(stem):
    recording = sigmf.fromfile(f"{stem}.sigmf-meta")
    recording.validate()
    return recording


@pytest.fixture
def sweep(tmp_path):
    with Recorder(tmp_path / "run", "roof") as recorder:
        return tmp_path / "run", sense(recorder, rough_sweep())


def test_a_sweep_with_gaps_and_drift_gives_the_same_reports_again(sweep):
    stem, reports = sweep
    assert {c["core:frequency"] for c in validated(stem).get_captures()} == {99.96e6, 100.04e6}
    with open_recording(f"{stem}.sigmf-meta") as recording:
        again = recorded_run(recording)
        assert (again.plan, again.meter, again.node) == (PLAN, TABLE.meter, "roof")
        assert again.start_ns == START_NS and not recording.warnings
        assert [(s.slot, s.tuning, s.lost) for s in again.slots] == [
            (report.slot, report.tuning, report.lost) for report in reports
        ]
        assert 2 <= sum(report.lost for report in reports) < len(reports) / 2
        for slot, report in zip(again.slots, reports, strict=True):
            meter = Meter(PLAN, slot.tuning, again.meter, subbands=slot.subbands)
            meter.add(recording.read(slot.start, slot.count))
            assert slot.lost or np.array_equal(meter.finish(0).energies, report.energies)


def test_a_recorded_sweep_plays_with_its_retunes(sweep):
    with open_recording(f"{sweep[0]}.sigmf-meta") as recording:
        source = FileSource(recording)
        assert source.reach(PLAN, MeterOptions()).span_hz > 160e3
        blocks = list(source.blocks(Control(Timetable(PLAN, TABLE.meter, (), time.monotonic_ns()))))
    assert {block.tuning.center_hz for block in blocks} == {99.96e6, 100.04e6}
    assert any(block.lost for block in blocks)
    assert (blocks[-1].end_ns - blocks[0].start_ns) / 1e9 == pytest.approx(0.75, abs=0.05)


def test_slots_go_on_rising_under_a_new_centre_and_a_new_plan_ends_it(tmp_path, caplog):
    later = Timetable(PLAN, TABLE.meter, HOPS, TABLE.origin_ns + 5_012_000_000)
    other = Timetable(Plan(PLAN.subbands_hz, 0.1), TABLE.meter, HOPS, TABLE.origin_ns + 10**10)
    with Recorder(tmp_path / "run.sigmf-meta", "roof") as recorder:
        first, second = (sense(recorder, rough_sweep(t, 1), t) for t in (TABLE, later))
        sense(recorder, rough_sweep(other), other)
    with open_recording(tmp_path / "run.sigmf-meta") as recording:
        slots = [slot.slot for slot in recorded_run(recording).slots]
    assert slots == [r.slot for r in first] + [r.slot + 101 for r in second]
    assert "plan has changed" in caplog.text


@pytest.mark.parametrize("name", ["missing/run", ".", "-"])
def test_a_bad_path_is_refused(tmp_path, monkeypatch, name):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(SscdError, match="--record"):
        Recorder(type(tmp_path)(name), "roof")
    assert not list(tmp_path.iterdir())


def test_a_name_that_is_taken_gets_a_number_and_nothing_is_overwritten(tmp_path):
    (tmp_path / "run.sigmf-data").write_text("precious")
    for name in ("run", "run.sigmf-meta"):
        with Recorder(tmp_path / name, "roof") as recorder:
            sense(recorder, rough_sweep())
    assert (tmp_path / "run.sigmf-data").read_text() == "precious"
    assert validated(tmp_path / "run-2").sample_count == validated(tmp_path / "run-3").sample_count
    assert len(list(tmp_path.iterdir())) == 5


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda meta: meta["global"].update({"sscd:version": 3}), "upgrade sscd"),
        (lambda meta: meta["global"].update({"sscd:slot_s": 0}), "damaged"),
        (lambda meta: meta["captures"][1].update({"sscd:slot_offset": 10**6}), "damaged"),
        (lambda meta: meta["captures"][3].update({"sscd:slot": 0}), "out of order"),
    ],
)
def test_damaged_keys_are_explained(sweep, change, message):
    path = sweep[0].with_suffix(".sigmf-meta")
    meta = json.loads(path.read_text())
    change(meta)
    path.write_text(json.dumps(meta))
    with open_recording(path) as recording, pytest.raises(SscdError, match=message):
        recorded_run(recording)


def test_a_run_that_was_killed_replays_alike_and_a_full_disk_stops_no_sensing(site, tmp_path):
    flags = ("--device", "rtlsdr", "--record")
    environment = dongle_environment(carriers="434.125e6:0.2", clock_ppm=300)
    node = site.node("a", *flags, tmp_path / "run", env=environment)
    # So many false alarms that any other cut of the slots would show.
    site.centre(BAND, slot="20ms", extra="detection: {false_alarm: 0.2}\n")
    site.until(vouched_by("a"), 100)
    node.kill()
    site.until(lambda decision: not decision.nodes)
    live = {decision.slot: decision.state for decision in site.decisions if decision.nodes}

    node = site.node("b", *flags, tmp_path / "full", env=environment)
    resource.prlimit(node.pid, resource.RLIMIT_FSIZE, (300_001, 300_001))
    result = run("sscd", "replay", tmp_path / "run.sigmf-meta", "--pfa", "0.2", "--jsonl", "-")
    assert result.returncode == 0, result.stderr
    alike = [
        np.equal([-1 if busy is None else busy for busy in line["busy"]], live[line["slot"]])
        for line in map(json.loads, result.stdout.splitlines()[1:])
        if line["slot"] in live
    ]
    assert len(alike) >= 95 and np.mean(alike) >= 0.99
    assert validated(tmp_path / "run").get_global_field("core:datatype") == "cu8"

    wait_for(lambda: "has stopped: File too large" in site.log("b"))
    site.catch_up()
    site.until(vouched_by("b"), 5)
    assert 100_000 < validated(tmp_path / "full").sample_count <= 150_000
