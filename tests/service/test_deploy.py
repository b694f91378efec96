"""The files in deploy/, as far as they can be checked without installing them."""

import shutil
import subprocess
from pathlib import Path

import pytest
import yaml

from sscd_fusion.settings import load_config

DEPLOY = Path(__file__).parents[2] / "deploy"


@pytest.mark.parametrize("name", ["sscd-node.service", "sscd-fusion.service"])
def test_systemd_accepts_the_unit(name):
    if not shutil.which("systemd-analyze"):
        pytest.skip("needs systemd-analyze, from Debian's systemd package")
    command = ["systemd-analyze", "verify", DEPLOY / name]
    result = subprocess.run(command, capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
    assert name not in result.stderr  # a mistyped key is only a warning


def test_the_example_configuration_fits_the_compose_file():
    config = load_config(DEPLOY / "lab.yaml")
    centre = yaml.safe_load((DEPLOY / "compose.yaml").read_text())["services"]["centre"]
    ports = [endpoint.rpartition(":")[2] for endpoint in (config.listen, config.publish)]
    assert centre["ports"] == [f"{port}:{port}" for port in ports]
    assert f"history:{config.history.path.parent}" in centre["volumes"]
    assert f"./{config.keys.name}:/etc/sscd/{config.keys.name}:ro" in centre["volumes"]
