"""`--jobs` and `--scheduler` give the output of a serial run."""

import dataclasses
import multiprocessing
import os
import signal
import subprocess
import threading
from contextlib import ExitStack

import numpy as np
import psutil
import pytest

from sscd.replay import workers
from sscd.replay.api import decide
from sscd_common.errors import SscdError
from sscd_fusion.settings import Config
from support.commands import free_endpoint, running, wait_for
from support.metering import bits as report_bits
from support.replays import CENTER, RATE, layout_of, levels, raw, sigmf


@pytest.fixture
def layout(tmp_path, monkeypatch):
    """Two nodes in many pieces, one with a gap and a retune."""
    monkeypatch.setattr(workers, "_PIECE_SLOTS", 3)
    parts = [(0, CENTER, 0), (RATE // 3, CENTER, 0.4), (RATE, CENTER + 1e5, 1.1)]
    broken = sigmf(tmp_path, levels(1.5, bursts=[(31e3, 0.5, 0.6)]), "broken", parts)
    whole = raw(tmp_path, levels(1.2, 333e3, seed=1), rate=333e3, kind="cf32")
    return layout_of(broken, whole, slot_s=0.0123)


def bits(decisions):
    return [
        [
            value.tobytes() if hasattr(value, "tobytes") else value
            for value in (getattr(decision, field.name) for field in dataclasses.fields(decision))
        ]
        for decision in decisions
    ]


def run_of(layout, **where):
    return decide(layout, Config().detection, **where)


def test_jobs_change_no_bit(layout):
    serial = bits(run_of(layout))
    assert len(serial) == 131
    assert bits(run_of(layout, jobs=2)) == serial
    assert not multiprocessing.active_children()


def test_a_piece_knows_which_look_it_begins_with_and_what_came_before(tmp_path, monkeypatch):
    monkeypatch.setattr(workers, "_PIECE_SLOTS", 3)
    samples = levels(2.4)
    samples[RATE : 2 * RATE] = np.resize(samples[RATE - 100_000 : RATE], samples[:RATE].shape)
    track = layout_of(raw(tmp_path, samples), slot_s=0.05).tracks[0]
    serial = list(track.reports())
    assert [report.slot for report in serial if report.stuck] == list(range(20, 41))
    assert [report.slot for report in serial if report.evidence.ofdm is not None] == [*range(6)]
    with workers.local_workers(2) as pool:
        apart = list(pool.reports(track.metered, track.cuts()))
    assert list(map(report_bits, apart)) == list(map(report_bits, serial))


def test_a_job_that_dies_is_an_error_and_not_a_hang(layout):
    decisions = run_of(layout, jobs=2)
    next(decisions)
    multiprocessing.active_children()[0].kill()
    with pytest.raises(SscdError, match="worker process died"):
        list(decisions)


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGKILL])
def test_no_job_outlives_the_command(tmp_path, number):
    path = raw(tmp_path, levels(0.1))
    os.truncate(path, 1 << 36)  # sparse, and far longer than the test
    options = {"stderr": subprocess.PIPE, "stdout": subprocess.DEVNULL, "start_new_session": True}
    with running("sscd", "replay", path, "--jobs", 2, "--slot", "1ms", **options) as process:
        pool = wait_for(lambda: len(found := psutil.Process(process.pid).children()) >= 2 and found)
        # Ctrl-C reaches the whole group.
        (os.killpg if number == signal.SIGINT else os.kill)(process.pid, number)
        assert "Traceback" not in process.communicate(timeout=60)[1]
    wait_for(lambda: not any(map(is_alive, pool)))


def is_alive(process):
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def test_a_dask_cluster_changes_no_bit_even_when_a_worker_is_killed(layout, tmp_path, monkeypatch):
    distributed = pytest.importorskip("distributed", reason="install the extra `cluster`")
    serial = bits(run_of(layout))
    address = free_endpoint()
    with ExitStack() as stack:

        def dask(*arguments):
            local = ("--no-dashboard", "--dashboard-address", "127.0.0.1:0")
            return stack.enter_context(running("dask", *arguments, *local, cwd=tmp_path))

        scheduler = dask("scheduler", "--host", address)
        flags = ("--host", "127.0.0.1", "--no-nanny", "--nthreads", 2)
        victim, _ = (dask("worker", address, *flags) for _ in range(2))
        with distributed.Client(address, timeout=90, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=90)
            assert bits(run_of(layout, scheduler=address)) == serial

            # Stopped first, it is sure to hold unfinished pieces when it dies.
            decisions = run_of(layout, scheduler=address)
            before = [next(decisions)]
            victim.send_signal(signal.SIGSTOP)
            killer = threading.Timer(0.5, victim.kill)
            killer.start()
            assert bits([*before, *decisions]) == serial
            killer.join()
            assert len(client.nthreads()) == 1

        monkeypatch.setattr(workers, "_CONNECT_S", 3)  # also how long Dask tries to reconnect
        decisions = run_of(layout, scheduler=address)
        next(decisions)
        scheduler.kill()
        with pytest.raises(SscdError, match=r"the cluster at .* failed"):
            list(decisions)
