"""What goes into a history comes out again, within its limits."""

import shutil
import sqlite3
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis.extra.numpy import array_shapes, arrays

from sscd_common.errors import SscdError
from sscd_common.plan import NS_PER_S, Plan
from sscd_fusion.centre.decision import TESTS, NodeHealth, snr_db
from sscd_fusion.history import History, codes
from support.decisions import (
    PLAN,
    START_NS,
    decision,
    knowing,
    noisy,
    read_history,
    swept,
    write_history,
)

HOUR_NS = 3600 * NS_PER_S


@pytest.fixture
def path(tmp_path):
    return tmp_path / "a history? 100%.db"


def stamps(decisions):
    return [(d.slot, d.time_ns) for d in decisions]


def quiet(slots, **options):
    return [decision("........", slot, **options) for slot in slots]


@given(arrays(np.int16, array_shapes(min_dims=2, max_dims=2, min_side=0, max_side=20)))
def test_packing_loses_nothing(array):
    for steady in (False, True, array % 3 == 0):
        packed = codes.pack(array, steady=steady)
        np.testing.assert_array_equal(codes.unpack(packed, *array.shape, steady=steady), array)


def test_rates_keep_two_digits_from_one_down_to_nothing():
    rates = np.append(10 ** np.random.default_rng(0).uniform(-299, 0, 5000), [0, 1, 0.996, 1e-3])
    kept = codes.RATE.decode(codes.RATE.encode(rates))
    np.testing.assert_allclose(kept, [float(f"{rate:.2g}") for rate in rates], rtol=1e-12)


def test_decisions_come_back_as_nodes_come_go_and_sweep(path):
    plan = Plan.uniform(88e6, 108e6, 200, 0.1)
    written = []
    for d in swept(noisy(plan, ["z", "a", "m"], 700), 4):
        rows = [[0, 1, 2], [2, 0], [], [1]][d.slot // 7 % 4]
        per_node = {name: getattr(d, name)[rows] for name in ("node_levels", "weights", "guards")}
        health = (NodeHealth("z", "late", True, ("clipping",)),) * (d.slot % 2)
        nodes = tuple(d.nodes[row] for row in rows)
        d = replace(d, nodes=nodes, health=health, notices=nodes, **per_node)
        written.append(knowing(d, -d.slot / 50, [-5.2, np.inf] * 100, test=TESTS[d.slot % 7]))
    read = read_history(write_history(path, written))

    def both(name):
        return (np.vstack([getattr(d, name) for d in side]) for side in (read, written))

    for name in ("plan", "slot", "time_ns", "nodes", "health", "notices", "interference_budget"):
        assert [getattr(d, name) for d in read] == [getattr(d, name) for d in written]
    np.testing.assert_array_equal(*both("state"))
    steps_db = {"level": 0.1, "threshold": 0.1, "guards": 0.5}
    for name, step_db in steps_db.items():
        np.testing.assert_allclose(*map(snr_db, both(name)), atol=step_db / 2 + 1e-6)
    np.testing.assert_array_equal(*both("test"))
    for got, sent in (both("weakest_snr_db"), both("steady_snr_db")):
        np.testing.assert_allclose(got, sent + 0.25, atol=0.25 + 1e-9)  # never the better

    # Ideal noise spreads by 1 / sqrt(100 kHz * 0.1 s), which is -20 dB.
    (got_db, sent_db), guards_db = map(snr_db, both("node_levels")), map(snr_db, both("guards"))
    error_db = abs(got_db - sent_db)
    np.testing.assert_array_equal(np.isnan(got_db), np.isnan(sent_db))
    assert error_db[sent_db > -15].max() <= 0.2501
    assert error_db[sent_db > -20].max() <= 1.7501
    assert (got_db[sent_db < -20.3] == -30).all()
    got_guards_db, sent_guards_db = guards_db
    clear = abs(sent_db - sent_guards_db) > 0.5
    assert ((got_db > got_guards_db) == (sent_db > sent_guards_db))[clear].all()
    np.testing.assert_allclose(*both("weights"), atol=0.00501)
    for name in ("p_false_alarm", "p_miss", "throughput", "interference"):
        np.testing.assert_allclose(*both(name), rtol=0.05)


def test_it_appends_across_restarts_and_changes_of_plan(path):
    first, again = quiet(range(5)), quiet(range(5))
    other = [decision("#", slot, plan=Plan(((1e6, 2e6),), 1, ("one",))) for slot in range(3)]
    for run in (first, again, other):
        write_history(path, run)
    assert [(d.plan, d.slot) for d in read_history(path)] == [
        (d.plan, d.slot) for d in first + again + other
    ]
    assert list(path.parent.iterdir()) == [path]


@pytest.mark.parametrize("step_ns", [-NS_PER_S, -1000 * HOUR_NS, 1000 * HOUR_NS])
def test_a_step_of_the_wall_clock_overwrites_and_deletes_nothing(path, step_ns):
    earlier = quiet(range(20), start_ns=START_NS - 60 * NS_PER_S)
    stepped = quiet(range(30)) + quiet(range(30, 60), start_ns=START_NS + step_ns)
    write_history(path, earlier)
    write_history(path, stepped, max_age_s=3600)
    assert stamps(read_history(path)) == stamps(earlier + stepped)


def test_the_age_limit_keeps_that_much_and_little_more(path):
    write_history(path, quiet(range(10), start_ns=START_NS - HOUR_NS))
    write_history(path, quiet(range(10)), max_age_s=20)
    assert stamps(read_history(path)) == stamps(quiet(range(10)))
    write_history(path, quiet(range(1000), start_ns=START_NS + 2 * NS_PER_S), max_age_s=20)
    slots = [d.slot for d in read_history(path)]
    assert slots == list(range(slots[0], 1000))
    assert 200 <= len(slots) <= 220


def test_the_size_limit_holds_all_the_time_and_shrinks_a_larger_file(path):
    plan = Plan.uniform(1e6, 2e6, 256, 0.1)
    write_history(path, noisy(plan, "ab", 2800))
    assert path.stat().st_size > 1_500_000
    sizes = []

    def watched():
        for d in noisy(plan, "ab", 3000, start_ns=START_NS + HOUR_NS):
            sizes.append(sum(file.stat().st_size for file in path.parent.iterdir()))
            yield d

    write_history(path, watched(), max_bytes=1_000_000)
    assert max(sizes[500:]) <= 1_000_000
    assert path.stat().st_size > 600_000
    assert read_history(path)[-1].slot == 2999


def test_noisy_levels_of_eight_nodes_take_under_a_gigabyte_a_day(path):
    plan = Plan.uniform(1e6, 3.56e6, 256, 0.1)
    write_history(path, map(knowing, noisy(plan, "abcdefgh", 1024)))
    assert path.stat().st_size / 1024 * 864_000 < 1e9


def test_coarse_noise_never_crosses_its_guard():
    levels, guards = np.meshgrid(*[np.arange(70, dtype=np.int16)] * 2)
    kept = codes.coarsen_noise(levels, guards, np.full(70, 0.05))
    assert ((kept > guards) == (levels > guards)).all() and (kept != levels).any()


def execute(path, statement):
    with closing(sqlite3.connect(path)) as connection, connection:
        connection.execute(statement)


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda path: path.write_text("band: 433M:434M\n"), "not an sscd history"),
        (lambda path: execute(path, "CREATE TABLE runs (distance)"), "not an sscd history"),
        (lambda path: execute(write_history(path, []), "PRAGMA user_version = 3"), "newer sscd"),
    ],
)
def test_another_file_is_refused_and_left_untouched(path, make, cause):
    make(path)
    before = path.read_bytes(), path.stat().st_mtime_ns
    with pytest.raises(SscdError, match=cause):
        write_history(path, quiet([0]))
    with pytest.raises(SscdError, match=cause):
        History(path)
    assert (path.read_bytes(), path.stat().st_mtime_ns) == before
    assert list(path.parent.iterdir()) == [path]


def test_a_file_left_by_a_writer_that_was_killed_at_once_is_taken_up(path):
    execute(path, "PRAGMA auto_vacuum = INCREMENTAL")
    assert path.stat().st_size
    assert len(read_history(write_history(path, quiet([0])))) == 1


@pytest.mark.parametrize("seed", range(12))
def test_damage_is_told_as_damage_and_never_read_as_decisions(path, seed):
    written = list(noisy(PLAN, "ab", 1500))
    data = bytearray(write_history(path, written).read_bytes())
    place = np.random.default_rng(seed).integers(len(data) // 2, len(data))
    data[place : place + 200] = b"" if seed % 4 == 0 else bytes(200)
    path.write_bytes(data)
    try:
        read = read_history(path)
    except SscdError as error:
        assert "damaged" in str(error)
    else:  # it fell on unused space
        np.testing.assert_array_equal([d.state for d in read], [d.state for d in written])


def test_the_first_version_of_the_format_still_opens():
    """The file is never to be made again: it stands for the histories that users have."""
    read = read_history(Path(__file__).with_name("version1.db"))
    assert [(d.slot, d.time_ns - START_NS) for d in read] == [
        (0, 0),
        (1, 100_000_000),
        (2, 200_000_000),
        (0, HOUR_NS),
    ]
    assert [d.state.tolist() for d in read[1:]] == [
        [0, 1, -1, 0, 0, 0, 1, 1],
        [0, 0, 0, 0, -1, -1, -1, -1],
        [1, 0],
    ]
    assert read[0].nodes == ()
    assert read[3].plan == Plan(((470e6, 478e6), (486e6, 494e6)), 1.0, ("21", "23"))
    d = read[1]
    assert d.nodes == ("roof", "lab")
    assert d.health[1] == NodeHealth("lab", "alive", True, ("clipping",))
    assert d.notices == ("A caveat.",)
    np.testing.assert_allclose(d.level[:4], [1.01, 11, np.nan, 0.891], rtol=1e-3)
    figures = d.threshold, d.p_false_alarm, d.p_miss, d.node_levels[1], d.weights[1], d.guards[1]
    assert [row[1] for row in figures] == pytest.approx([1.1, 0.001, 0.05, 11, 0.5, 1.2], rel=1e-3)
    totals = d.throughput, d.max_throughput, d.interference, d.interference_budget
    assert totals == pytest.approx((7.5, 8, 0.4, 1.2))
    assert np.isnan([d.weakest_snr_db, d.steady_snr_db]).all() and not d.test.any()


def test_the_first_version_is_added_to_and_keeps_its_blocks_as_they_were(path):
    def stored():
        with closing(sqlite3.connect(path)) as connection:
            version = connection.execute("PRAGMA user_version").fetchone()[0]
            return version, connection.execute("SELECT * FROM blocks").fetchall()

    shutil.copy(Path(__file__).with_name("version1.db"), path)
    before, (old_version, old_blocks) = read_history(path), stored()
    with History(path) as history:
        assert not list(history.spectra(history.runs()[0], 0, 2**62))
    *old, new = read_history(write_history(path, [knowing(decision("#......."))]))
    version, blocks = stored()
    assert (old_version, version, blocks[:-1]) == (1, 2, old_blocks)
    assert stamps(old) == stamps(before)
    assert (new.weakest_snr_db[0], new.health[0].floor) == (-6, "other tunings")
