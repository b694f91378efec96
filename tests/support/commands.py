"""Runs the installed commands as a user would."""

import re
import signal
import socket
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path


def command_line(name, *arguments):
    return [str(Path(sys.executable).parent / name), *map(str, arguments)]


def run(name, *arguments, timeout=120, **options):
    return subprocess.run(
        command_line(name, *arguments), capture_output=True, text=True, timeout=timeout, **options
    )


def refused(result):
    """The message of a command that turned down bad input properly."""
    assert result.returncode == 2, result.stderr
    assert "Traceback" not in result.stderr
    return result.stderr


@contextmanager
def running(name, *arguments, **options):
    """A command in the background, which is ended when the block is left."""
    process = subprocess.Popen(command_line(name, *arguments), text=True, **options)
    try:
        yield process
    finally:
        process.terminate()
        try:
            process.wait(10)
        except subprocess.TimeoutExpired:
            process.kill()
            process.wait()


def free_endpoint():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return f"tcp://127.0.0.1:{probe.getsockname()[1]}"


def wait_for(condition, timeout_s=30):
    """Poll until `condition()` gives something true, and return that."""
    deadline = time.monotonic() + timeout_s
    while not (result := condition()):
        assert time.monotonic() < deadline, "the condition did not come true in time"
        time.sleep(0.02)
    return result


def holds_sigterm(pid):
    """Whether the interpreter has got as far as our first line."""
    masks = re.findall(r"SigCgt:\s*(\w+)", Path(f"/proc/{pid}/status").read_text())
    return any(int(mask, 16) >> (signal.SIGTERM - 1) & 1 for mask in masks)
