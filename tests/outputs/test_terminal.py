import io
import re
import sys

import pytest

from sscd_common.plan import Plan
from sscd_fusion.centre.decision import NodeHealth
from sscd_fusion.outputs.terminal import TerminalView
from support.decisions import decision, noisy


class Terminal(io.TextIOWrapper):
    def isatty(self):
        return True


@pytest.fixture
def screen(monkeypatch):
    """Shows decisions on a terminal of 80 by 24, and gives the lines of the last frame."""

    def show(decisions, encoding="utf-8", **options):
        terminal = Terminal(io.BytesIO(), encoding)
        monkeypatch.setattr(sys, "stdout", terminal)
        for name, value in {"TERM": "xterm", "COLUMNS": "80", "LINES": "24"}.items():
            monkeypatch.setenv(name, value)
        with TerminalView(**options) as view:
            for d in decisions:
                view.write(d)
        terminal.seek(0)
        frame = terminal.read().rpartition("\x1b[2K")[2]
        return re.sub(r"\x1b\[[\d;?]*[a-zA-Z]", "", frame).splitlines()

    return show


def test_a_burst_of_one_slot_shows_at_its_frequency(screen):
    lines = screen(decision("....#..?" if slot == 2 else ".......?", slot) for slot in range(10))
    row = next(line for line in lines if "░" in line)[9:]
    assert row == "·" * 36 + "░" * 8 + "·" * 18 + "?" * 9
    assert next(line for line in lines if "|433.4" in line).index("|433.4") - 9 in (35, 36)
    assert any("free     433-433.7 MHz (700 kHz)" in line for line in lines)
    assert "ENDED" in lines[0]


def test_a_sweep_keeps_its_last_decision_with_its_age_and_a_node_shows_as_down(screen):
    health = NodeHealth("[b]roof\x1b[2J"), NodeHealth("lab", "down", faults=("unplugged",))
    patterns = ["#...????"] + ["????...."] * 3
    text = "\n".join(screen(decision(p, slot, health=health) for slot, p in enumerate(patterns)))
    assert "433-433.1 MHz  SNR +10.0 dB  duty 100%  as of 300 ms ago" in text
    assert "lab (down, unplugged" in text
    assert r"[b]roof\x1b[2J (alive" in text


@pytest.mark.parametrize(("subbands", "nodes", "encoding"), [(1, 1, "ascii"), (1024, 64, "utf-8")])
def test_the_screen_fits_the_terminal(screen, subbands, nodes, encoding):
    plan = Plan.uniform(2400e6, 2480e6, subbands, 1)
    names = [f"café{n}" for n in range(nodes)]
    lines = screen(noisy(plan, names, 30), encoding, footer=lambda: "score: 99%")
    assert len(lines) <= 24
    assert max(map(len, lines)) <= 80
    assert lines[-1] == "score: 99%"


def test_with_no_node_it_says_so(screen):
    assert "No node has joined" in screen([decision("????????", nodes=())])[1]


def test_off_a_terminal_there_is_a_plain_line_for_each_second(capsys):
    with TerminalView(stderr=True) as view:
        for slot in range(15):
            view.write(decision("..##...?" if slot < 3 else ".......?", slot))
    captured = capsys.readouterr()
    assert captured.out == ""
    assert captured.err.splitlines() == [
        "Sensing 433-433.8 MHz, 8 subbands, 100 ms slots; times are UTC",
        "2026-01-05 10:00:00  nodes: roof, lab | busy: 433.2-433.4 MHz 30%"
        " | widest free: 433-433.7 MHz | unknown: 1 of 8",
        "2026-01-05 10:00:01  nodes: roof, lab | busy: nothing"
        " | widest free: 433-433.7 MHz | unknown: 1 of 8",
    ]
