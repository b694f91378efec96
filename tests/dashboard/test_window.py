"""A real window on histories made by hand: what is drawn, and what the controls do."""

from contextlib import ExitStack
from dataclasses import replace

import numpy as np
import pytest

from sscd_common.plan import NS_PER_S, Plan
from sscd_fusion.centre.decision import NodeHealth
from sscd_fusion.dashboard import pictures
from sscd_fusion.dashboard.feed import HistoryFeed
from sscd_fusion.dashboard.view import View
from sscd_fusion.history import History
from sscd_fusion.outputs import colours
from support.decisions import PLAN, START_NS, decision, noisy, swept, write_history

pytest.importorskip("pyqtgraph", reason="the extra `gui` is missing", exc_type=ImportError)
from support.screen import Qt, cells

TWO_HALVES = [decision("#...?..." if slot < 100 else ".#....#?", slot) for slot in range(200)]


@pytest.fixture
def path(tmp_path):
    return tmp_path / "history.db"


@pytest.fixture
def show(path, open_window):
    with ExitStack() as stack:

        def opened(decisions):
            history = stack.enter_context(History(write_history(path, decisions)))
            screen = open_window(HistoryFeed(history))
            stack.callback(screen.window.close)
            return screen.settle()

        yield opened


def test_the_waterfall_has_the_newest_on_top_over_real_axes(show):
    screen = show(TWO_HALVES)
    assert screen.row(0.02) == screen.row(0.48) == ".#....#?"
    assert screen.row(0.52) == screen.row(0.98) == "#...?..."
    assert (-10, "10:00:10") in screen.plots.waterfall.getAxis("left")._tickLevels[0]
    assert (433.4, "433.4 MHz") in screen.plots.duty.getAxis("bottom")._tickLevels[0]
    assert {"HISTORY", "2026-01-05 10:00:20.0 UTC"} <= set(screen.texts())
    assert "LIVE" not in screen.texts()


def test_the_states_differ_in_lightness_alone():
    rgb = np.array([colours.FREE_RGB, colours.UNKNOWN_RGB, colours.BUSY_RGB]) / 255
    luminance = rgb**2.2 @ [0.2126, 0.7152, 0.0722] + 0.05
    assert (luminance[1:] / luminance[:-1] > 2).all()


def test_the_statistic_stands_against_its_threshold_and_duty_is_of_observed_time(show):
    screen = show(TWO_HALVES)
    column = screen.column(screen.plots.statistic, 433.15e6)
    low_db, high_db = screen.plots.statistic.vb.viewRange()[1]
    rgb = colours.BUSY_RGB, tuple(pictures.BAR_COLOURS[pictures.MARK])
    tops_db = [high_db - column.index(c) / len(column) * (high_db - low_db) for c in rgb]
    assert tops_db == pytest.approx([10, -10], abs=0.7)
    duty = [screen.column(screen.plots.duty, hz) for hz in (433.05e6, 433.15e6, 433.45e6)]
    shares = [column.count(colours.BUSY_RGB) / len(column) for column in duty]
    assert shares == pytest.approx([0.5, 0.5, 0], abs=0.03)


def test_one_busy_cell_in_a_million_is_drawn(show):
    plan = Plan.uniform(2400e6, 2480e6, 1024, 0.1)
    patterns = ["." * 1024] * 1000
    patterns[500] = "." * 700 + "#" + "." * 323
    screen = show(decision(p, slot, plan=plan, nodes=["a"]) for slot, p in enumerate(patterns))
    expected = screen.place(screen.plots.waterfall, plan.low_hz[700], 0.5)
    near = screen.pixels()[expected.y() - 3 :, expected.x() - 2 :][:6, :4].astype(int)
    assert (near[..., 0] > near[..., 2] + 60).any()


def test_the_cursor_says_why_for_the_very_cell_under_it(show):
    levels = np.array([[20.0], [2.0]]) * np.ones(8)
    weights = np.array([[0.75], [0.25]]) * np.ones(8)
    screen = show(replace(d, node_levels=levels, weights=weights) for d in TWO_HALVES)
    screen.point(screen.plots.waterfall, 433.05e6, 0.75)
    why = screen.window.why
    assert {
        "433-433.1 MHz",
        "BUSY",
        "The fused SNR, +10.0 dB, is over its threshold of -10.0 dB.",
        "False alarm 0.001, miss 0.05",
    } <= set(screen.texts(why))
    assert why.when.text().startswith(("at 10:00:04.9", "at 10:00:05.0"))
    assert cells(why.table) == [
        ["lab", "+0.0 dB", "0.25", "-7.0 dB"],
        ["roof", "+13.0 dB", "0.75", "-7.0 dB"],
    ]
    screen.point(screen.plots.statistic, 433.05e6, 0.5)
    assert {"FREE", "at 10:00:19.9"} <= set(screen.texts(why))


def test_a_guard_that_decides_is_named(show):
    levels = np.array([[1.0], [11.0]]) * np.ones(8)
    screen = show([decision("########", node_levels=levels, threshold=np.full(8, 1.2))])
    assert "The SNR at lab alone, +10.0 dB, is over its guard of -7.0 dB." in screen.texts()


def test_levels_of_one_node_or_fused(show):
    levels = np.ones((2, 8))
    levels[0, 2] = levels[1, 3] = 11
    screen = show(decision(".....#..", slot, node_levels=levels) for slot in range(20))
    for layer, loudest in (("fused", 5), ("roof", 2), ("lab", 3)):
        screen.choose(screen.window.layer_box, f"Level, {layer}")
        green = [screen.column(screen.plots.waterfall, hz + 5e4)[50][1] for hz in PLAN.low_hz]
        assert np.flatnonzero(np.array(green) > 100).tolist() == [loudest]


def test_zoom_and_scroll_back(show):
    screen = show(TWO_HALVES)
    transport = screen.window.transport
    screen.click(transport.shorter)
    assert (transport.span.text(), screen.row(0.98)) == ("10 s", ".#....#?")
    transport.slider.triggerAction(transport.slider.SliderAction.SliderPageStepSub)
    assert screen.settle().row(0.02) == "#...?..."
    assert "433.1-433.4 MHz" in screen.texts(screen.window.free)
    screen.click(transport.whole)
    screen.wheel(433.4e6, 0.9, 1, Qt.KeyboardModifier.ControlModifier)
    assert (transport.span.text(), screen.row(0.5)) == ("10 s", "#...?...")
    screen.wheel(433.05e6, 0.5, 5)
    ranges = [plot.vb.viewRange()[0] for plot in (screen.plots.waterfall, screen.plots.duty)]
    assert ranges[0] == pytest.approx(ranges[1])
    assert 433 <= ranges[0][0] < 433.05 < ranges[0][1] < 433.4
    assert screen.column(screen.plots.waterfall, 433.09e6)[150] == colours.BUSY_RGB
    assert screen.column(screen.plots.waterfall, 433.11e6)[150] == colours.FREE_RGB


def test_the_nodes_the_budget_and_the_free_ranges(show):
    health = (
        NodeHealth("a", calibrated=True),
        NodeHealth("b", "late"),
        NodeHealth("c", faults=("clipping", "losing samples")),
        NodeHealth("d", "down", faults=("unplugged",)),
    )
    screen = show([decision(".#...?..", health=health, interference=1.5, notices=("Mind.",))])
    assert cells(screen.window.nodes.table) == [
        ["b", "late", "no"],
        ["c", "clipping, losing samples", "no"],
        ["d", "down, unplugged", "no"],
        ["a", "alive", "yes"],
    ]
    assert {"7.5 of 8", "OVER: 1.5 of 1.2 allowed"} <= set(screen.texts(screen.window.design))
    assert screen.texts(screen.window.free)[1:5] == [
        *("433.2-433.5 MHz", "300 kHz"),
        *("433.6-433.8 MHz", "200 kHz"),
    ]
    assert screen.window.notices.text.toPlainText() == "• Mind."


def test_a_sweep_keeps_its_last_decision_with_its_age(show):
    screen = show(swept((decision("#.......", slot) for slot in range(40)), 4))
    screen.point(screen.plots.statistic, 433.05e6, 0.5)
    assert {"WAS BUSY", "at 10:00:03.6, 300 ms earlier"} <= set(screen.texts(screen.window.why))
    free = screen.texts(screen.window.free)
    assert free[1:4:2] == ["433.6-433.8 MHz", "433.1-433.8 MHz, up to 300 ms old"]
    assert tuple(pictures.BAR_COLOURS[pictures.OLD_BUSY]) in screen.column(
        screen.plots.statistic, 433.05e6
    )


def test_names_stay_text(show):
    names = "<b>roof</b>", "=1+1"
    plan = replace(Plan.uniform(1e6, 2e6, 2, 0.1), names=names)
    screen = show([decision("#.", plan=plan, nodes=names)])
    window = screen.window
    assert window.why.title.text() == "1-1.5 MHz (<b>roof</b>)"
    assert {label.textFormat() for label in window.findChildren(type(window.clock))} == {
        Qt.TextFormat.PlainText
    }
    for table in (window.why.table, window.nodes.table):
        assert [row[0] for row in cells(table)] == list(names)
        assert "&lt;b&gt;roof" in table.item(0, 0).toolTip()
    assert [name for _, name in screen.plots.statistic.getAxis("top")._tickLevels[0]] == list(names)


@pytest.mark.parametrize(("subbands", "nodes", "slot_s"), [(1, 1, 60), (1024, 64, 0.001)])
def test_it_fits_a_small_screen_whatever_it_shows(show, subbands, nodes, slot_s):
    names = [f"{n}{'W' * 60}" for n in range(nodes)]
    plan = replace(Plan.uniform(1e6, 2e6, subbands, slot_s), names=("W" * 200,) * subbands)
    window = show(noisy(plan, names, 3)).window
    assert (window.width(), window.height()) == (1280, 720)
    assert window.minimumSizeHint().height() < 660, "a desktop's panels take some of the screen"


def test_other_plans_can_be_chosen_and_a_growing_history_is_followed(show, path):
    screen = show(TWO_HALVES)
    halves = Plan.uniform(88e6, 108e6, 2, 0.1)
    later_ns = START_NS + 60 * NS_PER_S
    write_history(path, [decision("#.", s, plan=halves, start_ns=later_ns) for s in range(20)])
    screen.until(lambda: screen.window.view.plan == halves)
    assert screen.settle().row(0.5) == "#."
    screen.choose(screen.window.period_box, "From 2026-01-05 10:00:00")
    screen.click(screen.window.transport.whole)
    assert screen.row(0.9) == "#...?..."


@pytest.mark.parametrize("most_rows", [17, 400])
def test_scrolling_slot_by_slot_gives_the_picture_of_a_jump(path, most_rows):
    with History(write_history(path, noisy(PLAN, "ab", 1500))) as history:
        feed = HistoryFeed(history)
        views = View(feed, feed.runs), View(feed, feed.runs)
        for view, slots in zip(views, (range(420, 1021), [1020]), strict=True):
            view.span_ns, view.most_rows, view.layer = 10 * NS_PER_S, most_rows, (True, "b")
            for slot in slots:
                view.scroll_to(START_NS + slot * PLAN.slot_ns)
                while view.update():
                    pass
    np.testing.assert_array_equal(views[0].raster.shades, views[1].raster.shades)
    np.testing.assert_array_equal(views[0].raster.levels, views[1].raster.levels)
    np.testing.assert_array_equal(views[0].held.snr_db, views[1].held.snr_db)
    assert views[0].raster.shades.all()
