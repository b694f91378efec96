"""Whole nodes under a real centre. Radios are the real RTL module and tools over the stand-in."""

import json
import shutil
import signal
import subprocess
import time
from contextlib import contextmanager

import numpy as np
import pytest

from sscd_fusion.centre.decision import BUSY, FREE, UNKNOWN
from support.commands import free_endpoint, wait_for
from support.dongle import dongle_calls, dongle_environment
from support.sensing import busy_subbands, health_of, tone_in_noise, vouched_by

BAND = "{start: 433.5M, stop: 434.3M, subbands: 16}"
CARRIER = "434.125e6:4"
SUBBAND = 12
FILE_FLAGS = ("--rate", "1.024M", "--center", "433.9M")
FM = "{start: 88M, stop: 108M, subbands: 100}"
FEW_FALSE_ALARMS = "detection: {false_alarm: 0.00001}\n"


@contextmanager
def tool(name, *arguments, **options):
    if not shutil.which(name):
        pytest.skip("install the package rtl-sdr")
    with subprocess.Popen([name, *arguments], stderr=subprocess.DEVNULL, **options) as process:
        try:
            yield process
        finally:
            process.kill()


def flagged(name):
    return lambda d: name in d.nodes and "losing samples" in health_of(d, name).faults


def down(name):
    return lambda d: getattr(health_of(d, name), "state", None) == "down"


def test_a_file_and_a_dongle_hear_one_signal_and_outlast_its_unplugging(site, tmp_path):
    (tmp_path / "tone.cu8").write_bytes(tone_in_noise(1, 1.024e6, 225e3))
    unplugged, log = tmp_path / "unplugged", tmp_path / "calls"
    environment = dongle_environment(carriers=CARRIER, unplug_file=unplugged, log=log)
    site.node("file", "--file", tmp_path / "tone.cu8", "--loop", *FILE_FLAGS)
    flags = ("--device", "rtlsdr", "--ppm", "42", "--gain", "20", "--bias-tee")
    node = site.node("dongle", *flags, env=environment)
    site.centre(BAND, extra=FEW_FALSE_ALARMS)

    site.until(vouched_by("file", "dongle"), 6)
    for decision in site.until(vouched_by("file", "dongle"), 5):
        assert busy_subbands(decision) == {SUBBAND}
        assert (decision.node_levels[:, SUBBAND] > 5).all()
    assert "433.9017 MHz at 1.024 MS/s, gain 20.7" in site.log("dongle")

    unplugged.touch()
    (decision,) = site.until(down("dongle"))
    assert decision.nodes == ("file",) and decision.state[SUBBAND] == BUSY
    wait_for(lambda: "no RTL-SDR dongle was found" in site.log("dongle"))
    site.catch_up()
    unplugged.unlink()
    assert site.until(vouched_by("file", "dongle"))[0].state[SUBBAND] == BUSY
    slots = [decision.slot for decision in site.decisions]
    assert slots == list(range(slots[0], slots[-1] + 1))

    node.terminate()
    assert node.wait(10) == 0
    calls = [call for call in dongle_calls(log) if call[0] != "freq" or call[1] == 433_901_700]
    first = calls[calls.index(("bias_tee", 1)) - 1 : calls.index(("freq", 433_901_700)) + 1]
    assert {("agc", 0), ("gain_manual", 1), ("gain", 200), ("ppm", 42)} <= set(first)
    # It tunes there again on its way back from the references.
    assert calls[-3 - len(first) :] == [*first, first[-1], ("bias_tee", 0), ("close", 0)]
    assert ("ppm", 0) not in calls


def test_a_stall_and_a_silent_loss_are_flagged_and_free_nothing(site, tmp_path):
    lose = tmp_path / "lose"
    node = site.node(
        "a", "--device", "rtlsdr", env=dongle_environment(carriers=CARRIER, lose_file=lose)
    )
    site.centre(BAND)
    site.until(vouched_by("a"))
    assert "gain 29.7 (a fixed default" in site.log("a")

    node.send_signal(signal.SIGSTOP)
    site.until(lambda decision: not decision.nodes)
    node.send_signal(signal.SIGCONT)
    site.until(flagged("a"))
    site.until(vouched_by("a"), 3)
    lose.touch()
    site.until(flagged("a"))
    wait_for(lambda: "fell behind the clock" in site.log("a"))
    site.until(vouched_by("a"))
    for decision in site.decisions:
        assert decision.state[SUBBAND] != FREE
        if flagged("a")(decision) or not decision.nodes:
            assert not (decision.state == FREE).any()


def test_a_sweep_finds_each_carrier_in_its_channel_and_no_ghost(site):
    # A ghost would be ten channels up. The carriers' places in their hops all differ.
    channels = {1, 17, 33, 48, 56, 72, 99}
    carriers = ",".join(f"{88.1e6 + 0.2e6 * k}:20" for k in channels)
    site.node("a", "--device", "rtlsdr", env=dongle_environment(carriers=carriers, tune_secs=0.02))
    site.node(
        "fixed",
        "--device",
        "rtlsdr",
        "--center",
        "89M",
        "--rate",
        "2.4M",
        env=dongle_environment(carriers=carriers, serial="2"),
    )
    site.centre(FM, extra=FEW_FALSE_ALARMS)
    freed = np.zeros(100, int)

    def all_decided_twice(decision):
        freed[decision.state != UNKNOWN] += 1
        return freed.min() >= 2

    site.until(all_decided_twice)
    assert set().union(*map(busy_subbands, site.decisions)) == channels
    for decision in site.decisions:
        assert not (decision.state[sorted(channels)] == FREE).any()
        hop = decision.slot % 10
        assert set(np.flatnonzero(decision.state != UNKNOWN) // 10) <= {0, hop}
    assert any(len(d.nodes) == 2 and (d.state != UNKNOWN).sum() == 20 for d in site.decisions)


def test_a_slow_tuner_gets_longer_visits(site):
    environment = dongle_environment(carriers="88.3e6:20", tune_secs=0.11)
    site.node("a", "--device", "rtlsdr", env=environment)
    site.centre("{start: 88M, stop: 92M, subbands: 20}", "50ms", FEW_FALSE_ALARMS)
    assert set().union(*map(busy_subbands, site.until(vouched_by("a"), 6))) <= {1}
    assert "visits get longer" in site.log("a")


def test_a_burst_of_one_slot_is_in_that_slot_whatever_the_sample_clock(site):
    site.centre(BAND, slot="50ms", extra=FEW_FALSE_ALARMS)
    (first,) = site.until(lambda decision: True)
    start_s = (first.time_ns - time.time_ns() + time.monotonic_ns()) / 1e9
    for name, ppm in [("fast", 100), ("slow", -100)]:
        burst = f"{start_s}:0.05:0.25"
        environment = dongle_environment(carriers=CARRIER, burst=burst, clock_ppm=ppm, serial=name)
        site.node(name, "--device", "rtlsdr", env=environment)
    site.until(vouched_by("fast", "slow"), 15)
    decisions = site.until(vouched_by("fast", "slow"), 25)
    on = np.array([(decision.slot - first.slot) % 5 == 0 for decision in decisions])
    excess = np.array([decision.node_levels[:, SUBBAND] - 1 for decision in decisions])
    assert np.nanmin(excess[on]) > 5 * np.nanmax(excess[~on])


def test_rtl_tcp_feeds_a_node_and_is_killed_and_restarted_under_it(site, tmp_path):
    port = free_endpoint().rpartition(":")[2]
    device = f"rtl_tcp://127.0.0.1:{port}"

    @contextmanager
    def server(log):
        environment = dongle_environment(carriers=CARRIER, log=log)
        with tool(
            "rtl_tcp", "-a", "127.0.0.1", "-p", port, env=environment, stdout=subprocess.DEVNULL
        ):
            wait_for(lambda: ("freq", 100_000_000) in dongle_calls(log))
            yield

    site.centre(BAND, extra=FEW_FALSE_ALARMS)
    with server(tmp_path / "first"):
        site.node("a", "--device", device, "--gain", "19.7", "--ppm", "-7")
        assert busy_subbands(site.until(vouched_by("a"))[0]) == {SUBBAND}
    site.until(down("a"))
    with server(tmp_path / "second"):
        assert busy_subbands(site.until(vouched_by("a"))[0]) == {SUBBAND}
    settings = {("gain", 197), ("ppm", -7), ("agc", 0), ("freq", 433_901_700), ("rate", 1_024_000)}
    assert settings <= set(dongle_calls(tmp_path / "second"))


def test_pipes_and_files_play_in_real_time_from_when_they_join(site, tmp_path):
    # Only the last of its twelve slots has the tone in this subband.
    path = tmp_path / "tone.cu8"
    path.write_bytes(tone_in_noise(1.1, 1.024e6, -125e3) + tone_in_noise(0.1, 1.024e6, 225e3, 1))
    live = dongle_environment(carriers="433.575e6:4")
    with (
        tool(
            "rtl_sdr", "-f", "433.9e6", "-s", "1024000", "-", env=live, stdout=subprocess.PIPE
        ) as radio,
        subprocess.Popen(["cat", path], stdout=subprocess.PIPE) as cat,
    ):
        site.node("radio", "--file", "-", *FILE_FLAGS, stdin=radio.stdout)
        ending = {
            "cat": site.node("cat", "--file", "-", *FILE_FLAGS, stdin=cat.stdout),
            "file": site.node("file", "--file", path, *FILE_FLAGS),
        }
        wait_for(lambda: all("waiting for a centre" in site.log(n) for n in ("radio", *ending)))
        site.centre(BAND, flags=("--jsonl", tmp_path / "all.jsonl"))
        assert [node.wait(30) for node in ending.values()] == [0, 0]
        site.catch_up()
        assert site.until(vouched_by("radio"), 3)[-1].state[1] == BUSY
    assert "live radio" in site.log("radio") and "like a file" in site.log("cat")
    # A subscriber may come too late for the first slots.
    _, *records = map(json.loads, (tmp_path / "all.jsonl").read_text().split("\n")[:-1])
    for name in ending:
        first = next(record["slot"] for record in records if name in record["nodes"])
        heard = [decision for decision in site.decisions if name in decision.nodes]
        tone = [d for d in heard if d.node_levels[d.nodes.index(name), SUBBAND] > 5]
        assert tone[0].slot - first == 11
        # A correction of the node's clock can push the last samples into one more slot.
        for sliver in (decision for decision in heard if decision.slot > tone[0].slot):
            assert sliver.slot - first == 12
            assert "losing samples" in health_of(sliver, name).faults


def test_a_node_follows_a_new_centre_and_waits_out_a_plan_that_it_cannot_serve(site):
    node = site.node("a", "--device", "rtlsdr", env=dongle_environment(carriers="868.35e6:4"))

    def unfit(decision):
        return down("a")(decision) and "can serve no subband" in str(decision.health)

    for band in (BAND, "{start: 2400M, stop: 2401M, subbands: 4}"):
        centre = site.centre(band)
        site.until(vouched_by("a") if band == BAND else unfit)
        centre.terminate()
        centre.wait()
        site.catch_up()
    site.centre("{start: 868M, stop: 870M, subbands: 20}", extra=FEW_FALSE_ALARMS)
    (decision,) = site.until(lambda d: len(d.plan) == 20 and vouched_by("a")(d))
    assert busy_subbands(decision) == {3}
    assert node.poll() is None and "waits for another plan" in site.log("a")
