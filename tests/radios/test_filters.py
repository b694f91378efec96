"""A radio serves no more than its filter passes. The widths are those that the drivers list."""

import logging
import time
from contextlib import closing

import numpy as np
import pytest

from sscd_common.hops import Reach, hops_for
from sscd_common.plan import MeterOptions, Plan
from sscd_node.radios import RadioOptions
from sscd_node.runtime.slots import Piece, SlotCutter
from sscd_node.sources import Control, Timetable
from sscd_node.sources.radio import RadioSource
from support.scripted_radio import ScriptedDevice

HACKRF_MHZ = (1.75, 2.5, 3.5, 5, 5.5, 6, 7, 8, 9, 10, 12, 14, 15, 20, 24, 28)
FILTERS = {
    "hackrf": [(mhz * 1e6, mhz * 1e6) for mhz in HACKRF_MHZ],
    "sdrplay": [(mhz * 1e6, mhz * 1e6) for mhz in (0.2, 0.3, 0.6, 1.536, 5, 6, 7, 8)],
    "plutosdr": [(mhz * 1e6, mhz * 1e6) for mhz in (0.2, *range(1, 11))],
    "uhd": [(0.2e6, 56e6)],
    "airspy": [],
}
WIDE = Plan.uniform(400e6, 440e6, 400, 0.1)
METER = MeterOptions()


@pytest.fixture
def radio(monkeypatch):
    def opened(kind, rate_hz, calibrated_at=None, bandwidth_hz=None, **habits):
        device = ScriptedDevice(filters=FILTERS[kind], **habits).install(monkeypatch)
        options = RadioOptions(kind, rate_hz, bandwidth_hz=bandwidth_hz)
        return device, RadioSource(options, calibrated_at)

    return opened


def first_piece(source, plan):
    """As a node would cut it, under a centre that makes the hops from the reach."""
    hop = hops_for(plan, source.reach(plan, METER))[0]
    table, cutter = Timetable(plan, METER, (hop,), time.monotonic_ns()), SlotCutter()
    with source, closing(source.blocks(Control(table))) as blocks:
        events = (event for block in blocks for event in cutter.cut(block, table))
        return next(event for event in events if isinstance(event, Piece))


def reach_hz(plan, piece):
    edges_hz = np.array(plan.subbands_hz)[piece.subbands]
    return 2 * np.abs(edges_hz - piece.tuning.center_hz).max()


@pytest.mark.parametrize(
    ("kind", "rate_mhz", "asked_mhz", "set_mhz", "served_mhz"),
    [
        ("hackrf", 20, None, 15, 15),
        ("hackrf", 10, None, 7, 7),
        ("hackrf", 2, None, 1.75, 1.75),
        ("hackrf", 20, 20, 20, 18),
        ("hackrf", 20, 11, 12, 11),
        ("sdrplay", 4, None, 1.536, 1.536),
        ("sdrplay", 6, None, 6, 5.4),
        ("sdrplay", 10, 9, 8, 8),
        ("plutosdr", 2.5, None, 2.5, 2.25),
        ("uhd", 5, None, 5, 4.5),
        ("airspy", 10, None, 0, 9),
        ("airspy", 10, 8, 0, 8),
    ],
)
def test_the_filter_is_set_and_no_more_is_served(
    radio, kind, rate_mhz, asked_mhz, set_mhz, served_mhz
):
    device, source = radio(kind, rate_mhz * 1e6, bandwidth_hz=asked_mhz and asked_mhz * 1e6)
    assert source.reach(WIDE, METER).span_hz == pytest.approx(served_mhz * 1e6)
    piece = first_piece(source, WIDE)
    assert served_mhz - 0.2 < reach_hz(WIDE, piece) / 1e6 <= served_mhz + 1e-4
    assert device.bandwidth == set_mhz * 1e6
    assert piece.passband_hz == min(filter(None, [set_mhz, asked_mhz]), default=0) * 1e6
    calls = [call[0] for call in device.calls if call[0] in ("setSampleRate", "setBandwidth")]
    assert not set_mhz or calls[-1] == "setBandwidth"


def test_the_width_that_is_read_back_counts(radio):
    device, source = radio("uhd", 10e6, actual_bandwidth=lambda hz: 4e6)
    assert source.reach(WIDE, METER).span_hz == 4e6
    device.actual_bandwidth = lambda hz: 3e6
    piece = first_piece(source, WIDE)
    assert piece.passband_hz == 3e6 and 2.8e6 < reach_hz(WIDE, piece) <= 3e6


@pytest.mark.parametrize("made_for_hz", [18e6, 15e6])
def test_a_calibration_keeps_its_hops_and_the_filter_still_limits_them(radio, caplog, made_for_hz):
    caplog.set_level(logging.INFO)
    hops = hops_for(WIDE, Reach(made_for_hz, 70e6, 6e9))
    tunings = {(20e6, hop.center_hz) for hop in hops}
    _, source = radio("hackrf", None, lambda tuning: (tuning.rate_hz, tuning.center_hz) in tunings)
    assert hops_for(WIDE, source.reach(WIDE, METER)) == hops
    piece = first_piece(source, WIDE)
    assert piece.tuning.center_hz == hops[0].center_hz and 14.8e6 < reach_hz(WIDE, piece) <= 15e6
    assert ("calibrate again" in caplog.text) == (made_for_hz == 18e6)
    assert all(record.levelno < logging.WARNING for record in caplog.records)
