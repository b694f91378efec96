import csv
import json
import os
from dataclasses import replace

import numpy as np
import pytest

from sscd_common.plan import Plan
from support.commands import refused, run
from support.decisions import PLAN, START_NS, decision, write_history
from support.sensing import tone_in_noise


@pytest.fixture
def history(tmp_path):
    """Three seconds; the second subband is busy for half of each."""
    slots = (decision(".#.....?" if slot % 2 else ".......?", slot) for slot in range(30))
    return write_history(tmp_path / "history.db", slots)


def exported(*arguments):
    result = run("sscd", "export", *arguments)
    assert result.returncode == 0, result.stderr
    return result.stdout.splitlines()


def test_json_lines_are_the_live_records(tmp_path):
    recording, live, history = (tmp_path / n for n in ("a_433.9M_250k.cu8", "live", "history.db"))
    recording.write_bytes(tone_in_noise(2, 250e3, 37e3))
    assert run("sscd", "replay", recording, "--jsonl", live, "--history", history).returncode == 0
    plan, *originals = map(json.loads, live.read_text().splitlines())
    plan_again, *copies = map(json.loads, exported(history))
    assert plan_again == plan
    assert {None, False, True} == {state for record in originals for state in record["busy"]}
    tolerances = {
        "snr_db": {"abs": 0.0551},
        "p_false_alarm": {"rel": 0.05},
        "p_miss": {"rel": 0.05},
        "weakest_snr_db": {"abs": 0.55},
    }
    for original, copy in zip(originals, copies, strict=True):
        assert list(copy) == list(original)
        for key, value in original.items():
            if key in tolerances:
                figures = np.array([copy[key], value], float)
                assert figures[0] == pytest.approx(figures[1], nan_ok=True, **tolerances[key])
            else:
                assert copy[key] == value


def test_a_range_of_time_and_frequency(history):
    flags = (
        "--from",
        "2026-01-05T10:00:01.100000Z",
        "--to",
        "10:00:01.4",
        "--band",
        "433.15M:433.3M",
    )
    plan, *records = map(json.loads, exported(history, "--jsonl", "-", *flags))
    assert plan["subbands_hz"] == [[433_100_000, 433_200_000], [433_200_000, 433_300_000]]
    assert [(record["slot"], record["busy"]) for record in records] == [
        (11, [True, False]),
        (12, [False, False]),
        (13, [True, False]),
    ]


def test_names_stay_text_in_the_table(tmp_path):
    names = "=1+1", "<b>roof</b>", 'a,"b"\nc', "x;@SUM(1)"
    plan = replace(Plan.uniform(1e6, 5e6, 4, 0.1), names=names)
    history = write_history(tmp_path / "h.db", [decision("#.?.", plan=plan, nodes=names[:2])])
    rows = list(csv.DictReader(exported(history, "--csv", "-")))
    assert rows[0] == {
        "time": "2026-01-05T10:00:00.000000Z",
        "slot": "0",
        "low_hz": "1000000",
        "high_hz": "2000000",
        "channel": "'=1+1",
        "state": "busy",
        "snr_db": "10.0",
        "p_false_alarm": "0.001",
        "p_miss": "0.05",
        "nodes": "'=1+1;<b>roof</b>",
    }
    assert [row["channel"] for row in rows[1:]] == ["<b>roof</b>", r'a,"b"\nc', "x;'@SUM(1)"]
    assert (rows[2]["state"], rows[2]["snr_db"]) == ("unknown", "")


def test_rtl_power_has_one_sweep_a_second_of_mean_power(history):
    mean_db = 10 * np.log10((11 + 1.01) / 2)
    assert exported(history, "--rtl-power", "-") == [
        f"2026-01-05, 10:00:0{second}, 433000000, 433800000, 100000.00, 10, "
        f"0.04, {mean_db:.2f}, 0.04, 0.04, 0.04, 0.04, 0.04, nan"
        for second in range(3)
    ]


def test_rtl_power_parts_rows_at_gaps_and_never_repeats_a_second(tmp_path):
    plan = Plan(((1e6, 2e6), (2e6, 3e6), (4e6, 5e6), (5e6, 7e6)), 1)
    back_ns = START_NS - 2 * 10**9
    slots = [
        decision("....", s, plan=plan, start_ns=back_ns if s > 1 else START_NS) for s in range(5)
    ]
    result = run("sscd", "export", write_history(tmp_path / "h.db", slots), "--rtl-power", "-")
    rows = [line.split(", ") for line in result.stdout.splitlines()]
    assert [(row[1], *map(float, row[2:5]), len(row) - 6) for row in rows] == [
        (f"10:00:0{second}", *hop)
        for second in range(3)
        for hop in ((1e6, 3e6, 1e6, 2), (4e6, 5e6, 1e6, 1), (5e6, 7e6, 2e6, 1))
    ]
    assert "left out 2 seconds" in result.stderr


def test_the_history_is_never_overwritten_under_any_name(history, tmp_path):
    before = history.read_bytes()
    (tmp_path / "soft").symlink_to(history)
    os.link(history, tmp_path / "hard")
    attempts = [
        ("export", "--jsonl", history),
        ("export", "--csv", tmp_path / "soft"),
        ("export", "--rtl-power", f"{history}-wal"),
        ("report", "-o", tmp_path / "hard"),
    ]
    for command, flag, target in attempts:
        assert "is a history" in refused(run("sscd", command, history, flag, target))
    assert history.read_bytes() == before


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--from", "11:00"], "it runs from 2026-01-05 10:00:00.0 to 10:00:03.0 UTC"),
        (["--band", "88M:108M"], "covers 433-433.8 MHz"),
        (["--jsonl", "-"], "one of --jsonl, --csv and --rtl-power"),
    ],
)
def test_bad_input_costs_no_earlier_output(history, tmp_path, flags, cause):
    output = tmp_path / "out.csv"
    output.write_text("earlier")
    assert cause in refused(run("sscd", "export", history, "--csv", output, *flags))
    assert output.read_text() == "earlier"


def test_a_missing_or_empty_history_gets_a_message(tmp_path):
    path = tmp_path / "history.db"
    assert "does not exist" in refused(run("sscd", "export", path))
    assert not path.exists()
    assert "holds no decisions" in refused(run("sscd", "export", write_history(path, [])))


def test_each_plan_is_exported_with_its_own_record(history):
    write_history(history, [decision("#", plan=Plan(((1e6, 2e6),), 1))])
    plans = [r for r in map(json.loads, exported(history)) if r["type"] == "plan"]
    assert [len(plan["subbands_hz"]) for plan in plans] == [len(PLAN), 1]


@pytest.mark.parametrize(
    ("name", "content", "kind"),
    [
        ("capture.cf32", np.ones(99, "f4").tobytes(), "perhaps a recording"),
        ("capture.cu8", bytes(range(120, 136)) * 9, "perhaps a recording"),
        ("lab.yaml", b"slot: 1s\n", "settings"),
        ("roof.cal", b'{"format":"sscd-calibration","version":1}', "a calibration"),
        ("roof.key", b'{\n  "format": "sscd-key"}', "a key"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_no_output_replaces_what_a_user_stored(history, tmp_path, name, content, kind):
    (path := tmp_path / name).write_bytes(content)
    for command, flag in (("export", "--csv"), ("report", "-o")):
        assert kind in refused(run("sscd", command, history, flag, path))
    assert path.read_bytes() == content
