"""`sscd replay` as users run it."""

import json
import logging
import os
import pty
import re
import signal
import subprocess
import sys
import tracemalloc
from collections import deque

import numpy as np
import pytest

from sscd.cli import main
from sscd.replay import metering
from sscd.replay.api import replay_recordings
from sscd_common.plan import Plan
from support import captures
from support.commands import command_line, run, running
from support.replays import CENTER, RATE, levels, raw, replay, sigmf
from support.sensing import site_in, tone_in_noise, vouched_by


@pytest.fixture
def path(tmp_path):
    return raw(tmp_path, levels(1, bursts=[(31e3, 0.5, 0.75), (-60e3, 0.3, 0.31)]))


@pytest.fixture
def sscd_replay(monkeypatch, capfd, tmp_path):
    """Runs the command in this process, which spares each case the imports."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(signal, "signal", lambda *_: None)
    monkeypatch.setattr(sys, "unraisablehook", sys.unraisablehook)

    def call(*arguments):
        monkeypatch.setattr(sys, "argv", ["sscd", "replay", *map(str, arguments)])
        with pytest.raises(SystemExit) as ended:
            main()
        return ended.value.code, *capfd.readouterr()

    yield call
    for package in ("sscd", "sscd_common", "sscd_fusion", "sscd_node"):
        logging.getLogger(package).handlers.clear()
        logging.getLogger(package).setLevel(logging.NOTSET)


def test_the_summary_says_what_was_busy_and_for_how_long(sscd_replay, path):
    status, said, _ = sscd_replay(path, "--subbands", 15, "--slot", "10ms")
    assert status == 0
    assert "Replayed 1 s (100 slots)" in said
    rows = re.findall(r"^([\d.]+)-([\d.]+) MHz +([\d.]+)% +(\d+) dB", said, re.MULTILINE)
    short, long = np.array(rows, dtype=float)
    assert short[0] < 433.86 < short[1] and long[0] < 433.951 < long[1]
    unknown = float(re.search(r"([\d.]+)% unknown", said)[1])
    assert 0 < unknown <= 5
    assert (short[2], long[2]) == pytest.approx(np.array([1, 25]) * 100 / (100 - unknown), abs=0.06)
    assert long[3] == round(10 * np.log10(8**2 / (2 * 6**2 * 0.9 / 15)))
    assert said.count("Uncalibrated") == 1


def test_noise_alone_lists_nothing(sscd_replay, tmp_path):
    _, said, _ = sscd_replay(raw(tmp_path, levels(3)), "--pfa", "0.01")
    assert "No frequency was busy beyond chance" in said


def test_a_capture_too_short_to_decide_says_so(sscd_replay, path):
    status, said, _ = sscd_replay(path, "--slot", "400ms")
    assert status == 0
    assert re.search(r" 0(\.0)?% free.*five slots.*--slot", said, re.DOTALL)


def test_json_lines_are_alone_on_stdout_and_the_same_from_a_pipe(path):
    plan, decisions, said = replay(path, "--slot", "30ms")
    assert "Busy frequencies" in said
    assert [decision["slot"] for decision in decisions] == list(range(34))
    assert decisions[1]["time"] == "1970-01-01T00:00:00.030000Z"
    with subprocess.Popen(["cat", path], stdout=subprocess.PIPE) as radio:
        flags = ("--rate", "250k", "--center", "433.92M", "--slot", "30ms", "--jobs", 2)
        piped_plan, piped, _ = replay("-", *flags, stdin=radio.stdout)
    assert piped_plan == plan
    assert piped == [decision | {"nodes": ["stdin"]} for decision in decisions]


def test_pfa_wins_over_the_configuration(sscd_replay, path, tmp_path):
    (tmp_path / "lab.yaml").write_text("history: live.db\ndetection: {false_alarm: 0.05}\n")
    for flags, asked in (((), 0.05), (("--pfa", "1e-4"), 1e-4)):
        _, lines, _ = sscd_replay(path, "--config", "lab.yaml", *flags, "--jsonl", "-")
        rates = json.loads(lines.splitlines()[-1])["p_false_alarm"]
        assert rates == pytest.approx([asked] * 32, rel=0.05)
    assert not (tmp_path / "live.db").exists()


def test_tuning_flags_may_be_given_for_each_file(sscd_replay, tmp_path):
    captures.save(tmp_path / "one.iq", captures.encode(levels(0.2), "cs16"))
    captures.save(tmp_path / "two.iq", captures.encode(levels(0.2, 1e6), "cs8"))
    flags = ["--format", "cs16", "--format", "cs8", "--rate", "250k", "--rate", "1M"]
    _, said, _ = sscd_replay("one.iq", "two.iq", *flags, "--center", "100M")
    assert re.search(r"Replayed 200 ms .* of one, two\n99.55-100.45 MHz", said)


def test_calibrations_go_with_the_files_in_order(sscd_replay, path, tmp_path):
    noise = raw(tmp_path, levels(1, seed=5), "noise")
    assert run("sscd", "calibrate", noise, "-o", tmp_path / "a.cal").returncode == 0
    other = raw(tmp_path, levels(1, 500e3), "b", rate=500e3)
    _, said, _ = sscd_replay(path, other, "--calibration", "a.cal", "--calibration", "none")
    assert re.findall("Uncalibrated: (.*?)[.] ", said) == [other.stem]
    status, _, error = sscd_replay(path, other, "--calibration", "none", "--calibration", "a.cal")
    assert status == 2
    assert re.search(f"{other.name}: .*sample rate of 250 kHz, not 500 kHz", error)


def test_a_history_holds_what_the_json_lines_do(sscd_replay, path, tmp_path):
    assert sscd_replay(path, "--history", "h.db", "--jsonl", "live.jsonl")[0] == 0
    exported = run("sscd", "export", tmp_path / "h.db", "--jsonl", "-").stdout
    live, kept = (
        [(record["time"], record["busy"]) for record in map(json.loads, text.splitlines()[1:])]
        for text in ((tmp_path / "live.jsonl").read_text(), exported)
    )
    assert len(live) == 100
    assert kept == live


def test_show_with_no_display_still_gives_the_summary(sscd_replay, path, monkeypatch):
    for name in ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM"):
        monkeypatch.delenv(name, raising=False)
    status, said, log = sscd_replay(path, "--show")
    assert (status, "Busy frequencies" in said, "no window" in log) == (0, True, True)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("absent.cu8", "absent.cu8"),
        ("empty_433M_250k.cu8", "empty"),
        ("bare.cu8", "--rate"),
        ("{path} --band 88M:108M", "outside the recording"),
        ("{path} --pfa 0", "--pfa is 0"),
        ("{path} --pfa often", "--pfa is 'often'"),
        ("{path} --jobs 0", "--jobs is 0"),
        ("{path} --rate 1M --rate 2M", "--rate is given 2 times for 1 file"),
        ("{path} {path} --calibration x", "--calibration is given 1 time for 2"),
        ("{path} --calibration lab.yaml", "not a calibration"),
        ("{path} --config typo.yaml", "slot"),
        ("{path} --config lab.yaml --subbands 3", "cost is a list of 2"),
        ("- - --rate 1M", "only once"),
        ("{path} --jsonl {path}", "overwrite an input"),
        ("{path} --jsonl link", "overwrite an input"),
        ("{path} --history {path}", "overwrite an input"),
        ("{path} --config lab.yaml --jsonl lab.yaml", "overwrite an input"),
        ("s.sigmf-data --jsonl s.sigmf-meta", "overwrite an input"),
        ("s.sigmf-meta --jsonl s.sigmf-data", "overwrite an input"),
        ("--jsonl bare.cu8 {path}", "perhaps a recording"),
        ("{path} --jsonl out --history out", "a file of its own"),
        ("{path} --history -", "standard output"),
        ("{path} --jsonl no/folder", "cannot write"),
        ("{path} --jsonl kept.jsonl --fft 65536", "too few for an FFT"),
        ("{path} --jsonl kept.jsonl --scheduler nowhere://x", "--scheduler"),
    ],
)
def test_bad_input_gets_one_message_and_harms_no_file(sscd_replay, path, arguments, words):
    folder = path.parent
    (folder / "empty_433M_250k.cu8").touch()
    (folder / "bare.cu8").write_bytes(path.read_bytes())
    (folder / "link").hardlink_to(path)
    (folder / "kept.jsonl").write_text("{}\n")
    (folder / "typo.yaml").write_text("slots: 10ms\n")
    (folder / "lab.yaml").write_text(
        "band: {start: 433.9M, stop: 434M, subbands: 2}\ndetection: {cost: [1, 2]}\n"
    )
    sigmf(folder, levels(0.1), "s", [(0, CENTER, 0)])
    before = {file: file.read_bytes() for file in folder.iterdir()}
    status, said, error = sscd_replay(*arguments.format(path=path.name).split())
    assert (status, said) == (2, "")
    assert error.count("sscd: ") == 1
    assert words in error.partition("sscd: ")[2]
    assert {file: file.read_bytes() for file in folder.iterdir()} == before


def test_on_a_terminal_a_bar_shows_and_ctrl_c_leaves_a_summary(path):
    screen, terminal = pty.openpty()
    with (
        subprocess.Popen(["cat", path, "/dev/urandom"], stdout=subprocess.PIPE) as radio,
        running(
            "sscd",
            *("replay", "-", "--rate", "250k"),
            stdin=radio.stdout,
            stdout=subprocess.PIPE,
            stderr=terminal,
            env=os.environ | {"TERM": "xterm"},
        ) as process,
    ):
        os.close(terminal)
        shown = b""
        while b"Replayed " not in shown:
            shown += os.read(screen, 4096)
        process.send_signal(signal.SIGINT)
        assert "subbands" in process.communicate(timeout=60)[0]
        assert process.returncode == 130
    os.close(screen)


def test_a_reader_that_leaves_is_no_error(path):
    line = command_line("sscd", "replay", path, "--slot", "1ms", "--jsonl", "-")
    with subprocess.Popen(line, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        assert json.loads(process.stdout.readline())["type"] == "plan"
        process.stdout.close()
        assert b"Traceback" not in process.stderr.read()


def test_memory_does_not_grow_with_the_length_of_a_file(tmp_path, monkeypatch):
    monkeypatch.setattr(metering, "_BLOCK_BYTES", 1 << 18)  # so that both files hold several
    monkeypatch.setattr(metering, "_BURST_SLOTS", 4)
    plan = Plan.uniform(CENTER - 1e5, CENTER + 1e5, 8, 0.1)
    peaks = []
    next(replay_recordings(raw(tmp_path, levels(1))))  # compiles and imports
    for seconds in (2, 20):
        path = raw(tmp_path, levels(seconds))
        tracemalloc.start()
        deque(replay_recordings(path, plan=plan), maxlen=0)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < peaks[0] + 200_000 < path.stat().st_size / 3


def test_a_short_file_that_is_looped_is_not_stuck_live_or_in_its_recording(tmp_path):
    played = captures.save(tmp_path / "air_433.92M_250k.cu8", tone_in_noise(0.4, RATE, 31e3))
    with site_in(tmp_path) as site:
        site.centre("{start: 433.82M, stop: 434.02M, subbands: 20}", slot="20ms")
        node = site.node("roof", "--file", played, "--loop", "--record", tmp_path / "run")
        site.until(vouched_by("roof"), 60)  # the file lasts 20 slots
        node.terminate()
        node.wait()
    assert sum(map(vouched_by("roof"), replay_recordings(tmp_path / "run.sigmf-meta"))) > 50


def test_a_recorded_run_replays_in_its_own_slots(tmp_path):
    played = captures.save(tmp_path / "air_433.92M_250k.cu8", tone_in_noise(6, RATE, 31e3))
    with site_in(tmp_path) as site:
        band = "{start: 433.82M, stop: 434.02M, subbands: 20}"
        site.centre(band, slot="20ms", extra="detection: {false_alarm: 0.02}\n")
        node = site.node("roof", "--file", played, "--loop", "--record", tmp_path / "run")
        site.until(vouched_by("roof"), 100)
        node.terminate()
        node.wait()
    live = [decision for decision in site.decisions if decision.nodes]
    again = {d.slot: d for d in replay_recordings(tmp_path / "run.sigmf-meta", false_alarm=0.02)}
    assert min(again) > 0
    pairs = [(decision, again[decision.slot]) for decision in live]
    assert all((a.plan, a.nodes, a.time_ns) == (b.plan, b.nodes, b.time_ns) for a, b in pairs)
    assert np.mean([a.state == b.state for a, b in pairs]) >= 0.99
