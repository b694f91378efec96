"""Programs and command lines that were written for the first release still run."""

import json

import pytest

import sscd
from release.stage import FILES, HERE, TODAY, Site
from support.commands import run

FLAGS = json.loads((FILES / "flags.json").read_text())
NAMES = (
    *("BUSY", "FREE", "UNKNOWN", "Client", "Decision", "Design", "Infeasible", "NodeHealth"),
    *("Plan", "Problem", "SscdError", "optimize", "paper_example", "replay_recordings"),
)


def test_every_name_is_still_public():
    assert set(NAMES) <= set(sscd.__all__)


def test_a_script_that_uses_all_of_them(tmp_path):
    with Site(tmp_path, "lab.yaml") as site:
        site.centre(TODAY)
        site.file_node(TODAY, "--loop")
        script = (HERE / "user_script.py", site.publish)
        assert TODAY.output("python", *script, cwd=tmp_path) == "all used\n"


@pytest.mark.parametrize("command", FLAGS)
def test_every_flag_is_still_accepted(command):
    """The whole line is parsed before --help ends the command, so nothing is run."""
    flags = [flag.replace("=", "=1") for flag in FLAGS[command].split()]
    assert "Usage:" in TODAY.output(*command.split(), "--help", *flags)


@pytest.mark.parametrize("flag", ["--no-such-flag", "--force=1"])
def test_help_does_not_hide_a_flag_that_is_gone_or_takes_no_value(flag):
    assert run("sscd", "init", "--help", flag).returncode == 2
