import numpy as np
import pytest
from scipy import special

from sscd_fusion.stats.gamma import gamma_quantile, gamma_tail
from sscd_fusion.stats.normal import rough_tail, tail_of, z_score_of
from sscd_fusion.stats.saddlepoint import GammaSum
from support.optimiser import gamma_sum_tail

SHAPES = np.geomspace(0.5, 1e5, 150)[:, None]
SMALL = np.r_[np.geomspace(1e-9, 0.4, 40), 0.5]


def test_the_fast_gamma_quantile_holds_both_tails():
    upper = special.gammaincc(SHAPES, SHAPES * gamma_quantile(SHAPES, SMALL))
    lower = special.gammainc(SHAPES, SHAPES * gamma_quantile(SHAPES, 1 - SMALL))
    assert np.abs(np.array([upper, lower]) / SMALL - 1).max() < 0.003


def test_the_fast_gamma_tail_holds_both_tails():
    upper = gamma_tail(SHAPES, special.gammainccinv(SHAPES, SMALL) / SHAPES)
    lower = 1 - gamma_tail(SHAPES, special.gammaincinv(SHAPES, SMALL) / SHAPES)
    assert np.abs(np.array([upper, lower]) / SMALL - 1).max() < 0.003


@pytest.mark.parametrize("samples", [1.0, 50.0, 1e7])
def test_gamma_functions_take_plain_numbers_and_the_ends_of_their_range(samples):
    assert gamma_tail(samples, 1.0) == pytest.approx(special.gammaincc(samples, samples), rel=1e-3)
    assert gamma_tail(samples, gamma_quantile(samples, 1e-3)) == pytest.approx(1e-3, rel=1e-3)
    assert gamma_tail(samples, np.array([0, np.inf])).tolist() == [1, 0]
    assert gamma_quantile(samples, np.array([1.0, 0.0])).tolist() == [0, np.inf]


def test_the_rough_normal_tail():
    z_scores = np.linspace(-10, 10, 401)
    assert rough_tail(z_scores.astype(np.float32)) == pytest.approx(tail_of(z_scores), 0.003, 0)


@pytest.mark.parametrize("samples", [16, 10_000])
@pytest.mark.parametrize("tail", [1e-6, 1e-3, 0.3, 0.5, 0.9, 1 - 1e-6])
def test_weighted_sums_match_the_inverted_characteristic_function(samples, tail):
    random = np.random.default_rng(samples)
    scales = random.lognormal(0, 1.5, (4, 60))
    effective_samples = samples * random.choice([1.0, 1, 3, 50], (4, 60))
    law = GammaSum(scales, effective_samples)
    level = law.level(np.full(60, z_score_of(tail)))
    error = (gamma_sum_tail(scales, effective_samples, level) - tail) / min(tail, 1 - tail)
    assert np.abs(error).max() < 0.005
    assert law.z_score(level) == pytest.approx(float(z_score_of(tail)), abs=1e-5)


@pytest.mark.parametrize("tail", [1e-6, 0.01, 0.5, 0.99])
def test_one_sample_is_within_a_few_per_cent(tail):
    level = GammaSum(np.ones((1, 1)), np.ones((1, 1))).level(z_score_of(np.array([tail])))
    assert abs(np.exp(-level[0]) - tail) < 0.05 * min(tail, 1 - tail)
