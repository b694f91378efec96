import csv
import json
import os
import subprocess
from dataclasses import fields
from pathlib import Path

import numpy as np
import pytest

from sscd.simulation.example import paper_example
from support.commands import command_line, refused, run
from support.optimiser import rates

SMALL = """\
samples: [[60, 60, 60], [90, 0, 90]]
noise_power: 1e-12
gains: [[6e-13, 7e-13, 3e-13], [2e-13, 0, 5e-13]]
max_false_alarm: 0.6
interference_budget: 0.15
"""


@pytest.fixture
def example(tmp_path):
    problem = paper_example()
    values = {f.name: np.asarray(getattr(problem, f.name)).tolist() for f in fields(problem)}
    path = tmp_path / "problem.yaml"
    path.write_text(json.dumps({key: value for key, value in values.items() if value}))
    return path


def test_json_is_one_object_whose_weights_and_thresholds_give_its_rates(example):
    result = run("sscd", "optimize", example, "--json")
    design = json.loads(result.stdout)
    assert list(design) == [
        *("throughput", "upper_bound", "interference"),
        *("weights", "thresholds", "p_false_alarm", "p_miss"),
    ]
    assert design["throughput"] == pytest.approx(3034.01, abs=0.01)
    true = rates(paper_example(), np.array(design["weights"]), np.array(design["thresholds"]))
    assert np.array(true) == pytest.approx(np.array([design["p_false_alarm"], design["p_miss"]]))
    assert "Gaussian approximation" in result.stderr


def test_the_table_shows_convex_with_both_bounds(example):
    lines = run("sscd", "optimize", example, "--method", "convex").stdout.splitlines()
    assert " ".join(lines[0].split()) == "subband false alarm miss threshold weight 0 weight 1"
    totals = {line[:14].strip(): line[14:].split()[0] for line in lines[10:]}
    found = [float(totals[key]) for key in ("lower bound", "throughput", "upper bound")]
    assert found == pytest.approx([2986.29, 3032.90, 3034.01], rel=1e-4)


def test_a_vote_at_a_fixed_false_alarm_rate(tmp_path):
    path = tmp_path / "fixed.yaml"
    path.write_text(SMALL + "false_alarm: 1e-3\n")
    design = json.loads(run("sscd", "optimize", path, "--json", "--method", "and").stdout)
    assert design["p_false_alarm"] == pytest.approx([1e-3] * 3)
    assert design["thresholds"] == [1.5, 0.5, 1.5]
    assert np.shape(design["node_thresholds"]) == (2, 3)


def test_an_infeasible_file_gets_its_line_and_what_would_work(tmp_path):
    path = tmp_path / "tight.yaml"
    path.write_text(SMALL.replace("0.15", "1e-9"))
    result = run("sscd", "optimize", path, "--json")
    assert "tight.yaml, line 5: interference_budget 1e-09 is infeasible" in refused(result)
    assert not result.stdout


def test_simulated_points_lie_on_the_predicted_curves(tmp_path):
    path, folder = tmp_path / "small.yaml", tmp_path / "new" / "plots"
    path.write_text(SMALL.replace("0.6", "0.5"))
    result = run("sscd", "simulate", path, "-o", folder, "--trials", 2000)
    assert result.returncode == 0, result.stderr
    tables = {}
    for name, measures in (
        ("throughput", ["throughput", "interference"]),
        ("roc", ["p_detection"]),
        ("detection", ["p_detection"]),
    ):
        assert (folder / f"{name}.png").read_bytes().startswith(b"\x89PNG")
        tables[name] = rows = list(
            csv.DictReader((folder / f"{name}.csv").read_text().splitlines())
        )
        for measure in measures:
            predicted, simulated, error = (
                np.array([float(row[measure + end]) for row in rows])
                for end in ("", "_simulated", "_error")
            )
            scores = (simulated - predicted) / error
            assert np.abs(scores).max() < 5 and 0.6 < scores.std() < 1.3
    assert {row["method"] for row in tables["throughput"]} == {
        *("exact", "convex", "equal", "uniform"),
        *("or", "and", "majority", "node:0", "node:1"),
    }
    assert {row["nodes"] for row in tables["detection"]} == {"1", "2", "4", "8"}


def test_the_built_in_example_goes_to_standard_output(tmp_path):
    result = run("sscd", "simulate", "-o", "-", "--trials", 10, cwd=tmp_path)
    rows = csv.DictReader(result.stdout.splitlines())
    found = {(row["method"], row["interference_budget"]): float(row["throughput"]) for row in rows}
    assert found["exact", "0.8"] == pytest.approx(2603.63, abs=0.01)
    assert found["node:1", "2"] == pytest.approx(1772.39, abs=0.01)
    assert not list(tmp_path.iterdir())


def test_simulate_refuses_a_file_as_its_folder_and_leaves_it(example):
    before = example.read_text()
    assert "--output" in refused(run("sscd", "simulate", "-o", example))
    assert example.read_text() == before


@pytest.mark.parametrize("arguments", ["optimize problem.yaml --json", "keygen a", "--version"])
def test_a_result_that_cannot_be_written_is_an_error(tmp_path, arguments):
    (tmp_path / "problem.yaml").write_text("samples: 100\ngains: [[0.5, 0.6]]\n")
    buffered = {name: value for name, value in os.environ.items() if name != "PYTHONUNBUFFERED"}
    with Path("/dev/full").open("w") as full:
        command = command_line("sscd", *arguments.split())
        result = subprocess.run(
            command, stdout=full, stderr=subprocess.PIPE, text=True, env=buffered, cwd=tmp_path
        )
    assert "No space left" in refused(result)
