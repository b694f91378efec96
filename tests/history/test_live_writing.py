"""The history of a running centre, when things go wrong."""

import logging
import resource
import signal
import sqlite3
import time
from contextlib import closing
from types import SimpleNamespace

import pytest

from sscd_common.errors import SscdError
from sscd_common.plan import NS_PER_S
from sscd_fusion.history import HistoryWriter, writer
from sscd_fusion.settings import HistorySettings
from support.commands import wait_for
from support.decisions import PLAN, START_NS, decision, noisy, read_history, write_history
from support.sensing import site_in, tone_in_noise, vouched_by

BAND = "{start: 433.8M, stop: 434M, subbands: 8}"


@pytest.fixture
def path(tmp_path):
    return tmp_path / "history.db"


def slots_in(path):
    return [d.slot for d in read_history(path)]


def test_a_killed_centre_leaves_it_whole_and_the_next_one_appends(tmp_path, path):
    recording = tmp_path / "tone_433.9M_250k.cu8"
    recording.write_bytes(tone_in_noise(2, 250e3, 37e3))
    with site_in(tmp_path) as site:
        centre = site.centre(BAND, "50ms", "history: history.db\n")
        site.node("roof", "--file", recording, "--loop")
        site.until(vouched_by("roof"), 40)
        assert read_history(path), "it can be read while it is written"
        site.catch_up()
        centre.send_signal(signal.SIGKILL)
        centre.wait()
        published = {d.slot: d for d in site.decisions}
        kept = read_history(path)
        assert [d.slot for d in kept] == list(range(len(kept)))
        assert site.decisions[-1].time_ns - kept[-1].time_ns <= NS_PER_S
        for d in (d for d in kept if d.slot in published):
            assert (d.time_ns, d.nodes) == (published[d.slot].time_ns, published[d.slot].nodes)
            assert d.state.tolist() == published[d.slot].state.tolist()

        site.centre(BAND.replace("8}", "4}"), "50ms", "history: history.db\n")
        site.until(lambda d: len(d.plan) == 4 and vouched_by("roof")(d))
    both = read_history(path)
    assert [d.time_ns for d in both[: len(kept)]] == [d.time_ns for d in kept]
    assert (len(both[-1].plan), both[-1].nodes) == (4, ("roof",))
    with closing(sqlite3.connect(path)) as connection:
        assert connection.execute("PRAGMA integrity_check").fetchall() == [("ok",)]


@pytest.mark.skipif(not hasattr(resource, "prlimit"), reason="needs Linux's prlimit")
def test_a_full_disk_is_reported_once_and_sensing_goes_on(tmp_path, path):
    unlimited = resource.RLIM_INFINITY
    with site_in(tmp_path) as site:
        centre = site.centre(BAND, "50ms", "history: history.db\n")
        site.until(lambda d: d.slot > 10)
        resource.prlimit(centre.pid, resource.RLIMIT_FSIZE, (8000, unlimited))
        wait_for(lambda: "the disk is full" in site.log("centre"))
        site.catch_up()
        last = site.until(lambda d: True, 25)[-1]
        resource.prlimit(centre.pid, resource.RLIMIT_FSIZE, (unlimited, unlimited))
        wait_for(lambda: "again; 0 slots lost" in site.log("centre"))
        assert site.log("centre").count("the disk is full") == 1
    assert slots_in(path)[: last.slot] == list(range(last.slot))


@pytest.mark.parametrize("from_the_start", [False, True])
def test_a_locked_file_is_reported_and_nothing_is_lost(path, caplog, from_the_start):
    caplog.set_level(logging.INFO, "sscd_fusion")
    write_history(path, [])
    with closing(sqlite3.connect(path, isolation_level=None)) as other:
        if from_the_start:
            other.execute("BEGIN EXCLUSIVE")
        with HistoryWriter(HistorySettings(path)) as history:
            if not from_the_start:
                other.execute("BEGIN EXCLUSIVE")
            for slot in range(20):
                history.write(decision("........", slot))
            wait_for(lambda: "locked by another program" in caplog.text)
            other.execute("ROLLBACK")
            wait_for(lambda: "again" in caplog.text)
    assert slots_in(path) == list(range(20))


def test_what_waits_in_memory_is_bounded_and_the_loss_is_counted(path, caplog, monkeypatch):
    monkeypatch.setattr(writer, "_MOST_QUEUED", 50_000)
    monkeypatch.setattr(writer, "_MOST_WAITING", 3000)
    write_history(path, [])
    other = sqlite3.connect(path, isolation_level=None)
    with closing(other), HistoryWriter(HistorySettings(path)) as history:
        other.execute("BEGIN EXCLUSIVE")
        for slot in range(300):
            history.write(decision("........", slot))
            time.sleep(0.004)
        other.execute("ROLLBACK")
    assert history.dropped > 0
    assert len(slots_in(path)) == 300 - history.dropped
    assert f"{history.dropped} slots could not be stored" in caplog.text


def test_the_last_of_a_disk_is_left_to_the_system(path, caplog, monkeypatch):
    disk = SimpleNamespace(total=10**11, free=10**8)
    monkeypatch.setattr(writer.shutil, "disk_usage", lambda folder: disk)
    with HistoryWriter(HistorySettings(path)) as history:
        history.write(decision("........"))
        wait_for(lambda: "all but full" in caplog.text)
        assert slots_in(path) == []
        disk.free = 10**9
    assert slots_in(path) == [0]


def test_the_age_limit_makes_room_on_a_disk_that_is_all_but_full(path, caplog, monkeypatch):
    def disk_usage(folder):
        return SimpleNamespace(total=10**11, free=room - path.stat().st_size)

    write_history(path, noisy(PLAN, "ab", 3000, start_ns=START_NS - 3600 * NS_PER_S))
    room = writer._RESERVE_BYTES + path.stat().st_size // 2
    monkeypatch.setattr(writer.shutil, "disk_usage", disk_usage)
    with HistoryWriter(HistorySettings(path, max_age_s=60)) as history:
        history.write(decision("........"))
    assert (history.dropped, slots_in(path)) == (0, [0])


def test_a_runs_own_slots_grow_old_while_the_disk_is_all_but_full(path, monkeypatch):
    disk = SimpleNamespace(total=10**11, free=10**9)
    monkeypatch.setattr(writer.shutil, "disk_usage", lambda folder: disk)
    with HistoryWriter(HistorySettings(path, max_age_s=20)) as history:
        for slot in range(200):
            history.write(decision("........", slot))
        wait_for(lambda: len(slots_in(path)) == 200)
        disk.free = 10**8
        history.write(decision("........", 300))
        wait_for(lambda: slots_in(path)[0] >= 90)
    assert slots_in(path) == list(range(100, 200)) and history.dropped == 1


def test_a_history_that_is_moved_away_is_begun_anew(path):
    moved = path.with_name("earlier.db")
    with HistoryWriter(HistorySettings(path)) as history:
        history.write(decision("........", 0))
        wait_for(lambda: slots_in(path))
        path.rename(moved)
        history.write(decision("........", 1))
    assert (slots_in(moved), slots_in(path)) == ([0], [1])


@pytest.mark.parametrize(("name", "cause"), [("no/h.db", "folder exists"), (".", "not a file")])
def test_a_place_that_can_hold_no_history_is_refused_at_the_start(tmp_path, name, cause):
    with pytest.raises(SscdError, match=cause), HistoryWriter(HistorySettings(tmp_path / name)):
        pass
