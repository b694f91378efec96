"""Today's sscd opens the files that the first release wrote, and finds the same in them."""

import csv
import json
import re
import shutil
import subprocess
from urllib.request import ProxyHandler, build_opener

import numpy as np
import pytest

import sscd
from release.stage import (
    BURSTS,
    FILES,
    GATE,
    TODAY,
    Site,
    check_noise_is_free,
    records,
    states,
    trimmed,
)
from support.commands import wait_for
from support.dongle import dongle_environment


@pytest.fixture
def history(tmp_path):
    """A copy, since SQLite may write beside a file that it only reads."""
    return shutil.copy(FILES / "history.db", tmp_path)


@pytest.fixture
def recording(tmp_path):
    subprocess.run(["tar", "-xJf", FILES / "recording.tar.xz", "-C", tmp_path], check=True)
    return tmp_path / "run.sigmf-meta"


def stored(name):
    return (FILES / name).read_text()


def test_the_history_gives_the_same_json_lines(history):
    old = records(stored("export.jsonl"))
    assert trimmed(records(TODAY.output("sscd", "export", history)), old) == old


def test_the_history_gives_the_same_tables(history):
    old = list(csv.reader(stored("export.csv").splitlines()))
    new = csv.reader(TODAY.output("sscd", "export", history, "--csv", "-").splitlines())
    assert [row[: len(old[0])] for row in new] == old
    assert TODAY.output("sscd", "export", history, "--rtl-power", "-") == stored("rtl_power.csv")


def test_the_history_gives_a_report(history):
    page = TODAY.output("sscd", "report", history, "-o", "-")
    assert "roof" in page and re.search(r"\bgate\b", page)


def test_a_centre_takes_every_key_of_lab_yaml_and_adds_to_the_history(history, tmp_path):
    with Site(tmp_path, "lab.yaml") as site:
        site.centre(TODAY)
        site.file_node(TODAY, "--loop")
        with sscd.Client(site.publish, tmp_path / "keys/reader.key") as client:
            while (decision := client.receive(60)).state.min() == sscd.UNKNOWN:
                pass
        metrics = site.metrics.replace("tcp", "http") + "/metrics"
        with build_opener(ProxyHandler({})).open(metrics, timeout=30) as page:
            assert 'node="roof"' in page.read().decode()
        assert not site.warnings()

    assert decision.plan.names == ("a", "b", "c", "d", "e", "gate", "g", "h")
    assert decision.nodes == ("roof",)
    assert (decision.max_throughput, decision.interference_budget) == (10, 0.4)
    assert decision.interference == pytest.approx(2 * decision.p_miss.sum())
    assert decision.p_miss[GATE] <= 0.0101

    old, new = records(stored("export.jsonl")), records(TODAY.output("sscd", "export", history))
    assert trimmed(new[: len(old)], old) == old
    assert any(record.get("nodes") for record in new[len(old) :])


def test_the_recording_replays_to_its_live_decisions_in_the_same_json_lines(recording):
    plan, *live = records(stored("live.jsonl"))
    live = [decision for decision in live if decision["nodes"]]
    flags = ("--config", FILES / "lab.yaml", "--jsonl", "-")
    new_plan, *again = records(TODAY.output("sscd", "replay", recording, *flags))

    assert trimmed(new_plan, plan) == plan
    for new, old in zip(again, live, strict=True):
        for key in ("type", "slot", "time", "nodes"):
            assert new[key] == old[key]
        for key in ("snr_db", "p_false_alarm", "p_miss"):
            assert [value is None for value in new[key]] == [busy is None for busy in new["busy"]]

    state = states(again)
    assert (state[BURSTS, GATE] == 1).all()
    assert (state[BURSTS[0] - 5 :] == states(live)[BURSTS[0] - 5 :]).mean() > 0.93
    # Slots that were cut elsewhere would let a burst into its neighbours.
    assert (state[[29, 40, 49, 55], GATE] == 0).sum() >= 3
    check_noise_is_free(state, [GATE])
    for index in BURSTS:
        assert again[index]["snr_db"][GATE] == pytest.approx(live[index]["snr_db"][GATE], abs=1)


def test_the_recording_brings_its_own_plan_and_name(recording):
    first, *rest = sscd.replay_recordings(recording)
    plan = records(stored("live.jsonl"))[0]
    assert [list(edges) for edges in first.plan.subbands_hz] == plan["subbands_hz"]
    assert (first.plan.slot_s, first.plan.names[GATE]) == (0.05, "gate")
    assert (first.nodes, len(rest)) == (("roof",), 69)


def test_the_calibration_of_one_tuning_shows_a_wide_signal_that_is_always_on(tmp_path):
    """It fills most of the band, so without the stored floor it would be taken for the noise."""
    (profile,) = json.loads(stored("fixed.cal"))["profiles"]
    noise_power = (10 ** (np.array(profile["floor_db"]) / 10)).sum()
    count = 1 << 19
    white = np.random.default_rng(2).normal(0, np.sqrt(noise_power / 2), (count, 2)) @ [1, 1j]
    offsets_hz = np.fft.fftfreq(count, 1 / 1.024e6)
    samples = np.fft.ifft(np.fft.fft(white) * np.where(offsets_hz > -250e3, 2, 1))
    samples.astype(np.complex64).tofile(tmp_path / "wide.cf32")

    decisions = sscd.replay_recordings(
        tmp_path / "wide.cf32",
        plan=sscd.Plan.uniform(433.47e6, 434.37e6, 9, 0.01),
        calibrations=[FILES / "fixed.cal"],
        rate_hz=1.024e6,
        center_hz=433.92e6,
    )
    decisions = list(decisions)[10:-1]
    state = np.array([decision.state for decision in decisions])
    assert all(decision.health[0].calibrated for decision in decisions)
    assert (state[:, 2:] == sscd.BUSY).all() and (state[:, 0] == sscd.FREE).mean() > 0.8
    assert np.mean([decision.level[2:] for decision in decisions]) == pytest.approx(4, rel=0.15)


def test_the_calibration_of_one_tuning_still_fits_the_radio_that_made_it(tmp_path):
    tuning = ("--device", "rtlsdr", "--rate", "1.024M", "--center", "433.92M")
    with Site(tmp_path, "lab.yaml") as site:
        site.centre(TODAY)
        flags = ("--calibration", FILES / "fixed.cal", "--key", "keys/roof.key")
        line = TODAY.line("sscd-node", *tuning, *flags, "--connect", site.listen)
        site.start("node", line, dongle_environment(carriers="433.9275e6:2"))

        def is_found():
            site.check_running()
            return sum(decision["busy"][GATE] is True for decision in site.decisions()) >= 5

        wait_for(is_found, 60)


def test_the_problem_file_has_the_same_optimum():
    old = json.loads(stored("design.json"))
    new = json.loads(TODAY.output("sscd", "optimize", FILES / "problem.yaml", "--json"))
    for key, value in old.items():
        # The saddlepoint tails are good to 0.5%, and better ones may replace them.
        np.testing.assert_allclose(new[key], value, rtol=0.02, err_msg=key)
