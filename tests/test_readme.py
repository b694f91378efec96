"""Runs the README's examples, on the stand-in dongle, and follows the manual's links."""

import re
import shlex
import shutil
import subprocess
import sys
import tomllib
from importlib.util import find_spec
from pathlib import Path

import pytest

import sscd
from support.commands import free_endpoint, run, running, wait_for
from support.dongle import dongle_environment

ROOT = Path(__file__).parents[1]
ARCHITECTURE = ROOT / "docs/architecture.md"
CARRIER = "434.3e6:10"


def example(language, containing):
    blocks = re.findall(rf"```{language}\n(.*?)```", (ROOT / "README.md").read_text(), re.DOTALL)
    return next(block for block in blocks if containing in block)


def commands(containing):
    return [shlex.split(line.rstrip("& ")) for line in example("sh", containing).splitlines()]


def test_three_commands_take_a_dongle_to_live_occupancy(tmp_path):
    environment = dongle_environment(carriers=CARRIER)
    environment = {k: v for k, v in environment.items() if not re.search("DISPLAY|QT_QPA", k)}
    init, node, fusion = commands("sscd init")
    assert run(*init, cwd=tmp_path).returncode == 0
    # A real centre may be using the usual ports.
    listen, config = free_endpoint(), tmp_path / "lab.yaml"
    rest = re.sub(r"(?m)^(listen|publish):.*", "", config.read_text())
    config.write_text(f"{rest}\nlisten: {listen}\npublish: {free_endpoint()}\n")
    shown = tmp_path / "shown.txt"
    with (
        shown.open("w") as screen,
        running(*node, "--connect", listen, env=environment),
        running(*fusion, cwd=tmp_path, env=environment, stdout=screen),
    ):
        assert wait_for(lambda: re.search(r"busy: .*434\.2\d+-434\.3\d+ MHz", shown.read_text()))


def test_a_recording_is_replayed_by_the_command_and_from_python(tmp_path):
    if not shutil.which("rtl_sdr"):
        pytest.skip("install rtl-sdr")
    record, replay = commands("sscd replay")
    environment = dongle_environment(carriers=CARRIER)
    subprocess.run(record, cwd=tmp_path, env=environment, check=True, timeout=60)
    assert re.search(r"434\.2\d+-434\.3\d+ MHz +100%", run(*replay, cwd=tmp_path).stdout)
    script = [sys.executable, "-c", example("python", "import sscd")]
    printed = subprocess.run(script, cwd=tmp_path, check=True, capture_output=True, text=True)
    assert "[4.342" in printed.stdout
    assert printed.stdout.endswith("3034.0 of at most 3034.0\n")


def test_every_public_name_loads():
    assert [name for name in sscd.__all__ if not hasattr(sscd, name)] == []


@pytest.mark.parametrize(
    "page", sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/*.md")]), ids=lambda p: p.name
)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", target.read_text())
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


@pytest.mark.parametrize("page", [ARCHITECTURE, ROOT / "CONTRIBUTING.md"], ids=lambda p: p.name)
def test_the_modules_that_a_page_names_exist(page):
    names = re.findall(r"`(sscd\w*(?:\.[a-z]\w*)*)`", page.read_text())
    assert len(names) > 10
    assert [name for name in names if not find_spec(name)] == []


def test_the_architecture_page_has_the_orders_that_the_linter_holds():
    contracts = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["importlinter"]
    orders = [
        " → ".join(reversed(contract["layers"])).replace(" |", ",")
        for contract in contracts["contracts"]
        if contract["type"] == "layers"
    ]
    assert re.findall(r"(?m)\| ([^|]* → .*) \|$", ARCHITECTURE.read_text()) == orders
