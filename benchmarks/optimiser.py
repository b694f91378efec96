"""Times `exact` beside `convex` on the same problems, then the live rule and its guards' cost.

Run `python benchmarks/optimiser.py`. Times are the least CPU time of several runs.
"""

import time
from functools import partial

import numpy as np

from sscd_fusion.optimiser.methods import optimize
from sscd_fusion.optimiser.problem import Problem
from sscd_fusion.rule.detection import Detection
from sscd_fusion.rule.live import design_rule

SIZES = ((2, 8), (4, 64), (16, 128), (2, 1024), (16, 1024))
EXACT_ONLY_SIZES = ((160, 1024), (16, 10240))


def timed(work, runs):
    times_ms = []
    for _ in range(runs):
        start = time.process_time()
        result = work()
        times_ms.append(1e3 * (time.process_time() - start))
    return min(times_ms), result


def random_problem(model, nodes, subbands):
    """The paper's ranges, with gains scaled so that the nodes together hear as well as its two."""
    random = np.random.default_rng(0)
    cost = random.uniform(0.4, 6, subbands)
    return Problem(
        model=model,
        samples=100,
        gains=random.uniform(0.15, 0.5, (nodes, subbands)) * np.sqrt(2 / nodes),
        rate=random.uniform(15, 1000, subbands),
        cost=cost,
        interference_budget=0.05 * cost.sum(),
    )


def compare(model):
    print(f"\nmodel {model}")
    print("nodes subbands  exact ms  us a cell  its gap  convex ms  times slower  convex short by")
    for nodes, subbands in SIZES + EXACT_ONLY_SIZES:
        problem = random_problem(model, nodes, subbands)
        exact_ms, exact = timed(partial(optimize, problem), 10)
        line = (
            f"{nodes:5} {subbands:8} {exact_ms:9.1f} {1e3 * exact_ms / (nodes * subbands):10.2f}"
            f" {exact.upper_bound / exact.throughput - 1:8.0e}"
        )
        if (nodes, subbands) in SIZES:
            convex_ms, convex = timed(partial(optimize, problem, "convex"), 2)
            short = 1 - convex.throughput / exact.throughput
            line += f" {convex_ms:10.0f} {convex_ms / exact_ms:13.0f} {short:16.3%}"
        print(line, flush=True)


def live():
    print("\nthe live rule, ms")
    print("nodes subbands  fixed, not learned  fixed, learned  joint, not learned  joint, learned")
    random = np.random.default_rng(0)
    for nodes, subbands in ((4, 32), (16, 256), (64, 1024)):
        effective_samples = random.uniform(800, 1200, (nodes, subbands))
        single_node_snr = np.full_like(effective_samples, 0.15)
        gains = random.lognormal(0, 1.4, effective_samples.shape)
        times_ms = [
            timed(partial(design_rule, effective_samples, snr, single_node_snr, detection), 20)[0]
            for detection in (
                Detection(false_alarm=0.001),
                Detection(interference_budget=0.03 * subbands),
            )
            for snr in (
                np.full_like(effective_samples, np.nan),
                single_node_snr * gains / gains.max(axis=0),
            )
        ]
        print("{:5} {:8} {:19.2f} {:15.2f} {:19.2f} {:15.2f}".format(nodes, subbands, *times_ms))


def price_of_guards():
    print("\nthe live rule's share of the exact throughput, with known gains")
    print("nodes samples  strongest dB  mean miss 0.1  mean miss 0.03")
    for nodes, samples, snr_db in ((4, 1000, -10), (4, 256, -7.5), (16, 256, -7.5), (4, 400, -10)):
        random = np.random.default_rng(0)
        gains = random.lognormal(0, 1.4, (nodes, 32))
        single_node_snr = np.full_like(gains, 10 ** (snr_db / 10))
        snr = single_node_snr * gains / gains.max(axis=0)
        shares = []
        for budget in (0.1 * 32, 0.03 * 32):
            best = optimize(Problem(gains=snr, samples=samples, interference_budget=budget))
            detection = Detection(interference_budget=budget)
            rule = design_rule(np.full_like(snr, samples), snr, single_node_snr, detection)
            shares.append((1 - rule.p_false_alarm).sum() / best.throughput)
        print(f"{nodes:5} {samples:7} {snr_db:13} {shares[0]:14.2%} {shares[1]:15.2%}")


if __name__ == "__main__":
    compare("paper")
    compare("iq")
    live()
    price_of_guards()
