"""The files in deploy/, as far as they can be checked without installing them."""

import re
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


@pytest.mark.parametrize(("unit", "service"), [("fusion", "centre"), ("node", "roof")])
def test_a_unit_and_its_container_have_one_memory_limit_and_no_swap(unit, service):
    text = (DEPLOY / f"sscd-{unit}.service").read_text()
    limits = dict(re.findall(r"^(Memory\w+)=(.*)", text, re.MULTILINE))
    container = yaml.safe_load((DEPLOY / "compose.yaml").read_text())["services"][service]
    assert container["mem_limit"] == container["memswap_limit"] == limits["MemoryMax"].lower()
    assert limits["MemorySwapMax"] == "0"


def test_the_image_cannot_be_built_with_a_librtlsdr_that_does_not_know_the_v4():
    text = (DEPLOY / "Dockerfile").read_text()
    assert re.search(r"^FROM \S+-trixie$", text, re.MULTILINE)
    assert '&& grep -q "Blog V4" /usr/lib/*/librtlsdr.so.0' in text


def test_the_example_configuration_fits_the_compose_file():
    config = load_config(DEPLOY / "lab.yaml")
    centre = yaml.safe_load((DEPLOY / "compose.yaml").read_text())["services"]["centre"]
    ports = [endpoint.rpartition(":")[2] for endpoint in (config.listen, config.publish)]
    assert centre["ports"] == [f"{port}:{port}" for port in ports]
    assert f"history:{config.history.path.parent}" in centre["volumes"]
    assert f"./{config.keys.name}:/etc/sscd/{config.keys.name}:ro" in centre["volumes"]
