"""Drives the detector with energies drawn from the gamma law, far faster than IQ would."""

import numpy as np

from sscd_common.plan import Plan
from sscd_common.report import Baseline, Report, Tuning
from sscd_fusion.detector import Detector

TUNING = Tuning(1e6, 100e6)


def plan_of(subbands, slot_s=0.1):
    return Plan.uniform(99.6e6, 100.4e6, subbands, slot_s)


def ideal_baseline(floor):
    zeros = np.zeros(len(floor))
    return Baseline(np.asarray(floor, float), zeros, zeros + 1e-6, 0.0)


def report_of(slot, energies, samples, **fields):
    """With very fine bins, so that nothing leaks."""
    fields = {"tuning": TUNING, "first": 0, "bin_hz": 1e-3} | fields
    return Report(slot=slot, energies=energies, samples=np.full(len(energies), samples), **fields)


def draw(rng, means, samples):
    """Energies of Gaussian noise and signal with the given mean powers."""
    return means * rng.gamma(samples, 1 / samples, np.shape(means))


def decide_all(detection, energies, samples, baselines=None, slot_s=0.1):
    """`energies` is (slots, nodes, subbands). Yields each slot's decision."""
    detector = Detector(plan_of(np.shape(energies)[2], slot_s), detection)
    for slot, rows in enumerate(energies):
        reports = {
            f"node{n}": report_of(slot, row, samples, baseline=baselines and baselines[n])
            for n, row in enumerate(rows)
        }
        yield detector.decide(slot, 0, reports)


def states_of(*arguments, **options):
    return np.array([decision.state for decision in decide_all(*arguments, **options)])
