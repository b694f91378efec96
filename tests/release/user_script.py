"""A program for the first release, which uses every public name, argument, attribute and method.

It runs in a `Site` whose centre publishes at the endpoint given. Never change it to suit sscd.
"""

import dataclasses
import inspect
import sys
import time
from datetime import UTC, datetime
from pathlib import Path

import numpy as np

from sscd import (
    BUSY,
    FREE,
    UNKNOWN,
    Client,
    Decision,
    Design,
    Infeasible,
    NodeHealth,
    Plan,
    Problem,
    SscdError,
    optimize,
    paper_example,
    replay_recordings,
)


def raised(kind, function, *arguments, **keywords):
    try:
        function(*arguments, **keywords)
    except kind as error:
        return error
    raise AssertionError(f"{function} raised no {kind}")


def build(kind, **values):
    """By keyword and by position, in the order given; every value must read back."""
    for made in (kind(**values), kind(*values.values())):
        for name, value in values.items():
            np.testing.assert_equal(getattr(made, name), value, name)
    return made


def use_plans():
    plan = build(Plan, subbands_hz=((1e6, 2e6), (3e6, 5e6)), slot_s=0.1, names=("a", "b"))
    assert (len(plan), plan.slot_ns) == (2, 100_000_000)
    assert (plan.low_hz.tolist(), plan.high_hz.tolist()) == ([1e6, 3e6], [2e6, 5e6])
    assert plan.width_hz.tolist() == [1e6, 2e6]
    assert plan.within(4e6, 3e6) == plan.within(center_hz=4e6, span_hz=3e6) == range(1, 2)
    even = Plan.uniform(start_hz=1e6, stop_hz=3e6, subbands=2, slot_s=0.1)
    assert {even, Plan.uniform(1e6, 3e6, 2, 0.1)} == {Plan(((1e6, 2e6), (2e6, 3e6)), 0.1)}
    assert even.names == ()
    assert isinstance(raised(SscdError, Plan, ((2e6, 1e6),), 0.1), ValueError)


def use_decisions():
    assert (FREE, BUSY, UNKNOWN) == (0, 1, -1)
    health = build(NodeHealth, name="roof", state="late", calibrated=True, faults=("clipping",))
    assert NodeHealth("roof") == NodeHealth("roof", "alive", False, ())
    required = {
        "plan": Plan.uniform(1e6, 4e6, 3, 0.1),
        "slot": 7,
        "time_ns": 1_767_607_200_500_000_000,
        "nodes": ("roof",),
        "state": np.array([FREE, BUSY, UNKNOWN], np.int8),
        "level": np.array([0.9, 11, np.nan]),
        "threshold": np.array([1.2, 1.3, np.nan]),
        "p_false_alarm": np.array([0.001, 0.002, np.nan]),
        "p_miss": np.array([0.05, 0.06, np.nan]),
        "node_levels": np.array([[0.9, 11, np.nan]]),
        "weights": np.array([[1.0, 1, 0]]),
        "guards": np.array([[2, 3, np.nan]]),
        "throughput": 1.997,
        "max_throughput": 3.0,
        "interference": 0.11,
        "interference_budget": 0.2,
    }
    decision = build(Decision, **required, health=(health,), notices=("A caveat.",))
    assert decision.time == datetime(2026, 1, 5, 10, 0, 0, 500_000, UTC)
    np.testing.assert_allclose(decision.snr_db, [-30, 10, np.nan])
    bare = Decision(*required.values())
    assert bare.health == bare.notices == ()
    assert dataclasses.replace(decision, slot=8).slot == 8


def use_problems():
    values = {  # a Problem takes keywords only
        "gains": [[0.6, 0.9, 0.5], [0.8, 0.4, 1.2]],
        "samples": [[100, 100, 100], [150, 150, 0]],
        "noise_power": [[1, 1, 1], [2, 2, 2]],
        "model": "paper",
        "rate": [600, 500, 400],
        "cost": [2, 1, 3],
        "max_miss": [0.1, 0.05, 0.1],
        "max_false_alarm": [0.4, 0.4, 0.5],
        "interference_budget": 0.2,
        "false_alarm": [0.01, 0.02, 0.03],
    }
    problem = Problem(**values)
    for name, value in values.items():
        np.testing.assert_array_equal(getattr(problem, name), value, name)
    assert problem.covers.tolist() == [[True, True, True], [True, True, False]]
    np.testing.assert_allclose(problem.snr, [[0.6, 0.9, 0.5], [0.4, 0.2, 0]])
    np.testing.assert_allclose(optimize(problem).p_false_alarm, values["false_alarm"], rtol=1e-3)

    plain = Problem(gains=[[0.5]], samples=100)
    assert (plain.model, plain.interference_budget, plain.false_alarm) == ("iq", None, None)
    assert plain.noise_power == plain.rate == plain.cost == 1
    assert (plain.max_miss, plain.max_false_alarm) == (0.1, 0.5)

    error = raised(Infeasible, optimize, dataclasses.replace(plain, gains=[[0.01]]))
    assert isinstance(error, SscdError) and error.subband == 0
    assert error.key in ("max_miss", "max_false_alarm") and 0.1 < error.nearest <= 1
    for error in (
        Infeasible("no", "max_miss", 0.2, 1),
        Infeasible(message="no", key="max_miss", nearest=0.2, subband=1),
    ):
        assert (str(error), error.key, error.nearest, error.subband) == ("no", "max_miss", 0.2, 1)
    error = Infeasible("no")
    assert (error.key, error.nearest, error.subband) == ("", None, None)


def use_designs():
    example = paper_example()
    assert isinstance(example, Problem) and example.model == "paper"
    assert example.gains.shape == (2, 8)
    best = optimize(example)
    assert isinstance(best, Design) and best.method == "exact" and best.notes
    assert best.interference <= example.interference_budget * 1.000001
    assert best.throughput <= best.upper_bound <= best.throughput * 1.001

    problem = Problem(gains=[[0.6, 0.9], [0.8, 0.7]], samples=100, interference_budget=0.05)
    bound = optimize(problem, "exact").upper_bound
    noise, loud = np.full((2, 2), 100.0), np.full((2, 2), 300.0)
    for method in ("convex", "equal", "uniform", "node:0", "node:1", "or", "and", "majority"):
        design = optimize(problem=problem, method=method)
        assert design.method == method and 1.9 < design.throughput <= bound * 1.000001
        assert (design.lower_bound is not None) == (method == "convex")
        assert (design.node_thresholds is not None) == (method in ("or", "and", "majority"))
        assert design.busy([noise, loud]).tolist() == [[False, False], [True, True]]

    required = {
        "method": "or",
        "weights": np.ones((2, 1)),
        "thresholds": np.array([0.5]),
        "p_false_alarm": np.array([0.01]),
        "p_miss": np.array([0.02]),
        "throughput": 0.99,
        "interference": 0.02,
    }
    votes = np.array([[120.0], [130.0]])
    design = build(
        Design, **required, upper_bound=1.0, lower_bound=0.9, node_thresholds=votes, notes=("A.",)
    )
    assert design.busy(energies=[[121], [100]]) and not design.busy([[119], [129]])
    bare = Design(*required.values())
    assert bare.upper_bound is bare.lower_bound is bare.node_thresholds is None and not bare.notes


def use_replay():
    rng = np.random.default_rng(3)
    for name in ("one.iq", "two.iq"):  # noise like the calibrated dongle's, then a tone
        index = np.arange(409_600)
        tone = 10 * (index >= 307_200) * np.exp(2j * np.pi * 100e3 / 1.024e6 * index)
        samples = rng.normal(127.5, 4, (len(index), 2)) + np.c_[tone.real, tone.imag]
        np.rint(samples).astype(np.uint8).tofile(name)
    plan = Plan.uniform(433.52e6, 434.32e6, 4, 0.01)
    Path("replay.yaml").write_text("band: 433.9M:434M\nfft: 512\ndetection: {false_alarm: 0.2}\n")
    calibration = Path(__file__).with_name("files") / "fixed.cal"
    run = replay_recordings(
        "one.iq",
        Path("two.iq"),
        config="replay.yaml",
        plan=plan,
        false_alarm=1e-4,
        calibrations=[calibration, str(calibration)],
        format="cu8",
        rate_hz=1.024e6,
        center_hz=433.92e6,
        start_together=True,
    )
    decisions = [next(run), *run]
    run.close()
    assert [decision.slot for decision in decisions] == list(range(40))
    quiet, loud = decisions[25], decisions[35]
    assert isinstance(loud, Decision) and (loud.plan, loud.nodes) == (plan, ("one", "two"))
    assert quiet.state.tolist() == [FREE] * 4 and loud.state.tolist() == [FREE, FREE, BUSY, FREE]
    assert ((loud.level > loud.threshold) == (loud.state == BUSY)).all()
    assert loud.node_levels.shape == loud.weights.shape == loud.guards.shape == (2, 4)
    assert quiet.p_false_alarm.max() < 1.1e-4 and all(node.calibrated for node in loud.health)
    raised(SscdError, replay_recordings, "missing.cu8")


def use_client(endpoint):
    assert inspect.signature(Client).parameters["endpoint"].default == "tcp://127.0.0.1:5751"
    with Client(endpoint=endpoint, key=Path("keys/reader.key")) as client:
        first = client.receive(timeout_s=60)
        assert isinstance(first, Decision) and client.plan == first.plan
        assert first.slot < client.receive().slot < next(iter(client)).slot
        # Each of these lapses by the clock, so a busy machine may need several tries.
        for is_so in (
            lambda: client.alive,
            lambda: client.problem is None,
            lambda: isinstance(client.latest, Decision),
            lambda: client.free_range("20k"),
            lambda: client.free_range(width_hz=35e3) == (433.9e6, 433.935e6),
        ):
            deadline_s = time.monotonic() + 60
            while not is_so():
                assert time.monotonic() < deadline_s
                client.receive(1)
        assert client.free_range(1e6) is None and client.missed == 0
    assert not client.alive and client.latest is None and isinstance(client.problem, str)

    client = Client(endpoint, "keys/reader.key")
    client.close()
    list(client)
    assert client.receive(0) is None


use_plans()
use_decisions()
use_problems()
use_designs()
use_replay()
use_client(sys.argv[1])
print("all used")
