"""A node's reports while it retunes: simulated, and from the real RTL module on the air."""

from contextlib import contextmanager

import numpy as np
import pytest

from sscd_common.hops import Hop
from sscd_common.plan import MeterOptions, Plan
from sscd_common.report import Tuning
from sscd_fusion.centre.alignment import Centre
from sscd_node.runtime.reporting import Reporter
from sscd_node.runtime.slots import SlotCutter
from sscd_node.sources import Block, Timetable
from support.air import air
from support.commands import running, wait_for
from support.dongle import dongle_environment
from support.live import serving
from support.replays import layout_of

RATE_HZ = 100_000
HOME, BELOW, ABOVE = Hop(100e6, 0, 2), Hop(93e6, 0, 0), Hop(107e6, 0, 0)


def reports_of(slot_s, stays):
    """For stays of (hop, start, stop in seconds)."""
    plan = Plan.uniform(99.98e6, 100.02e6, 2, slot_s)
    table = Timetable(plan, MeterOptions(), (HOME,), 0)
    cutter, reporter = SlotCutter(), Reporter(plan, table.meter, None)
    rng, reports = np.random.default_rng(0), []
    for hop, start_s, stop_s in stays:
        samples = rng.integers(100, 155, (round((stop_s - start_s) * RATE_HZ), 2), np.uint8)
        block = Block(samples, round(start_s * 1e9), Tuning(RATE_HZ, hop.center_hz), False, hop)
        reports += filter(None, map(reporter.take, cutter.cut(block, table)))
    return reports


def looks_of(report):
    return report, *report.references


def outline(report):
    return [
        (look.tuning.center_hz / 1e6, round(look.start_s, 3), round(look.length_s, 3))
        for look in looks_of(report)
    ]


def test_a_slot_gives_its_longest_sensing_look_and_then_its_references():
    stays = [(HOME, 0, 1.15), (BELOW, 1.2, 1.25), (ABOVE, 1.3, 1.35), (HOME, 1.4, 2)]
    whole, shared = reports_of(1, stays)
    assert outline(whole) == [(100, 0, 1)]
    assert outline(shared) == [(100, 0.4, 0.6), (93, 0.2, 0.05), (107, 0.3, 0.05)]
    assert [len(look.energies) for look in looks_of(shared)] == [2, 0, 0]


def test_a_sliver_of_sensing_is_dropped_and_a_reference_stands_for_its_slot():
    reports = reports_of(1, [(HOME, 0, 1.05), (BELOW, 1.2, 1.25), (HOME, 1.95, 3)])
    assert list(map(outline, reports)) == [[(100, 0, 1)], [(93, 0.2, 0.05)], [(100, 0, 1)]]


@pytest.mark.parametrize("slot_s", [0.001, 0.02, 0.1, 3, 60])
def test_at_any_slot_length_each_reference_is_reported_and_nothing_is_lost(slot_s):
    stays = [(BELOW, 0.0503, 0.1323), (ABOVE, 0.2003, 0.2823), (HOME, 0.3503, 0.4 + slot_s)]
    reports = reports_of(slot_s, stays)
    looks = [look for report in reports for look in looks_of(report)]
    assert {look.tuning.center_hz for look in looks} == {93e6, 100e6, 107e6}
    assert all(look.evidence and not look.lost for look in looks)
    assert (np.diff([report.slot for report in reports]) > 0).all()


@contextmanager
def node_on_the_air(monkeypatch, plan, scene, *flags, **dongle):
    """Gives the centre, and the list of reports that reach it."""
    reports, add = [], Centre.add

    def kept(centre, name, report, now_ns):
        reports.append(report)
        return add(centre, name, report, now_ns)

    monkeypatch.setattr(Centre, "add", kept)
    with air(scene) as socket, serving(plan=plan) as live:
        arguments = ("--device", "rtlsdr", "--rate", "1.024M", "--connect", live.config.listen)
        environment = dongle_environment(air=socket, **dongle)
        with running("sscd-node", *arguments, *flags, env=environment) as node:
            yield live, reports
            node.terminate()
            assert node.wait(10) == 0


def level_db(look):
    """Over the air's noise, which is 2.5 steps in each of I and Q."""
    return 10 * np.log10(np.median(look.evidence.zones) * 1.024e6 / (2 * (2.5 / 128) ** 2))


def sensed(reports):
    return [report for report in reports if len(report.energies)]


def test_a_lagging_dongle_looks_around_first_and_its_recording_gives_the_same(
    monkeypatch, tmp_path
):
    def is_loud(hz):  # the second reference and the last, after which it goes back to the band
        return hz > 437e6

    plan = Plan.uniform(433.5e6, 434.3e6, 8, 0.1)
    flags = ("--record", tmp_path / "run", "--bandwidth", "900k")
    scene = lambda hz, seconds: 200.0 * is_loud(hz)  # noqa: E731
    with node_on_the_air(monkeypatch, plan, scene, *flags, lag_buffers=2) as (_, reports):
        wait_for(lambda: len(sensed(reports)) >= 5)
    looks = [look for report in reports for look in looks_of(report)]
    before = [
        look
        for report in reports[: reports.index(sensed(reports)[0]) + 1]
        for look in looks_of(report)
    ]
    assert sorted({round(look.tuning.center_hz / 1e6) for look in before}) == [
        417,
        427,
        434,
        441,
        451,
    ]
    assert {(report.tunings, report.passband_hz) for report in reports} == {(5, 900e3)}
    assert {(look.tuning.rate_hz, look.tuning.gain) for look in looks} == {(1.024e6, "29.7")}
    for look in looks:
        assert level_db(look) == pytest.approx(23 * is_loud(look.tuning.center_hz), abs=2.5)

    (track,) = layout_of(tmp_path / "run.sigmf-meta").tracks
    again = {report.slot: report for report in track.by_slot(track.reports())}
    for live in reports:
        assert outline(again[live.slot]) == outline(live)
        assert (again[live.slot].tunings, again[live.slot].passband_hz) == (5, 900e3)
        assert again[live.slot].energies == pytest.approx(live.energies, rel=1e-3) or live.lost

    # In other slots the references are still references, and the plan is still the band's.
    layout = layout_of(tmp_path / "run.sigmf-meta", slot_s=0.013, subbands=4)
    recut = list(layout.tracks[0].by_slot(layout.tracks[0].reports()))
    assert len({look.tuning for report in recut for look in looks_of(report)}) == 5
    assert {report.tunings for report in recut} == {5}
    assert not sensed(recut)[0].lost or any(report.lost for report in reports)


def test_the_first_tour_is_in_a_slot_that_the_centre_waits_for(monkeypatch):
    plan, scene = Plan.uniform(433.5e6, 434.3e6, 8, 2), lambda hz, seconds: 0.0
    with node_on_the_air(monkeypatch, plan, scene) as (live, reports):
        decision = live.next(lambda decision: decision.nodes)
    assert decision.slot == reports[0].slot and len(reports[0].references) == 4
    assert reports[0].references[0].start_s < 1


def test_a_gap_in_the_tuners_range_costs_only_its_references(monkeypatch):
    plan, scene = Plan.uniform(433.5e6, 434.3e6, 8, 0.1), lambda hz, seconds: 0.0
    with node_on_the_air(monkeypatch, plan, scene, gap="440e6:460e6") as (_, reports):
        report = wait_for(lambda: sensed(reports))[0]
    met = {look.tuning for report in reports for look in looks_of(report)}
    assert report.tunings == len(met) == 3


def test_a_sweep_shows_no_ghost_when_its_driver_lags_and_falls_behind(monkeypatch, tmp_path):
    plan, slow = Plan.uniform(100e6, 101.8e6, 18, 0.1), tmp_path / "slow"
    scene = lambda hz, seconds: 200.0 * (abs(hz - 100.25e6) < 0.1e6)  # noqa: E731
    dongle = {"lag_buffers": 2, "slow_file": slow}
    with node_on_the_air(monkeypatch, plan, scene, **dongle) as (live, reports):
        for _ in range(2):
            count = len(sensed(reports))
            wait_for(lambda count=count: len(sensed(reports)) > count + 6)
            slow.touch()
            live.slots_pass(12)
            slow.unlink()
        count = len(sensed(reports))
        wait_for(lambda: len(sensed(reports)) > count + 6)
    upper = [report for report in sensed(reports) if report.first and report.samples.all()]
    assert len(upper) >= 6 and {report.tunings for report in reports} == {6}
    for report in upper:  # flagged ones too, since they can make a subband busy
        chance = 8 / np.sqrt(report.samples.min())
        assert report.energies.max() / np.median(report.energies) < 1.2 + chance
