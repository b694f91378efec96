"""Error rates and optima worked out with none of the optimiser's own code."""

import numpy as np
from scipy import optimize, special

from sscd_fusion.optimiser.problem import Problem


def gamma_sum_tail(scales, effective_samples, level):
    """P(sum of scales * Gamma(effective_samples) > level) by column, from Gil-Pelaez's inversion.

    Good to about 1e-12 for effective_samples of 16 or more.
    """
    spread = np.sqrt((effective_samples * scales**2).sum(axis=0))
    level = (scales * effective_samples).sum(axis=0) + np.clip(
        level - (scales * effective_samples).sum(axis=0), -14 * spread, 14 * spread
    )
    halves = np.arange(160)[:, None] + 0.5
    t = halves * 2 * np.pi / (36 * spread)
    log_cf = -(effective_samples * np.log(1 - 1j * t[:, None] * scales)).sum(axis=1)
    return 0.5 + (np.exp(log_cf - 1j * t * level).imag / halves).sum(axis=0) / np.pi


def exceeds(problem, weights, thresholds, gains):
    samples, noise = problem.samples, problem.noise_power
    if problem.model == "iq":
        return gamma_sum_tail(weights * (noise + gains), samples, thresholds)
    mean = (samples * weights * (noise + gains)).sum(axis=0)
    variance = (2 * samples * noise * weights**2 * (noise + 2 * gains)).sum(axis=0)
    return special.ndtr((mean - thresholds) / np.sqrt(variance))


def rates(problem, weights, thresholds):
    """False alarms and misses of a weighted sum."""
    false_alarm, found = (exceeds(problem, weights, thresholds, g) for g in (0, problem.gains))
    return false_alarm, 1 - found


def random_problem(seed, model, max_false_alarm=0.5, deflection=(3.0, 4.5)):
    """Unequal noise and samples, and holes in the cover. The budget binds."""
    random = np.random.default_rng(seed)
    shape = random.integers(2, 4), random.integers(2, 5)
    samples = random.integers(16, 400, shape) * (random.random(shape) > 0.15)
    samples[0] = random.integers(16, 400, shape[1])
    noise = 10 ** random.uniform(-1, 1, shape)
    snr = random.lognormal(0, 0.5, shape)
    scale = random.uniform(*deflection, shape[1]) * (1.4 if model == "paper" else 1)
    snr *= scale / np.sqrt((samples * snr**2).sum(axis=0))
    cost, max_miss = random.uniform(0.3, 6, shape[1]), random.uniform(0.08, 0.3, shape[1])
    return Problem(
        model=model,
        gains=snr * noise,
        samples=samples,
        noise_power=noise,
        rate=random.uniform(10, 1000, shape[1]),
        cost=cost,
        max_miss=max_miss,
        max_false_alarm=max_false_alarm,
        interference_budget=random.uniform(0.15, 0.5) * cost @ max_miss,
    )


def slsqp_throughput(problem, starts, seed):
    """The best feasible throughput that a general solver finds from random starts."""
    random = np.random.default_rng(seed)
    nodes, subbands = problem.gains.shape
    known = {}

    def rates_at(x):
        if (key := x.tobytes()) not in known:
            shares = x[subbands:].reshape(nodes, subbands) * problem.covers
            shares = shares / np.sqrt((problem.samples * shares**2).sum(axis=0))
            thresholds = (problem.samples * shares).sum(axis=0) + x[:subbands]
            known[key] = rates(problem, shares / problem.noise_power, thresholds)
        return known[key]

    def room(x):
        false_alarm, miss = rates_at(x)
        spent = problem.cost @ miss / problem.interference_budget
        return 1 - np.r_[spent, miss / problem.max_miss, false_alarm / problem.max_false_alarm]

    def lost(x):
        return problem.rate @ rates_at(x)[0] / problem.rate.sum()

    found = [
        optimize.minimize(
            lost,
            np.r_[random.uniform(0, 2, subbands), random.uniform(0.2, 1, nodes * subbands)],
            method="SLSQP",
            bounds=[(-9, 9)] * subbands + [(1e-6, 1)] * (nodes * subbands),
            constraints={"type": "ineq", "fun": room},
            options={"ftol": 1e-9, "maxiter": 100},
        ).x
        for _ in range(starts)
    ]
    return problem.rate.sum() * (1 - min(lost(x) for x in found if room(x).min() > -1e-6))


def binomial_slack(rate, trials):
    """Four standard errors of a measured rate."""
    return 4 * np.sqrt(rate * (1 - rate) / trials)
