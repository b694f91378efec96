"""Fine spectra in a history: thinned with nothing lost, found by time, and deleted in turn."""

import sqlite3
from contextlib import closing

import pytest

from sscd_common.errors import SscdError
from sscd_common.plan import NS_PER_S, Plan
from sscd_fusion.history import History, HistoryWriter
from sscd_fusion.history.spectra import BYTES_PER_S, MAX_QUEUED, SpectrumQueue
from sscd_fusion.settings import HistorySettings
from support.decisions import START_NS, decision
from support.spectra import BURST_BIN, spectrum

PLAN = Plan.uniform(433e6, 434e6, 1, 1.0)


def write(path, slots, bins=64, **limits):
    """`roof` stays put and hears one burst, and `lab` sweeps two hops."""
    with HistoryWriter(HistorySettings(path, **limits), live=False) as writer:
        for slot in range(slots):
            d = decision(".", slot, plan=PLAN)
            writer.write_spectrum(spectrum(d.time_ns, 1, bins=bins, burst=slot == 70))
            writer.write_spectrum(spectrum(d.time_ns, 1, "lab", bins=bins, first_hz=slot % 2))
            writer.write(d)
    return path


def read(path, start_s=0, stop_s=1e6, node=None):
    times_ns = (START_NS + round(s * NS_PER_S) for s in (start_s, stop_s))
    with History(path) as history:
        return list(history.spectra(history.runs()[0], *times_ns, node))


def test_every_look_of_every_hop_is_in_what_is_kept(tmp_path):
    path = write(tmp_path / "h.db", 2400)
    roof, lab = read(path, node="roof"), read(path, node="lab")
    assert 64 < len(read(path)) == len(roof) + len(lab) < 500
    assert sum(s.heard_s for s in roof) == 2400
    assert [sum(s.heard_s for s in lab if s.first_hz == hz) for hz in (0, 1)] == [1200, 1200]
    (burst,) = read(path, 70, 71, "roof")
    assert burst.peak_db[BURST_BIN] == pytest.approx(-60, abs=0.06)
    assert sum(s.peak_db[BURST_BIN] > -70 for s in roof) == 1


def test_the_largest_spectra_keep_to_their_bytes(tmp_path):
    with closing(sqlite3.connect(write(tmp_path / "h.db", 1200, bins=4096))) as connection:
        sizes = connection.execute("SELECT length(data) FROM spectra WHERE node = 'lab'").fetchall()
    assert len(sizes) > 10 and sum(size for (size,) in sizes[:-3]) <= BYTES_PER_S * 1200


def test_spectra_go_when_their_decisions_do(tmp_path):
    path = write(tmp_path / "h.db", 600, max_age_s=100)
    assert 480 < (min(s.stop_ns for s in read(path)) - START_NS) / NS_PER_S < 520
    with HistoryWriter(HistorySettings(path, 100), live=False) as writer:
        writer.write(decision(".", plan=PLAN, start_ns=2 * START_NS))
    with closing(sqlite3.connect(path)) as connection:
        assert connection.execute("SELECT count(*) FROM spectra").fetchone() == (0,)


def test_a_damaged_spectrum_is_told_as_damage(tmp_path):
    with closing(sqlite3.connect(write(tmp_path / "h.db", 3))) as connection, connection:
        connection.execute("UPDATE spectra SET data = x'00'")
    with pytest.raises(SscdError, match="damaged"):
        read(tmp_path / "h.db")


def test_spectra_that_wait_for_a_stuck_disk_are_bounded_and_counted():
    queue = SpectrumQueue()
    for _ in range(MAX_QUEUED + 3):
        queue.put(spectrum(bins=1))
    assert queue.dropped == 3
