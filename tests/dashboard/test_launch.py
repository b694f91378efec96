"""The dashboard as a process of its own, on a real X server and without one."""

import os
import shutil
import signal
import subprocess
from importlib.util import find_spec

import psutil
import pytest

from sscd_fusion.dashboard import launch
from sscd_fusion.outputs.client import Client
from support.commands import free_endpoint, refused, run, running, wait_for
from support.decisions import decision, write_history

pytestmark = pytest.mark.skipif(not find_spec("pyqtgraph"), reason="the extra `gui` is missing")


@pytest.fixture(autouse=True)
def _no_screen(monkeypatch):
    for name in ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM"):
        monkeypatch.delenv(name, raising=False)


@pytest.fixture
def x_server(monkeypatch):
    if not shutil.which("Xvfb"):
        pytest.skip("needs Xvfb (Debian's xvfb)")
    command = ["Xvfb", "-displayfd", "1", "-screen", "0", "1280x720x24", "-nolisten", "tcp"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:
        monkeypatch.setenv("DISPLAY", f"unix:{server.stdout.readline().strip()}")
        yield server
        server.terminate()


@pytest.fixture
def centre(tmp_path):
    """Its command, and where it publishes."""
    config, publish = tmp_path / "lab.yaml", free_endpoint()
    band = "{start: 433M, stop: 434M, subbands: 256}"
    config.write_text(f"listen: {free_endpoint()}\npublish: {publish}\nband: {band}\nslot: 10ms\n")
    return ("sscd-fusion", "--config", config), publish


def window_of(process):
    """Once the centre says that it is open."""
    said = ""
    while "dashboard" not in said:
        said = process.stderr.readline()
        assert said, "the centre ended"
    if "Qt lacks" in said:
        pytest.skip(said)
    assert "is open" in said
    (window,) = psutil.Process(process.pid).children()
    return window


def has_ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@pytest.mark.parametrize("ending", [signal.SIGTERM, signal.SIGKILL])
def test_the_window_ends_with_the_centre_that_opened_it(x_server, centre, ending):
    with running(*centre[0], stderr=subprocess.PIPE) as process:
        window = window_of(process)
        process.send_signal(ending)
        wait_for(lambda: has_ended(window))
        assert "Traceback" not in process.stderr.read()


def test_a_frozen_or_crashed_window_holds_up_no_decision(x_server, centre):
    command, publish = centre
    with running(*command, stderr=subprocess.PIPE) as process, Client(publish) as client:
        window = window_of(process)
        slots = []
        for harm in (window.suspend, window.kill):
            harm()
            slots += [client.receive(30).slot for _ in range(100)]
        assert slots == sorted(set(slots))
        assert process.poll() is None


def test_with_no_display_the_centre_uses_the_terminal_and_says_why(centre):
    result = run(*centre[0], "--duration", "0.2")
    assert result.returncode == 0
    assert "there is no display" in result.stderr
    assert "Sensing 433-434 MHz" in result.stdout


def test_so_it_does_with_a_display_that_is_dead(x_server, centre):
    x_server.terminate()
    x_server.wait()
    result = run(*centre[0], "--duration", "0.2")
    assert result.returncode == 0
    assert f"the display '{os.environ['DISPLAY']}' does not answer" in result.stderr
    assert "Sensing 433-434 MHz" in result.stdout


def test_a_library_that_qt_cannot_load_is_told_with_its_packages(x_server, tmp_path, monkeypatch):
    (tmp_path / "libxcb-icccm.so.4").write_text("")
    monkeypatch.setenv("LD_LIBRARY_PATH", str(tmp_path))
    assert "apt install libxcb-icccm4" in launch.open_dashboard(["--connect", free_endpoint()])


def test_a_missing_extra_is_told(monkeypatch):
    monkeypatch.setenv("QT_QPA_PLATFORM", "offscreen")
    monkeypatch.setattr(launch, "find_spec", lambda name: None)
    assert "pip install '.[gui]'" in launch.open_dashboard([])


def test_the_command_opens_a_history_and_ends_cleanly(tmp_path, monkeypatch):
    history = write_history(tmp_path / "-history.db", [decision("#.......")])
    assert "`sscd report` needs none" in refused(run("sscd-dashboard", history))
    monkeypatch.setenv("QT_QPA_PLATFORM", "offscreen")
    with running("sscd-dashboard", "--", history.name, cwd=tmp_path) as process:
        (window,) = wait_for(psutil.Process(process.pid).children)
        wait_for(lambda: str(history) in [file.path for file in window.open_files()])
        process.terminate()
        assert process.wait(30) == 0
        assert has_ended(window)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ([__file__], "not an sscd history"),
        ([__file__, "--connect", "tcp://127.0.0.1:1"], "one or the other"),
        (["--connect", "nonsense"], "nonsense"),
    ],
)
def test_bad_input_gets_one_message(arguments, cause):
    assert cause in refused(run("sscd-dashboard", *arguments))
