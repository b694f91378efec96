"""Ctrl-C and SIGTERM while a command is still loading, or has just begun."""

import os
import signal
import subprocess
import sys
import time

import pytest

from support.commands import free_endpoint, holds_sigterm, running, wait_for

HEADLESS = {k: v for k, v in os.environ.items() if "DISPLAY" not in k and "QT_QPA" not in k}


@pytest.mark.parametrize(
    ("command", "statuses"),
    [
        (["sscd-fusion"], {0}),
        (["sscd", "demo"], {0, 130}),
        (["sscd", "simulate"], {130}),
        (["sscd", "replay", "-", "--rate", "1M"], {130}),
    ],
    ids=lambda value: " ".join(value[:2]) if isinstance(value, list) else "",
)
def test_an_early_signal_ends_a_command_cleanly(tmp_path, command, statuses):
    ports = f"listen: {free_endpoint()}\npublish: {free_endpoint()}\n"
    (tmp_path / "lab.yaml").write_text(f"{ports}band: 433M:434M\n")
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.DEVNULL, "stderr": subprocess.PIPE}
    for step, delay_s in enumerate([0, 0.05, 0.15, 0.3, 0.6]):
        with running(*command, cwd=tmp_path, env=HEADLESS, **pipes) as process:
            wait_for(lambda: holds_sigterm(process.pid))
            time.sleep(delay_s)
            process.send_signal(signal.SIGINT if step % 2 else signal.SIGTERM)
            assert process.wait(30) in statuses
            assert "Traceback" not in process.stderr.read()


SWALLOWING = """
import signal, time
from sscd_common.cli.command import run

class Finalised:
    def __del__(self):
        signal.raise_signal(signal.SIGTERM)

def command():
    {place}
    time.sleep(20)

run("command", command)
"""


@pytest.mark.parametrize("place", ["import library", "Finalised()"])
def test_a_signal_is_not_lost_where_exceptions_are_swallowed(tmp_path, place):
    swallow = "import signal\ntry: signal.raise_signal(signal.SIGTERM)\nexcept BaseException: pass"
    (tmp_path / "library.py").write_text(swallow)
    program = [sys.executable, "-c", SWALLOWING.format(place=place)]
    result = subprocess.run(program, cwd=tmp_path, capture_output=True)
    assert (result.returncode, result.stderr) == (130, b"")
