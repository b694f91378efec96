"""Decisions made by hand, with the noise and the jitter of real ones."""

from dataclasses import replace
from itertools import count, islice

import numpy as np

from sscd_common.plan import Plan
from sscd_fusion.centre.decision import BUSY, FREE, TESTS, UNKNOWN, Decision, NodeHealth
from sscd_fusion.history import History, HistoryWriter
from sscd_fusion.settings import HistorySettings

START_NS = 1_767_607_200_000_000_000  # 2026-01-05 10:00:00 UTC
PLAN = Plan.uniform(433e6, 433.8e6, 8, 0.1)


def decision(pattern, slot=0, *, plan=PLAN, start_ns=START_NS, nodes=("roof", "lab"), **changes):
    """One character for each subband: `#` busy at 10 dB, `.` free, `?` unknown."""
    state = np.array([{"#": BUSY, ".": FREE, "?": UNKNOWN}[c] for c in pattern], np.int8)
    known = np.where(state == UNKNOWN, np.nan, 1.0)
    level = np.where(state == BUSY, 11.0, 1.01) * known
    rows = np.ones((len(nodes), 1))
    fields = {
        "plan": plan,
        "slot": slot,
        "time_ns": start_ns + slot * plan.slot_ns,
        "nodes": tuple(nodes),
        "state": state,
        "level": level,
        "threshold": 1.1 * known,
        "p_false_alarm": 0.001 * known,
        "p_miss": 0.05 * known,
        "node_levels": rows * level,
        "weights": rows * (state != UNKNOWN) / max(1, len(nodes)),
        "guards": rows * 1.2 * known,
        "throughput": 7.5,
        "max_throughput": 8.0,
        "interference": 0.4,
        "interference_budget": 1.2,
        "health": tuple(NodeHealth(name) for name in nodes),
    }
    return Decision(**fields | changes)


def knowing(d, weakest_db=-6.4, steady_db=-5.2, floor="other tunings", test="energy"):
    """The same, with what a decision states since the first release."""
    known = d.state != UNKNOWN
    return replace(
        d,
        weakest_snr_db=np.where(known, weakest_db, np.nan),
        steady_snr_db=np.where(known, steady_db, np.nan),
        test=(known * TESTS.index(test)).astype(np.int8),
        health=tuple(replace(node, floor=floor) for node in d.health),
    )


def noisy(plan, nodes, slots=None, *, seed=0, start_ns=START_NS, samples=1000):
    """Gamma noise, primaries that come and go, and a design that moves every few slots."""
    rng = np.random.default_rng(seed)
    shape = (len(nodes), len(plan))
    gains = 10 ** rng.uniform(-1, 2, len(plan)) * rng.exponential(size=shape)
    duty = rng.choice([0, 0, 0, 0.1, 0.4, 0.9], len(plan))
    on = rng.random(len(plan)) < duty
    trust = rng.uniform(0.2, 1, shape)
    for slot in islice(count(), slots):
        if slot % 3 == 0:
            weights = trust * rng.normal(1, 0.02, shape)
            weights /= weights.sum(axis=0)
            spread = np.sqrt((weights**2).sum(axis=0) / samples)
            threshold = 1 + 3.1 * spread * rng.normal(1, 0.02, len(plan))
            guards = 1 + 5 / np.sqrt(samples) * rng.normal(1, 0.02, shape)
            p_false_alarm, p_miss = [[0.001], [0.05]] * rng.lognormal(0, 0.1, (2, len(plan)))
        on = np.where(rng.random(len(plan)) < 0.05, rng.random(len(plan)) < duty, on)
        node_levels = (1 + gains * on) * rng.gamma(samples, 1 / samples, shape)
        level = (weights * node_levels).sum(axis=0)
        yield Decision(
            plan=plan,
            slot=slot,
            time_ns=start_ns + slot * plan.slot_ns,
            nodes=tuple(nodes),
            state=(level > threshold).astype(np.int8),
            level=level,
            threshold=threshold,
            p_false_alarm=p_false_alarm,
            p_miss=p_miss,
            node_levels=node_levels,
            weights=weights,
            guards=guards,
            throughput=float((1 - p_false_alarm).sum()),
            max_throughput=float(len(plan)),
            interference=float(p_miss.sum()),
            interference_budget=0.06 * len(plan),
            health=tuple(NodeHealth(name) for name in nodes),
        )


def swept(decisions, hops):
    """The same, as seen by nodes that visit one of `hops` equal parts of the band in each slot."""
    blanks = {"state": UNKNOWN, "test": 0}
    for d in decisions:
        seen = np.arange(len(d.plan)) * hops // len(d.plan) == d.slot % hops
        arrays = {
            name: np.where(seen, value, blanks.get(name, np.nan)).astype(value.dtype)
            for name, value in vars(d).items()
            if isinstance(value, np.ndarray)
        }
        yield replace(d, **arrays)


def write_history(path, decisions, **limits):
    with HistoryWriter(HistorySettings(path, **limits), live=False) as writer:
        for d in decisions:
            writer.write(d)
    return path


def read_history(path):
    with History(path) as history:
        return [
            block.decision(index)
            for run in history.runs()
            for block, part in history.blocks(run, run.start_ns, run.stop_ns)
            for index in range(part.start, part.stop)
        ]
