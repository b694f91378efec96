"""What the window looks at: which time, how much of it, and the decisions there. No Qt."""

import time
from collections.abc import Iterator
from itertools import islice

import numpy as np

from sscd_common.plan import NS_PER_S, Plan
from sscd_fusion.centre.decision import UNKNOWN, Decision, snr_db
from sscd_fusion.dashboard.feed import HistoryFeed, LiveFeed
from sscd_fusion.history.block import Block
from sscd_fusion.history.raster import Raster
from sscd_fusion.history.reader import StoredRun, periods

_SPANS_S = (
    *(0.02, 0.05, 0.1, 0.2, 0.5, 1, 2, 5, 10, 30),
    *(60 * minutes for minutes in (1, 2, 5, 10, 30)),
    *(3600 * hours for hours in (1, 2, 6, 12, 24, 48, 7 * 24, 30 * 24)),
)
_SPANS_NS = [round(span_s * NS_PER_S) for span_s in _SPANS_S]
_LEAST_SLOTS = 10
_LOAD_S = 0.04
_MOST_SEARCHED = 8


class Held:
    """Each subband's latest decision other than unknown, from blocks given in any order."""

    def __init__(self, plan: Plan) -> None:
        self.state = np.full(len(plan), UNKNOWN, np.int8)
        self.time_ns = np.full(len(plan), np.iinfo(np.int64).min // 2)
        self.snr_db = np.full(len(plan), np.nan)
        self.threshold_db = np.full(len(plan), np.nan)

    def add(self, block: Block, part: slice) -> None:
        known = block.state[part] != UNKNOWN
        rows = part.stop - 1 - known[::-1].argmax(axis=0)
        (newer,) = np.nonzero(known.any(axis=0) & (block.times_ns[rows] > self.time_ns))
        if len(newer):
            rows = rows[newer]
            self.state[newer] = block.state[rows, newer]
            self.time_ns[newer] = block.times_ns[rows]
            self.snr_db[newer] = snr_db(block.levels()[rows, newer])
            self.threshold_db[newer] = snr_db(block.thresholds()[rows, newer])

    def forget(self, before_ns: int) -> None:
        old = self.time_ns < before_ns
        self.state[old], self.snr_db[old], self.threshold_db[old] = UNKNOWN, np.nan, np.nan


class View:
    """One period of a feed. It follows the newest decision unless it is paused at a time.

    New slots are added as they come. After a jump or a zoom the raster is filled from the newest
    backwards, a little at each `update`, so the window answers while a whole day loads.
    """

    raster: Raster
    held: Held
    _top_ns: int

    def __init__(self, feed: LiveFeed | HistoryFeed, period: list[StoredRun]) -> None:
        self.feed = feed
        self.history = feed.history
        self.period = period
        self.plan = period[0].plan
        self.paused_ns: int | None = None
        self.layer: tuple[bool, str | None] = False, None
        """Whether levels are shown, and of which node if not the fused ones."""
        self.most_rows = 400
        if isinstance(feed, LiveFeed):
            wanted_ns = max(min(300 * self.plan.slot_s, 60), 60 * self.plan.slot_s, 2) * NS_PER_S
            self.span_ns = next(span_ns for span_ns in _SPANS_NS if span_ns >= wanted_ns)
        else:
            self.span_ns = min(self._whole_ns(), max(300 * self.plan.slot_ns, 300 * NS_PER_S))
        self._rebuild()

    @property
    def start_ns(self) -> int:
        return self.period[0].start_ns

    @property
    def stop_ns(self) -> int:
        return self.period[-1].stop_ns

    @property
    def top_ns(self) -> int:
        return self.stop_ns if self.paused_ns is None else self.paused_ns

    @property
    def loaded(self) -> float:
        """The share of the raster that is filled."""
        left_ns = self._older_ns - self.raster.slots_from(self.raster.start_ns)
        return min(1, 1 - left_ns / (self.raster.stop_ns - self.raster.start_ns))

    def scroll_to(self, top_ns: int) -> None:
        """Pause there, with at least the first slot in view."""
        self.paused_ns = min(max(top_ns, self.start_ns + self.plan.slot_ns), self.stop_ns)

    def scroll_by(self, spans: float) -> None:
        self.scroll_to(self.top_ns + round(spans * self.span_ns))

    def zoom(self, steps: int, about: float = 0.0) -> None:
        """Step to a longer or shorter span. When paused, `about` of the way down stays put."""
        spans_ns = [span for span in _SPANS_NS if span >= _LEAST_SLOTS * self.plan.slot_ns]
        longer = [span for span in spans_ns if span > self.span_ns]
        shorter = [span for span in spans_ns if span < self.span_ns]
        span_ns = (longer[:1] if steps > 0 else shorter[-1:]) or [self.span_ns]
        shift_ns = round(about * (span_ns[0] - self.span_ns))
        self.span_ns = span_ns[0]
        if self.paused_ns is not None or (about and isinstance(self.feed, HistoryFeed)):
            self.scroll_to(self.top_ns + shift_ns)

    def show_all(self) -> None:
        self.span_ns = self._whole_ns()
        self.paused_ns = None if self.period[-1] == self.feed.runs[-1] else self.stop_ns

    def update(self) -> bool:
        """Bring the raster up to date, and say whether it changed."""
        changed = False
        moved_ns = self.top_ns - self._top_ns
        if self._shape != self._wanted_shape() or not 0 <= moved_ns < self.span_ns / 4:
            self._rebuild()
            changed = True
        elif moved_ns:
            self.raster.advance(self.top_ns)
            for block, part in self._blocks(self._top_ns, self.top_ns):
                self._add(block, part)
            self.held.forget(self.raster.slots_from(self.raster.start_ns))
            self._top_ns = self.top_ns
            changed = True
        deadline_s = time.monotonic() + _LOAD_S
        while self.loaded < 1 and time.monotonic() < deadline_s:
            self._load_older()
            changed = True
        return changed

    def current(self, *, per_node: bool = False) -> Decision | None:
        """The last decision in view, or None if the view ends in a gap."""
        return self.decision_at(self.top_ns - self.plan.slot_ns // 2, per_node=per_node)

    def decision_at(self, time_ns: int, *, per_node: bool = True) -> Decision | None:
        """The decision of the slot that holds this instant."""
        newest = self.feed.newest if isinstance(self.feed, LiveFeed) else None
        is_here = newest is not None and self.period[-1] == self.feed.runs[-1]
        if newest and is_here and 0 <= time_ns - newest.time_ns < self.plan.slot_ns:
            return newest  # not yet rounded for storage
        block = self._block_before(time_ns + 1)
        if block is None:
            return None
        index = block.rows(time_ns + 1, time_ns + 1).start - 1
        if time_ns - block.times_ns[index] >= self.plan.slot_ns:
            return None
        return block.decision(index, per_node=per_node)

    def decision_drawn(self, subband: int, time_ns: int) -> Decision | None:
        """Of the slots in the waterfall's row at this time, the one that gave it its colour."""
        raster = self.raster
        start_ns = time_ns - (time_ns - raster.start_ns) % raster.row_ns
        stop_ns = min(start_ns + raster.row_ns, self.top_ns)
        found: list[tuple[int, float, int]] = []
        for block, part in islice(self._blocks(start_ns, stop_ns), _MOST_SEARCHED):
            levels = np.nan_to_num(block.levels()[part, subband])
            found += zip(block.state[part, subband], levels, block.times_ns[part], strict=True)
        return self.decision_at(int(max(found)[2])) if found else None

    def _whole_ns(self) -> int:
        return max(self.stop_ns - self.start_ns, _LEAST_SLOTS * self.plan.slot_ns)

    def _wanted_shape(self) -> tuple[object, ...]:
        return self.span_ns, self.most_rows, self.layer

    def _rebuild(self) -> None:
        levels, node = self.layer
        self._shape, self._top_ns = self._wanted_shape(), self.top_ns
        # Rows begin where slots do, wherever the view was paused.
        early_ns = self.plan.slot_ns // 2
        stop_ns = (
            self.top_ns + early_ns - (self.top_ns + early_ns - self.stop_ns) % self.plan.slot_ns
        )
        self.raster = Raster(
            self.plan, stop_ns, self.span_ns, self.most_rows, levels=levels, node=node
        )
        self.held = Held(self.plan)
        self._older_ns = self.raster.slots_from(self.top_ns)

    def _add(self, block: Block, part: slice) -> None:
        self.raster.add(block, part)
        self.held.add(block, part)

    def _load_older(self) -> None:
        start_ns = self.raster.slots_from(self.raster.start_ns)
        # If the block proves damaged, loading ends here and does not fail at every frame.
        stop_ns, self._older_ns = self._older_ns, start_ns
        block = self._block_before(stop_ns)
        if block is not None and block.times_ns[-1] >= start_ns:
            part = block.rows(start_ns, stop_ns)
            if part.start < part.stop:
                self._add(block, part)
            self._older_ns = int(block.times_ns[0])

    def _block_before(self, stop_ns: int) -> Block | None:
        run = next((run for run in reversed(self.period) if run.start_ns < stop_ns), None)
        return self.history.block_before(run, stop_ns) if run else None

    def _blocks(self, start_ns: int, stop_ns: int) -> Iterator[tuple[Block, slice]]:
        """The slots whose middles lie in this time."""
        start_ns, stop_ns = self.raster.slots_from(start_ns), self.raster.slots_from(stop_ns)
        for run in self.period:
            if run.last_ns >= start_ns:
                yield from self.history.blocks(run, start_ns, stop_ns)


def followed(view: View | None, feed: LiveFeed | HistoryFeed) -> View | None:
    """The view after the feed has been polled: the same one, or that of a period just begun."""
    groups = periods(feed.runs)
    if not groups:
        return None
    if view is not None and view.history is feed.history:
        ids = {run.id for run in view.period}
        same = next((group for group in groups if any(run.id in ids for run in group)), None)
        if same is not None and (same is groups[-1] or view.paused_ns is not None):
            view.period = same
            return view
    return View(feed, groups[-1])
