import json

import pytest

from sscd_common.errors import SscdError
from sscd_fusion.optimiser.problem import Problem
from sscd_fusion.settings import load_problem, problem_errors

TEXT = """\
# Problème
model: Paper
samples: "1_000"
noise_power: 1e-12
gains:
  - [3e-13, 5e-13]
  - [2e-13, 1E-13]
max_miss: 10%
interference_budget: null
"""
EXPECTED = {
    "model": "paper",
    "samples": 1000,
    "noise_power": 1e-12,
    "gains": [[3e-13, 5e-13], [2e-13, 1e-13]],
    "max_miss": 0.1,
}


@pytest.mark.parametrize("text", [TEXT, json.dumps(EXPECTED, separators=(",", ":"))])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_a_problem_however_it_is_saved(tmp_path, text, encoding):
    (path := tmp_path / "p.yaml").write_text(text, encoding, newline="\r\n")
    assert load_problem(path) == EXPECTED


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("gains", "gain", ", line 5: gain is not a known key; did you mean gains"),
        ("max_miss", "alpha", ", line 8: .*did you mean max_miss"),
        ("1e-12", "", ", line 4: noise_power is empty"),
        ("1E-13", "loud", r", line 7: gains\[1\]\[1\] is 'loud'"),
        ("1E-13", "-1", r", line 7: gains\[1\]\[1\] is -1"),
        ("10%", "[0.1, 0.1, 0.1]", ", line 8: max_miss"),
        ("model: Paper", "version: 2", ", line 2: version is 2"),
        ('samples: "1_000"', "", ": it has no samples"),
    ],
)
def test_a_mistake_is_named_with_file_line_and_key(tmp_path, old, new, words):
    (path := tmp_path / "p.yaml").write_text(TEXT.replace(old, new), "utf-8")
    with pytest.raises(SscdError, match=rf"p\.yaml{words}"):
        arguments = load_problem(path)
        with problem_errors(path):
            Problem(**arguments)
