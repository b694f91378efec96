import base64
import io
from dataclasses import replace
from html.parser import HTMLParser
from itertools import groupby

import numpy as np
import pytest
from matplotlib.image import imread

from sscd_common.plan import NS_PER_S, Plan
from sscd_fusion.centre.decision import NodeHealth
from sscd_fusion.history.report.survey import FreeStretches
from sscd_fusion.outputs import colours
from support.commands import run
from support.decisions import PLAN, START_NS, decision, write_history

NAMES = "<b>roof</b>", "=1+1", "$x^$", "<script>"


class Page(HTMLParser):
    def __init__(self, history, *flags):
        super().__init__()
        self.tags, self.images, self.rows, self.texts = set(), [], [], []
        self._in_cell = False
        result = run("sscd", "report", history, "-o", "-", *flags)
        assert result.returncode == 0, result.stderr
        assert "Warning" not in result.stderr
        self.source = result.stdout
        self.feed(self.source)

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)
        self._in_cell = tag == "td"
        if tag == "tr":
            self.rows.append([])
        if tag == "img":
            data = dict(attrs)["src"].removeprefix("data:image/png;base64,")
            self.images.append(np.rint(imread(io.BytesIO(base64.b64decode(data)))[..., :3] * 255))

    def handle_data(self, data):
        self.texts.append(data)
        if self._in_cell and data.strip():
            self.rows[-1].append(data)


@pytest.fixture(scope="module")
def page(tmp_path_factory):
    """Two hours of 10 s slots. The first channel is busy for the first half hour."""
    plan = replace(Plan.uniform(100e6, 104e6, 4, 10), names=NAMES)
    health = (NodeHealth(NAMES[0], faults=("clipping",)),)
    slots = (
        decision(
            ("#" if slot < 180 else ".") + ("?" if slot % 4 == 0 else "#") + ".?",
            slot,
            plan=plan,
            nodes=NAMES[:1],
            health=health,
            notices=NAMES[3:],
        )
        for slot in range(720)
    )
    return Page(write_history(tmp_path_factory.mktemp("report") / "<i>.db", slots))


def test_occupancy_by_channel_counts_only_observed_time(page):
    assert [row for row in page.rows if len(row) == 5] == [
        [NAMES[0], "100-101 MHz", "25%", "0%", "90 min"],
        [NAMES[1], "101-102 MHz", "100%", "25%", "-"],
        [NAMES[2], "102-103 MHz", "0%", "0%", "2 h"],
        [NAMES[3], "103-104 MHz", "-", "100%", "-"],
    ]


def test_occupancy_by_hour_and_how_much_was_unknown(page):
    assert ["10:00 to 11:00", f"{(180 + 270) / 990:.1%}", "31.2%", "60 min"] in page.rows
    assert ["11:00 to 12:00", f"{270 / 990:.1%}", "31.2%", "60 min"] in page.rows
    assert page.texts[page.texts.index("Unknown") + 1] == "31.2%"


def test_the_longest_free_stretches_and_the_nodes(page):
    assert [row for row in page.rows if row and "MHz (" in row[0]] == [
        [f"102-103 MHz ({NAMES[2]})", "2026-01-05 10:00:00 to 12:00:00", "1 MHz", "2 h"],
        [f"100-101 MHz ({NAMES[0]})", "2026-01-05 10:30:00 to 12:00:00", "1 MHz", "90 min"],
    ]
    assert [NAMES[0], "clipping 100%", "100%", "0%"] in page.rows


def test_the_waterfall_shows_each_state_where_it_was(page):
    def where(colour):
        rows, columns = np.nonzero((page.images[0] == colour).all(axis=-1))
        return rows, columns

    rows, unknown = where(colours.UNKNOWN_RGB)
    top, height, width = rows.min(), np.ptp(rows), 4 * np.ptp(unknown)
    left = unknown.max() - width
    rows, columns = where(colours.BUSY_RGB)
    first = columns < left + 0.24 * width
    assert (rows[first].min() - top) / height == pytest.approx(0, abs=0.01)
    assert (rows[first].max() - top) / height == pytest.approx(0.25, abs=0.01)
    assert (columns.max() - left) / width == pytest.approx(0.5, abs=0.01)


def test_the_page_is_self_contained_and_names_stay_text(page):
    assert not page.tags & {"b", "script", "link", "a"}
    assert "http" not in page.source.replace("http-equiv", "").split("base64,")[0]
    assert any("From <i>.db" in text for text in page.texts)


def test_plans_and_distant_runs_are_shown_apart_even_with_nothing_known(tmp_path):
    path = tmp_path / "history.db"
    write_history(path, [decision("........", slot, start_ns=0) for slot in range(5)])
    write_history(path, [decision("#.......", slot) for slot in range(5)])
    write_history(path, [decision("?", plan=Plan(((-1e3, 1e3),), 0.001), nodes=())])
    page = Page(path)
    assert "433-433.8 MHz, 8 subbands, 100 ms slots" in page.texts
    assert "-1 to 1 kHz, 1 subband, 1 ms slots" in page.texts
    assert sum(text.startswith("Up to") for text in page.texts) == 3
    assert "No subband was ever known to be free." in page.texts


def test_free_stretches_match_a_plain_count_however_the_slots_are_cut():
    rng = np.random.default_rng(0)
    slots = np.sort(rng.choice(1010, 1000, replace=False))
    free = rng.random((1000, 8)) < np.linspace(0.3, 1, 8)
    stretches = FreeStretches(PLAN)
    for part in np.split(np.arange(1000), np.unique(rng.integers(1, 1000, 40))):
        stretches.add(START_NS + slots[part] * NS_PER_S // 10, free[part])
    every_slot = np.zeros((1010, 8), bool)
    every_slot[slots] = free
    assert stretches.slots.tolist() == [
        max(len(list(run)) for is_free, run in groupby(column) if is_free)
        for column in every_slot.T
    ]
