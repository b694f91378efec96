import pickle
import re
from dataclasses import replace

import numpy as np
import pytest

from sscd.simulation.example import paper_example
from sscd_common.errors import SscdError
from sscd_fusion.optimiser.methods import optimize
from sscd_fusion.optimiser.problem import Infeasible, Problem

GOOD = {"gains": [[0.3, 0.5, 0.4], [0.2, 0.1, 0.6]], "samples": 100}


@pytest.mark.parametrize(
    ("key", "value", "cause"),
    [
        ("gains", [0.3, 0.5], "a row for each node"),
        ("gains", [[0.3, 0.5], [0.2]], "different lengths"),
        ("gains", [[]], "a row for each node"),
        ("gains", [[0.3, -10]], "gains[0][1] is -10"),
        ("gains", [[np.nan]], "finite"),
        ("gains", [[1j]], "not a real number"),
        ("gains", [[1e13]], "same units"),
        ("samples", 0.5, "1 or more"),
        ("samples", -1, "0 or more"),
        ("samples", [1, 2, 3, 4], "2 nodes by 3 subbands"),
        ("samples", True, "not a real number"),
        ("noise_power", 0, "above 0"),
        ("noise_power", np.inf, "finite"),
        ("noise_power", np.ones((3, 2)), "3 by 2"),
        ("rate", [1, 2], "3 subbands"),
        ("rate", "fast", "not a real number"),
        ("cost", [1, -2, 3], "cost[1] is -2"),
        ("max_miss", 0, "probability"),
        ("max_miss", 10, "probability"),
        ("max_false_alarm", [0.1, 0.2, 1.5], "probability"),
        ("false_alarm", 1, "below 1"),
        ("interference_budget", -1, "above 0"),
        ("interference_budget", [1, 2, 3], "one number"),
        ("model", "real", "paper or iq"),
    ],
)
def test_a_bad_value_names_its_key(key, value, cause):
    with pytest.raises(SscdError, match=f"^{key}") as caught:
        Problem(**GOOD | {key: value})
    assert cause in str(caught.value)


def test_a_list_is_for_nodes_or_subbands_by_its_length_and_never_by_a_guess():
    assert Problem(**GOOD, noise_power=[1, 2]).noise_power.tolist() == [[1, 1, 1], [2, 2, 2]]
    assert Problem(**GOOD, noise_power=[1, 2, 3]).noise_power.tolist() == [[1, 2, 3]] * 2
    square = {"gains": np.ones((2, 2)), "samples": 10}
    with pytest.raises(SscdError, match="for the nodes or for the subbands"):
        Problem(**square, noise_power=[1, 2])
    assert Problem(**square, noise_power=[[1], [2]]).noise_power.tolist() == [[1, 1], [2, 2]]


def test_a_problem_keeps_its_own_copy():
    gains = np.ones((1, 2))
    problem = Problem(gains=gains, samples=10)
    gains[:] = -1
    assert problem.gains.min() == 1 and not problem.gains.flags.writeable


@pytest.mark.parametrize("model", ["paper", "iq"])
@pytest.mark.parametrize("method", ["exact", "equal", "uniform", "majority", "node:1"])
def test_each_value_that_an_infeasible_problem_offers_works_and_is_the_nearest(model, method):
    problem = replace(paper_example(), model=model, max_miss=0.02, max_false_alarm=0.1)
    problem = replace(problem, interference_budget=0.3)
    with pytest.raises(Infeasible, match=r"subband \d") as caught:
        optimize(problem, method)
    offers = str(caught.value).split("the nearest that work are ")[1].split(", or ")
    assert len(offers) == 2
    for offer in offers:
        changes = {key: float(value) for key, value in re.findall(r"(\w+) (\d[\d.e-]*)", offer)}
        assert optimize(replace(problem, **changes), method).throughput > 0
        for key, value in changes.items():
            with pytest.raises(Infeasible):
                optimize(replace(problem, **changes | {key: 0.998 * value}), method)


def test_the_subband_at_fault_is_named_and_the_error_can_cross_processes():
    with pytest.raises(Infeasible, match="subband 1 ") as caught:
        optimize(Problem(gains=[[0.5, 0, 0.5]], samples=100))
    error = pickle.loads(pickle.dumps(caught.value))
    assert (error.key, error.subband) == ("max_false_alarm", 1)
    assert error.nearest == pytest.approx(0.9, abs=2e-4)


@pytest.mark.parametrize("key", ["max_miss", "max_false_alarm", "false_alarm"])
def test_convex_refuses_what_the_papers_programme_cannot_state(key):
    with pytest.raises(SscdError, match=f"^{key} .* exact"):
        optimize(Problem(**GOOD, **{key: 0.6}), "convex")


@pytest.mark.parametrize("method", ["best", "node:2", "node:-1"])
def test_an_unknown_method_lists_those_there_are(method):
    with pytest.raises(SscdError, match=r"exact, convex.* from 0 to 1"):
        optimize(Problem(**GOOD), method)


@pytest.mark.parametrize("energies", [np.ones((3, 2)), np.full((2, 3), np.nan)])
def test_a_design_does_not_call_bad_energies_free(energies):
    with pytest.raises(SscdError, match="energies"):
        optimize(Problem(**GOOD)).busy(energies)
