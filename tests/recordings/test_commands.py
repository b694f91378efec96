"""Recordings through `sscd replay` and `sscd-node --file`, as users run them."""

import json
import subprocess
from datetime import datetime

import numpy as np
import pytest

from support import captures as c
from support.commands import free_endpoint, refused, run, running, wait_for

LEVELS = c.capture(100_000)
FORMS = c.tool_forms(LEVELS)
BURST_HZ = c.CENTER + 0.2 * c.RATE


def replay(*arguments, **options):
    """The plan, the decisions and the log."""
    result = run("sscd", "replay", *arguments, "--jsonl", "-", **options)
    assert result.returncode == 0, result.stderr
    plan, *decisions = map(json.loads, result.stdout.splitlines())
    return plan, decisions, result.stderr


def subband_at(plan, hz):
    return next(i for i, (low, high) in enumerate(plan["subbands_hz"]) if low <= hz < high)


def cells(decisions):
    return [decision["busy"] for decision in decisions]


@pytest.fixture(scope="module")
def reference(tmp_path_factory):
    path = c.save(tmp_path_factory.mktemp("raw") / "a.bin", c.encode(LEVELS, "cs16"))
    plan, decisions, _ = replay(path, "--format", "cs16", "--rate", "250k", "--center", "433.92M")
    column = [row[subband_at(plan, BURST_HZ)] for row in cells(decisions)]
    assert column[round(0.7 * len(column))] is True and column[round(0.4 * len(column))] is False
    return plan, cells(decisions)


# The other forms give the very same samples and tuning, which test_tools checks.
@pytest.mark.parametrize(
    "tool",
    [
        *("rtl_433", "rtl_sdr", "gqrx", "SDR#", "SDR++", "HDSDR", "SDRuno", "hackrf_transfer"),
        *("URH", "PortaPack", "SDRangel 24", "SigMF archive"),
    ],
)
def test_each_tools_form_gives_the_same_decisions(tmp_path, reference, tool):
    plan, decisions, _ = replay(c.save_form(tmp_path, FORMS[tool]))
    assert (plan, cells(decisions)) == reference


def test_a_kiwi_file_gives_the_same_decisions_as_others_that_keep_their_dc(tmp_path):
    plan, decisions, _ = replay(c.save_form(tmp_path, FORMS["KiwiSDR"]))
    other_plan, others, _ = replay(c.save_form(tmp_path, FORMS["gqrx"]), "--keep-dc")
    assert (plan, cells(decisions)) == (other_plan, cells(others))


def test_a_pipe_gives_the_same_decisions(tmp_path, reference):
    path = c.save(tmp_path / "a", c.encode(LEVELS, "cu8"))
    slot = str(reference[0]["slot_s"])
    with subprocess.Popen(["cat", path], stdout=subprocess.PIPE) as radio:
        flags = "--rate", "250k", "--center", "433.92M", "--slot", slot
        plan, decisions, log = replay("-", *flags, stdin=radio.stdout)
    assert (plan, cells(decisions)) == reference
    assert "cu8 assumed" in log


def test_nan_and_digital_silence_make_their_slots_unknown(tmp_path):
    samples = (LEVELS / 128).astype("<f4")
    samples[25_100, 1] = np.nan
    samples[35_000:40_000] = 0
    _, decisions, log = replay(
        c.save(tmp_path / "a_250k.cf32", samples.tobytes()), "--slot", "10ms"
    )
    unknown = [d["slot"] for d in decisions[5:] if set(d["busy"]) == {None}]
    assert unknown == [10, 14, 15]
    assert "Warning" not in log


def test_replay_asks_for_what_is_missing_and_warns_of_a_wrong_type(tmp_path):
    path = c.save(tmp_path / "capture.bin", c.encode(LEVELS, "cu8"))
    message = refused(run("sscd", "replay", path))
    assert "capture.bin" in message and "--format cu8" in message and "--rate" in message
    assert "look like cu8" in replay(path, "--format", "cs8", "--rate", "250k")[2]


def test_the_two_kiwi_sites_replay_as_aligned_nodes(recordings, manifest):
    paths = [recordings / name for name in manifest if "kiwi" in name]
    plan, decisions, _ = replay(*paths, "--slot", "100ms")
    start = datetime.fromisoformat(decisions[0]["time"])
    assert f"{start:%F %T.%f}".startswith("2020-08-13 06:52:20.184")
    # The second site starts 0.543 s after the first, and so within slot 5.
    assert [len(decision["nodes"]) for decision in decisions[:7]] == [1, 1, 1, 1, 1, 2, 2]
    assert all(row[subband_at(plan, 77_500)] for row in cells(decisions)[5:-1])


def test_a_node_plays_a_pipe(tmp_path):
    listen, jsonl = free_endpoint(), tmp_path / "out.jsonl"
    (config := tmp_path / "lab.yaml").write_text(
        f"listen: {listen}\npublish: {free_endpoint()}\nslot: 50 ms\n"
        "band: {start: 433.82 MHz, stop: 434.02 MHz, subbands: 25}",
        "utf-16",
    )
    path = c.save(tmp_path / "a", c.encode(c.capture(250_000), "cu8"))

    def heard():
        lines = jsonl.read_text().split("\n")[:-1] if jsonl.exists() else []
        rows = cells(map(json.loads, lines[1:]))
        return [row for row in rows if row[18] and row.count(False) >= 22]  # the burst's subband

    flags = "--rate", "250k", "--center", "433.92M", "--connect", listen
    with (
        running("sscd-fusion", "--config", config, "--headless", "--jsonl", jsonl),
        subprocess.Popen(["cat", *[path] * 60], stdout=subprocess.PIPE) as radio,
        running("sscd-node", "--file", "-", *flags, stdin=radio.stdout),
    ):
        assert wait_for(heard)
