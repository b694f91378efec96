"""The line that says what is known, and the views that show it."""

import numpy as np
import pytest

from sscd.replay.summary import Summary
from sscd_fusion.dashboard import reasons
from sscd_fusion.outputs import wording
from sscd_fusion.outputs.sensitivity import Sensitivity
from sscd_fusion.outputs.terminal import TerminalView
from support.commands import run
from support.decisions import decision, knowing, write_history
from support.replays import decisions_of, layout_of, levels, raw

CELLS = decision("#......?")
LINE = (
    "Finds a signal of -6 dB nine times in ten. The noise floor rests on other tunings; "
    "a signal under -5 dB that never stops could pass for noise."
)


def test_the_line_rounds_towards_the_weaker_claim():
    assert Sensitivity([knowing(CELLS, -6.9, -5.9)]).text() == LINE


def test_the_worst_cell_is_told_beside_the_usual_one():
    text = Sensitivity([*[knowing(CELLS)] * 3, knowing(CELLS, 2.5, np.inf, "calibration")]).text()
    assert "of -6 dB (at worst 3 dB) nine" in text
    assert "on a calibration or other tunings; a signal under -5 dB (at worst any strength)" in text


def test_a_floor_with_no_reference_admits_a_signal_of_any_strength():
    text = Sensitivity([knowing(CELLS, steady_db=np.inf, floor="own spectrum")]).text()
    assert "radio's own spectrum" in text and text.endswith("pass for noise, however strong.")


def test_nothing_is_said_where_nothing_is_known():
    assert Sensitivity([CELLS, knowing(decision("????????"))]).text() == ""


def test_the_log_says_it_once(capsys):
    with TerminalView() as view:
        for slot in range(30):
            view.write(knowing(decision("#......?", slot)))
    assert capsys.readouterr().out.splitlines().count(LINE) == 1


def test_the_report_says_it(tmp_path):
    path = write_history(tmp_path / "h.db", [knowing(CELLS)])
    assert LINE in run("sscd", "report", path, "-o", "-").stdout


def test_the_summary_of_a_replay_says_it(tmp_path):
    path = raw(tmp_path, levels(1))
    summary = Summary(layout_of(path))
    for d in decisions_of(path):
        summary.add(knowing(d))
    assert LINE in summary.text(200).splitlines()


def test_a_miss_rate_is_shown_only_where_it_is_a_promise():
    fixed = decision("#......?", p_miss=np.full(8, 0.99), interference_budget=None)
    assert reasons.promise(knowing(fixed), 1) == "False alarm 0.001, finds -6 dB"
    assert wording.interference_text(fixed) == "not limited"
    assert "miss 0.05" in reasons.promise(knowing(CELLS), 1)


@pytest.mark.parametrize("test", ["energy", "guard", "burst", "steady", "carrier", "ofdm"])
def test_the_card_names_the_test_that_decided(test):
    assert reasons.reason(knowing(CELLS, test=test), 0).lower().startswith(f"{test} test: ")
