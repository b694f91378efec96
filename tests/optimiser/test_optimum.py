from contextlib import suppress
from dataclasses import replace

import numpy as np
import pytest
from scipy import optimize as scipy_optimize

from sscd.simulation.example import paper_example
from sscd_fusion.optimiser.methods import methods_for, optimize
from sscd_fusion.optimiser.problem import Infeasible, Problem
from support.optimiser import random_problem, rates, slsqp_throughput

MODELS = ("paper", "iq")

# By SLSQP from 12 starts: P1, P2's bound, P2's design, equal weights, and each node alone.
REFERENCE = {
    0.8: (2603.63, 2555.34, 2602.37, 2504.51, 2235.34, 1475.56),
    1.0: (2894.96, 2849.38, 2893.05, 2840.48, 2339.77, 1601.03),
    1.2: (3034.01, 2986.29, 3032.90, 2983.86, 2418.34, 1667.58),
    1.6: (3154.48, 3104.51, 3153.37, 3105.32, 2505.43, 1742.76),
    2.0: (3171.47, 3121.56, 3170.36, 3122.35, 2537.96, 1772.39),
}


@pytest.mark.parametrize("budget", REFERENCE)
def test_the_papers_example_gives_the_reference_values(budget):
    problem = replace(paper_example(), interference_budget=budget)
    convex, lifted = optimize(problem, "convex"), replace(problem, max_false_alarm=1)
    found = (
        optimize(problem).throughput,
        convex.lower_bound,
        convex.throughput,
        optimize(problem, "equal").throughput,
        optimize(lifted, "node:0").throughput,
        optimize(lifted, "node:1").throughput,
    )
    assert found == pytest.approx(REFERENCE[budget], rel=1e-4)


@pytest.mark.parametrize("method", ["exact", "convex"])
def test_the_papers_example_is_infeasible_below_0_7344(method):
    with pytest.raises(Infeasible, match=r"interference_budget 0.7343 .* 0\.7344") as caught:
        optimize(replace(paper_example(), interference_budget=0.7343), method)
    assert (caught.value.key, caught.value.nearest) == ("interference_budget", 0.7344)
    design = optimize(replace(paper_example(), interference_budget=0.7344), method)
    assert design.interference <= 0.7344


def assert_within_limits(problem, design):
    assert design.interference <= problem.interference_budget
    assert (design.p_miss <= problem.max_miss).all()
    assert (design.p_false_alarm <= problem.max_false_alarm).all()
    assert design.throughput == pytest.approx(problem.rate @ (1 - design.p_false_alarm))
    assert design.interference == pytest.approx(problem.cost @ design.p_miss)
    assert (design.weights >= 0).all() and not design.weights[~problem.covers].any()
    if design.node_thresholds is None:
        heard = design.weights.any(axis=0)
        weights = np.where(heard, design.weights, 1)
        true = np.array(rates(problem, weights, design.thresholds))[:, heard]
        stated = np.array([design.p_false_alarm, design.p_miss])[:, heard]
        assert true == pytest.approx(stated, rel=2e-3 if problem.model == "iq" else 1e-6, abs=1e-9)


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("seed", range(8))
def test_every_method_keeps_its_limits_and_none_beats_exact(model, seed):
    problem = random_problem(seed, model)
    best = optimize(problem)
    assert 0 <= best.upper_bound / best.throughput - 1 < 1e-6
    feasible = 0
    for method in methods_for(problem):
        with suppress(Infeasible):
            design = optimize(problem, method)
            assert_within_limits(problem, design)
            assert design.throughput <= best.throughput * (1 + 1e-6)
            assert design.upper_bound == best.upper_bound
            feasible += 1
    assert feasible >= 3


@pytest.mark.parametrize(("model", "seeds"), [("paper", range(12)), ("iq", range(3))])
def test_slsqp_finds_the_same_optimum(model, seeds):
    for seed in seeds:
        problem = random_problem(seed, model)
        found = slsqp_throughput(problem, starts=3, seed=seed)
        assert optimize(problem).throughput == pytest.approx(found, rel=1e-4)


@pytest.mark.parametrize("seed", range(6))
def test_exact_closes_its_gap_where_the_papers_curves_are_concave(seed):
    problem = random_problem(seed, "paper", max_false_alarm=1, deflection=(0.5, 1.5))
    problem = replace(problem, samples=np.minimum(problem.samples, 12))
    design = optimize(problem)
    assert_within_limits(problem, design)
    assert design.upper_bound <= design.throughput * (1 + 1e-5)
    assert slsqp_throughput(problem, starts=4, seed=seed) <= design.throughput * (1 + 1e-4)


@pytest.mark.parametrize("model", MODELS)
def test_extreme_problems_keep_their_limits_and_close_the_gap(model):
    random = np.random.default_rng(1)
    solved = 0
    for _ in range(80):
        shape, samples = (
            (random.integers(1, 6), random.integers(1, 9)),
            10 ** random.uniform(0.4, 9),
        )
        snr = 5 / np.sqrt(samples) * random.lognormal(0, 2, shape) * (random.random(shape) > 0.1)
        rate, cost = random.uniform(0, 5, (2, shape[1])) * (random.random((2, shape[1])) > 0.1)
        max_miss = random.choice([1e-6, 0.1, 0.5, 1])
        problem = Problem(
            model=model,
            gains=snr,
            samples=samples,
            rate=rate,
            cost=cost,
            max_miss=max_miss,
            max_false_alarm=random.choice([1e-6, 0.5, 0.9, 1]),
            interference_budget=shape[1] * max_miss * 10 ** random.uniform(-2, 0.5),
        )
        with suppress(Infeasible):
            design = optimize(problem)
            assert design.interference <= problem.interference_budget
            assert (design.p_miss <= max_miss).all()
            assert (design.p_false_alarm <= problem.max_false_alarm).all()
            assert design.upper_bound <= design.throughput * (1 + 1e-5) + 1e-6
            solved += 1
    assert solved > 40


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("false_alarm", [1e-6, 0.01, 0.6])
def test_no_weights_miss_less_at_a_fixed_false_alarm_rate(model, false_alarm):
    problem = Problem(
        model=model,
        gains=[[0.9], [0.8]],
        noise_power=[1, 4],
        samples=[20, 300],
        false_alarm=false_alarm,
    )
    design = optimize(problem)

    def miss(share):
        weights = np.array([[share], [1 - share]])
        threshold = scipy_optimize.brentq(
            lambda level: rates(problem, weights, level)[0][0] - false_alarm, 0, 2000
        )
        return rates(problem, weights, threshold)[1][0]

    least = scipy_optimize.minimize_scalar(miss, bounds=(0, 1), method="bounded")
    assert design.p_false_alarm[0] == pytest.approx(false_alarm, rel=1e-6)
    assert design.p_miss[0] == pytest.approx(least.fun, rel=1e-3)
    assert design.weights[0, 0] == pytest.approx(least.x, abs=1e-3)


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("method", ["exact", "convex", "equal", "uniform", "or"])
def test_the_unit_of_power_changes_only_the_thresholds(model, method):
    problem = replace(paper_example(), model=model)
    tiny = replace(problem, gains=problem.gains * 1e-12, noise_power=1e-12)
    plain, scaled = optimize(problem, method), optimize(tiny, method)
    assert scaled.p_false_alarm == pytest.approx(plain.p_false_alarm, rel=1e-4)
    assert scaled.p_miss == pytest.approx(plain.p_miss, rel=1e-4)
    energies = np.random.default_rng(0).normal(110, 15, (200, 2, 8))
    assert (scaled.busy(energies * 1e-12) == plain.busy(energies)).all()


def test_uniform_has_the_highest_single_threshold():
    design = optimize(replace(paper_example(), interference_budget=1.0), "uniform")
    assert np.ptp(design.thresholds) < 1e-9 and np.ptp(design.weights) < 1e-12
    assert design.interference == pytest.approx(1.0)


def test_a_loud_primary_is_not_missed_to_save_false_alarms_that_never_happen():
    design = optimize(Problem(gains=[[100.0]], samples=1000))
    assert design.p_false_alarm[0] < 2e-15 and design.p_miss[0] < 1e-15


@pytest.mark.parametrize("method", ["exact", "uniform", "or", "node:0"])
def test_a_subband_that_nobody_covers_is_always_busy_or_refused(method):
    problem = Problem(gains=[[0.4, 0.4, 0.4]], samples=[100, 0, 100], interference_budget=0.1)
    with pytest.raises(Infeasible, match=r"subband 1 .* no samples"):
        optimize(problem, method)
    design = optimize(replace(problem, max_false_alarm=1), method)
    assert design.busy([[50, np.nan, 50]]).tolist() == [False, True, False]
    assert design.p_miss == pytest.approx([0.05, 0, 0.05], rel=1e-3)


def test_convex_finds_a_design_that_gaussian_tails_would_rule_out():
    problem = Problem(gains=[[0.9], [0.6]], samples=16, max_miss=0.004, interference_budget=1)
    design = optimize(problem, "convex")
    assert design.lower_bound is None
    assert_within_limits(problem, design)
