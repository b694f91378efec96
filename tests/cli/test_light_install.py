"""What `make install-node` gives, and what it says when asked for more.

SSCD_NODE_VENV names such an install. Without it, the packages that it lacks are hidden instead.
"""

import json
import os
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from support.commands import free_endpoint, refused, run, running, wait_for
from support.dongle import dongle_environment

VENV = os.environ.get("SSCD_NODE_VENV")
BIN = Path(VENV).absolute() / "bin" if VENV else Path(sys.executable).parent
ROOT = Path(__file__).parents[2]
NOISE = "noise_433.92M_1024k.cu8"


@pytest.fixture
def light(tmp_path):
    """The options that run a command in the light install, with a dongle, beside a lab.yaml."""
    environment = dongle_environment(carriers="100e6:0")
    if not VENV:
        project = (ROOT / "pyproject.toml").read_text()
        listed = re.search(r"(?ms)^dependencies = \[(.*?)^\]", project)[1]
        heavy = re.findall(r'(?m)^ *"([\w-]+).*",$', listed.replace("-", "_"))
        assert "scipy" in heavy and "numpy" not in heavy
        hide = f"import sys; sys.modules.update(dict.fromkeys({heavy}))"
        (tmp_path / "sitecustomize.py").write_text(hide)
        environment["PYTHONPATH"] = str(tmp_path)
    (tmp_path / "lab.yaml").write_text(
        "band: {start: 433.6M, stop: 434.4M, subbands: 8}\nslot: 100ms\n"
        f"listen: {free_endpoint()}\npublish: {free_endpoint()}\n"
    )
    noise = np.random.default_rng(1).normal(127.5, 6, 2_000_000)
    noise.round().astype(np.uint8).tofile(tmp_path / NOISE)
    return {"cwd": tmp_path, "env": environment}


def succeeds(name, *arguments, **options):
    result = run(BIN / name, *arguments, **options)
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout


def test_help_and_calibration_from_a_file(light):
    assert "calibrate" in succeeds("sscd", "--help", **light)
    printed = succeeds("sscd", "calibrate", NOISE, "--config", "lab.yaml", "-o", "a.cal", **light)
    floor_dbfs = float(re.search(r"floor +(\S+) dBFS", printed)[1])
    assert floor_dbfs == pytest.approx(10 * np.log10(2 * (6 / 128) ** 2), abs=0.1)


def test_a_dongle_is_calibrated_and_checked_and_reports_to_a_centre(light, tmp_path):
    radio = ("--device", "rtlsdr")
    succeeds("sscd", "calibrate", *radio, "--duration", "1s", "-o", "a.cal", **light)
    link = ("--connect", re.search("listen: (.*)", (tmp_path / "lab.yaml").read_text())[1])
    output = tmp_path / "out.jsonl"

    def frees_a_subband():
        lines = output.read_text().split("\n")[:-1] if output.exists() else []
        return any(False in record.get("busy", ()) for record in map(json.loads, lines))

    centre = ("sscd-fusion", "--headless", "--jsonl", output)
    with running(*centre, cwd=tmp_path, stdout=subprocess.DEVNULL):
        with running(BIN / "sscd-node", *radio, *link, "--calibration", "a.cal", **light):
            assert wait_for(frees_a_subband, 60)
        # Its status is not asked for, since a busy machine makes the dongle lose samples.
        checked = run(BIN / "sscd", "doctor", *radio, *link, "--config", "lab.yaml", **light)
    assert "answers, with 8 subbands" in checked.stdout
    assert re.search("ok +clipping +none", checked.stdout), checked.stdout + checked.stderr


@pytest.mark.parametrize(
    "line",
    [
        "sscd-fusion --headless",
        f"sscd replay {NOISE}",
        "sscd simulate",
        f"sscd calibrate {NOISE} -o a.cal --plot a.png",
    ],
)
def test_a_command_that_needs_more_says_what_to_install(light, tmp_path, line):
    name, *arguments = line.split()
    message = refused(run(BIN / name, *arguments, **light))
    assert re.search(rf"(?m)^{name}: this needs \w+, .* -m pip install .$", message)
    assert not (tmp_path / "a.cal").exists()
