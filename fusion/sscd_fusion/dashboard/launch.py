"""Starts the dashboard as a separate process, or says why it cannot be. Imports no Qt.

Qt aborts the whole process when its display or a library is missing, so the only safe way to find
out is to try in a child. The child says on its standard output that it is ready, or what went
wrong. It ends when its standard input closes, which happens however this process ends.
"""

import os
import re
import selectors
import subprocess
import sys
import time
from collections.abc import Sequence
from importlib.util import find_spec

READY = b"\0ready\n"
_START_S = 20.0
_CLOSE_S = 2.0
_BINDINGS = ("PyQt5", "PyQt6", "PySide6")
_XCB_PACKAGES = (
    "libxcb-icccm4 libxcb-image0 libxcb-keysyms1 libxcb-randr0 libxcb-render-util0 libxcb-shape0 "
    "libxcb-xinerama0 libxcb-xkb1 libxkbcommon-x11-0 libgl1 libglib2.0-0 libdbus-1-3 libfontconfig1"
    " libxcb-cursor0"
)


def open_dashboard(arguments: Sequence[str]) -> subprocess.Popen[bytes] | str:
    """The running dashboard, given the arguments of `sscd-dashboard`, or the reason why not.

    The window stays for as long as this process lives and holds the result.
    """
    if reason := _plainly_impossible():
        return reason
    process = subprocess.Popen(
        [sys.executable, "-P", "-m", "sscd_fusion.dashboard.process", *map(str, arguments)],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
    )
    answer = None
    try:
        answer = _answer(process)
    finally:
        if not (ready := answer is not None and READY in answer):
            close_dashboard(process)
    if answer is None:
        return f"the display did not answer within {_START_S:g} s; check DISPLAY"
    return process if ready else _reason(answer.decode(errors="replace"))


def close_dashboard(process: subprocess.Popen[bytes]) -> None:
    process.terminate()
    try:
        process.wait(_CLOSE_S)
    except subprocess.TimeoutExpired:
        process.kill()
        process.wait()
    if process.stdin:
        process.stdin.close()


def _plainly_impossible() -> str | None:
    screens = ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM")
    if sys.platform == "linux" and not any(os.environ.get(name) for name in screens):
        return "there is no display (DISPLAY is not set); use a desktop, or ssh -X"
    if not find_spec("pyqtgraph") or not any(map(find_spec, _BINDINGS)):
        return (
            "Qt is not installed; in the sscd folder run pip install '.[gui]' "
            "(on 64-bit ARM, also pip install PySide6-Essentials)"
        )
    return None


def _answer(process: subprocess.Popen[bytes]) -> bytes | None:
    """All that the child says until it closes its standard output, or None if it hangs."""
    assert process.stdout is not None
    deadline_s = time.monotonic() + _START_S
    answer = b""
    with process.stdout, selectors.DefaultSelector() as selector:
        selector.register(process.stdout, selectors.EVENT_READ)
        while selector.select(deadline_s - time.monotonic()):
            if not (more := os.read(process.stdout.fileno(), 65536)):
                return answer
            answer += more
    return None


def _reason(complaints: str) -> str:
    if refusal := re.search(r"^sscd-dashboard: (.*)", complaints, re.MULTILINE | re.DOTALL):
        return " ".join(refusal[1].split())
    if "could not connect to display" in complaints:
        display = os.environ.get("DISPLAY", "")
        return f"the display '{display}' does not answer; correct DISPLAY, or unset it"
    library = re.search(r"(lib[\w.+-]+): cannot open shared object", complaints)
    if library or "Could not load the Qt platform plugin" in complaints:
        missing = library[1] if library else "a library of its platform plugin"
        return f"Qt lacks {missing}; on Debian or Ubuntu, apt install {_XCB_PACKAGES}"
    if plugin := re.search(r'Could not find the Qt platform plugin "(.*?)"', complaints):
        return f"Qt has no platform plugin '{plugin[1]}'; correct QT_QPA_PLATFORM, or unset it"
    last_line = complaints.strip().rpartition("\n")[2] or "it gave no reason"
    return f"Qt did not start ({last_line}); install it again with pip install '.[gui]'"
