import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from scipy import special

from sscd_fusion.optimiser.methods import optimize
from sscd_fusion.optimiser.problem import Problem
from sscd_fusion.rule.detection import Detection
from sscd_fusion.rule.live import GUARD_MARGIN, RuleCache, design_rule
from support.optimiser import binomial_slack

TRIALS = 200_000


def rule_for(effective_samples, snr, single_node_snr, **detection):
    effective_samples, snr, single_node_snr = (
        np.array(x, float) for x in np.broadcast_arrays(effective_samples, snr, single_node_snr)
    )
    return design_rule(effective_samples, snr, single_node_snr, Detection(**detection))


def busy_share(rule, levels):
    by_sum = np.einsum("tnk,nk->tk", levels, rule.weights) > rule.thresholds
    return (by_sum | (levels > rule.guards).any(axis=1)).mean(axis=0)


def lone_miss(rule, effective_samples, snr):
    return special.gammainc(effective_samples, effective_samples * rule.guards / (1 + snr))


def shadowed(seed, nodes, subbands, strongest):
    snr = np.random.default_rng(seed).lognormal(0, 1.4, (nodes, subbands))
    return snr * strongest / snr.max(axis=0)


@pytest.mark.parametrize(
    ("nodes", "shape", "single_node_snr", "error"),
    [
        (1, 30, 0.7, 0.01),
        (2, 256, 0.18, 0.03),
        (4, 16, 0.9, 0.03),
        (8, 1e6, 0.003, 0.03),
        (3, 2, 6, 0.1),
    ],
)
def test_the_stated_rates_are_those_of_sum_and_guards_together(
    nodes, shape, single_node_snr, error
):
    falls = np.array([0.7, 0.3, 0.02, np.nan])
    snr = single_node_snr * falls ** np.arange(nodes)[:, None] + 0 * falls
    effective_samples = np.full(snr.shape, shape) * np.linspace(1, 1.5, nodes)[:, None]
    levels = (
        np.random.default_rng(nodes).standard_gamma(effective_samples, (TRIALS, nodes, 4))
        / effective_samples
    )
    # Where nothing is learned, the worst case is that only the node with fewest samples hears it.
    heard = np.where(np.isnan(snr), single_node_snr * (np.arange(nodes) == 0)[:, None], snr)
    for detection in ({"false_alarm": 0.01}, {"interference_budget": 0.3}):
        rule = rule_for(effective_samples, snr, single_node_snr, **detection)
        miss = 1 - busy_share(rule, levels * (1 + heard))
        for stated, measured in (
            (rule.p_false_alarm, busy_share(rule, levels)),
            (rule.p_miss, miss),
        ):
            slack = error * stated + binomial_slack(stated, TRIALS)
            assert (np.abs(measured - stated) <= slack).all(), (measured, stated)


def test_guards_alone_make_exactly_the_fixed_rate():
    effective_samples = np.array([[1.0, 50, 0], [7, 2000, 0], [300, 0, 0], [1e7, 9, 40]])
    rule = rule_for(effective_samples, np.nan, 0.1, false_alarm=(1e-3, 1e-6, 0.2))
    fires = special.gammaincc(
        np.maximum(effective_samples, 1), np.maximum(effective_samples, 1) * rule.guards
    )
    assert 1 - (1 - fires).prod(axis=0) == pytest.approx([1e-3, 1e-6, 0.2], rel=0.003)
    assert np.isinf(rule.thresholds).all() and not rule.weights.any()


def test_guards_take_no_more_than_half_of_a_fixed_rate_beside_a_sum():
    rule = rule_for(500, shadowed(0, 4, 8, 0.2), 0.2, false_alarm=0.001)
    assert special.gammaincc(500, 500 * rule.guards).sum(axis=0).max() < 0.000505
    assert rule.weights.sum(axis=0) == pytest.approx(1)


def test_every_node_keeps_its_promise_to_a_lone_primary():
    effective_samples = np.random.default_rng(1).uniform(300, 600, (4, 12))
    snr = shadowed(1, 4, 12, 0.2)
    snr[:, ::2] = np.nan
    cost = np.linspace(0.5, 4, 12)
    rule = rule_for(effective_samples, snr, 0.2, interference_budget=0.8, cost=tuple(cost))
    guarded = 0.2 * np.where(np.isnan(snr), 1, GUARD_MARGIN)
    assert (lone_miss(rule, effective_samples, guarded) <= 1.003 * rule.guard_miss).all()
    assert (rule.p_miss <= rule.guard_miss).all() and rule.guard_miss.max() <= 0.1 + 1e-12
    assert cost @ rule.guard_miss == pytest.approx(0.8) and cost @ rule.p_miss <= 0.8
    assert not rule.miss_limit_waived.any() and not rule.over_false_alarm.any()


@pytest.mark.parametrize("seed", range(4))
def test_known_gains_give_within_one_per_cent_of_the_optimum(seed):
    random = np.random.default_rng(seed)
    snr, rate, cost = shadowed(seed, 4, 32, 0.178), *random.uniform(0.3, 5, (2, 32))
    budget = (0.02, 0.04, 0.06, 0.2)[seed] * cost.sum()
    limits = {"rate": tuple(rate), "cost": tuple(cost), "interference_budget": budget}
    rule = rule_for(256, snr, 0.178, **limits)
    best = optimize(Problem(gains=snr, samples=256, **limits))
    assert 0.99 < rate @ (1 - rule.p_false_alarm) / best.throughput < 1.001
    assert cost @ rule.p_miss <= budget


def test_one_node_has_one_threshold_whether_learned_or_not():
    for detection in ({"false_alarm": 0.01}, {"interference_budget": 0.1}):
        rule = rule_for(400, [[0.2, np.nan]], 0.2, **detection)
        lowest = np.minimum(rule.thresholds, rule.guards[0])
        assert lowest[0] == pytest.approx(lowest[1], rel=1e-3)
        assert rule.p_false_alarm == pytest.approx(special.gammaincc(400, 400 * lowest), rel=0.01)
        assert rule.p_miss == pytest.approx(special.gammainc(400, 400 * lowest / 1.2), rel=0.01)


def test_a_poor_node_is_exposed_and_does_not_wreck_the_subband():
    effective_samples = np.array([[2000.0], [2000], [10]])
    for snr in (np.nan, 0.1):
        rule = rule_for(effective_samples, snr, 0.1)
        assert rule.miss_limit_waived[:, 0].tolist() == [False, False, True]
        assert rule.p_false_alarm[0] < 0.01 and rule.p_miss[0] <= 0.1
        assert lone_miss(rule, effective_samples, 10)[2, 0] < 0.001


def test_max_miss_is_kept_where_max_false_alarm_cannot_be():
    rule = rule_for([[30, 3000]] * 2, np.nan, 0.1)
    assert rule.over_false_alarm.tolist() == [True, False] and not rule.miss_limit_waived.any()
    assert lone_miss(rule, np.array([30, 3000]), 0.1)[:, 0] == pytest.approx(0.1, rel=0.003)


def test_max_false_alarm_is_kept_while_the_budget_allows_and_then_gives_way():
    limits = {"rate": (1e-3, 1, 1), "max_false_alarm": 0.2}
    kept = rule_for([[1000] * 3] * 2, np.nan, 0.1, interference_budget=0.15, **limits)
    assert 0.19 < kept.p_false_alarm[0] <= 0.2 and not kept.over_false_alarm.any()
    broken = rule_for([[1000] * 3] * 2, np.nan, 0.1, interference_budget=0.01, **limits)
    assert broken.guard_miss.sum() <= 0.01
    assert broken.over_false_alarm.all()


def test_covered_subbands_get_their_share_of_the_budget():
    rule = rule_for([[900, 0, 900]], np.nan, 0.1, interference_budget=0.2, cost=(1, 6, 1))
    assert rule.p_miss[[0, 2]] == pytest.approx(0.025)
    assert np.isnan([rule.p_miss[1], rule.p_false_alarm[1]]).all() and np.isinf(rule.guards[0, 1])


def test_negligible_false_alarms_are_spent_on_fewer_misses():
    rule = rule_for(20_000, [[0.1, np.nan]] * 3, 0.1)
    assert rule.p_false_alarm == pytest.approx(1e-5, rel=0.2)
    assert rule.p_miss.max() < 1e-12


@pytest.mark.filterwarnings("error")
def test_any_input_gives_a_rule_that_keeps_the_misses():
    random = np.random.default_rng(2)
    for _ in range(400):
        size = random.integers(1, 7), random.integers(1, 6)
        effective_samples = 10 ** random.uniform(0, random.choice([1, 3, 7]), size) * (
            random.random(size) > 0.2
        )
        snr = 10 ** random.uniform(-5, random.choice([-1, 6]), size) * (random.random(size) > 0.3)
        snr[:, random.random(size[1]) < 0.3] = np.nan
        single_node_snr = 10 ** random.uniform(-4, 3) * (random.random(size) > 0.05)
        rate, cost = random.uniform(0, 5, (2, size[1])) * (random.random((2, size[1])) > 0.2)
        detection = Detection(
            max_miss=random.choice([1e-9, 0.1, 0.9]),
            max_false_alarm=random.choice([1e-9, 0.01, 0.5, 1]),
            interference_budget=random.choice([None, 1e-7, 0.02, 0.3]),
            rate=tuple(rate),
            cost=tuple(cost),
        )
        if fixed := random.random() < 0.3:
            detection = replace(detection, false_alarm=random.choice([1e-12, 1e-3, 0.5, 0.99]))
        rule = design_rule(effective_samples, snr, single_node_snr, detection)
        covered = effective_samples.any(axis=0)
        stated = np.array([rule.p_false_alarm, rule.p_miss])
        assert ((stated >= 0) & (stated <= 1) == covered).all()
        assert (np.isfinite(rule.guards) == (effective_samples > 0)).all() and (
            rule.thresholds > 0
        ).all()
        assert (rule.weights >= 0).all() and not rule.weights[effective_samples == 0].any()
        if not fixed:
            assert (rule.p_miss[covered] <= detection.max_miss * (1 + 1e-9)).all()
            assert np.nansum(cost * rule.p_miss) <= (detection.interference_budget or np.inf)


def test_the_live_rule_loads_no_solver():
    script = "import sys, sscd_fusion.rule.live; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert "scipy.special" in loaded
    assert not {"scipy.stats", "scipy.optimize", "cvxpy"} & set(loaded)


def test_a_long_sweep_designs_each_hop_once():
    cache, subbands = RuleCache(Detection(false_alarm=0.001)), 16_384
    unlearned, weak = np.full((1, subbands), np.nan), np.full((1, subbands), 0.1)

    def sweep():
        hops = np.arange(subbands)[None] // 32
        return [
            cache.get(("a",), 500.0 * (hops == hop), unlearned, weak, np.ones(subbands))
            for hop in range(512)
        ]

    assert all(first is second for first, second in zip(sweep(), sweep(), strict=True))
