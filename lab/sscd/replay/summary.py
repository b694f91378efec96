"""Tells a person what a replay found: which frequencies were busy, for how long, how strongly."""

import math
import re
import textwrap
from collections import Counter
from collections.abc import Iterator, Sequence

import numpy as np

from sscd.replay.layout import Layout
from sscd_common.arrays import Floats, Ints
from sscd_common.cli.command import printable
from sscd_common.units import format_seconds
from sscd_fusion.centre.decision import BUSY, Decision
from sscd_fusion.outputs.occupancy import Occupancy, edges_hz, touching
from sscd_fusion.outputs.sensitivity import Sensitivity
from sscd_fusion.outputs.wording import (
    counted,
    frequency_unit,
    percent,
    plan_text,
    run_text,
    time_text,
)

_BATCH_SLOTS = 64
_FEW_SLOTS = 10
_MOST_ROWS = 40
_MOST_NOTICES = 20

_TOGETHER = 0.5
"""Neighbours are one signal if both are busy in this share of the slots in which either is."""

_BEYOND_CHANCE = 2.0
"""Noise does not reach this multiple of a threshold, so one such slot is worth listing."""


class Summary:
    """Tallies decisions, in memory that does not grow with their number."""

    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        count = len(layout.plan)
        self._occupancy = Occupancy(layout.plan)
        self._sensitivity = Sensitivity()
        self._first_ns: int | None = None
        self._batch: list[Decision] = []
        self._busy_with_next = np.zeros(count - 1, dtype=np.int64)
        self._busy_power = np.zeros(count)
        self._false_alarms = np.zeros(count)
        self._margin = np.zeros(count)
        self._faults: Counter[tuple[str, str]] = Counter()
        self._notices: dict[str, str] = {}
        self._last_notices: tuple[str, ...] = ()

    def add(self, decision: Decision) -> None:
        if self._first_ns is None:
            self._first_ns = decision.time_ns
        self._batch.append(decision)
        if len(self._batch) == _BATCH_SLOTS:
            self._tally()

    @property
    def started(self) -> bool:
        return self._first_ns is not None

    def text(self, columns: int) -> str:
        self._tally()
        wrapper = textwrap.TextWrapper(columns, subsequent_indent="  ", break_on_hyphens=False)
        caveats = (line for caveat in self._caveats() for line in wrapper.wrap(caveat))
        parts = (self._heading(), self._findings(), self._totals(), caveats)
        return "\n\n".join("\n".join(map(printable, lines)) for part in parts if (lines := [*part]))

    def _tally(self) -> None:
        """In batches, since a NumPy call costs as much for one slot as for dozens."""
        batch, self._batch = self._batch, []
        if not batch:
            return
        state = np.array([decision.state for decision in batch])
        level = np.array([decision.level for decision in batch])
        margin = level / np.array([decision.threshold for decision in batch])
        p_false_alarm = np.array([decision.p_false_alarm for decision in batch])
        busy = state == BUSY
        self._occupancy.add_states(state)
        self._sensitivity.add(batch)
        self._busy_with_next += (busy[:, :-1] & busy[:, 1:]).sum(axis=0)
        self._busy_power += np.sum(level - 1, axis=0, where=busy)
        self._false_alarms += np.nansum(p_false_alarm, axis=0)
        self._margin = np.fmax(self._margin, np.max(margin, axis=0, where=busy, initial=0))
        for decision in batch:
            for node in decision.health:
                if node.faults and node.name in decision.nodes:
                    self._faults.update((node.name, fault) for fault in node.faults)
            if decision.notices != self._last_notices:
                self._last_notices = decision.notices
                self._keep(decision.notices)

    def _keep(self, notices: Sequence[str]) -> None:
        """Of notices that differ only in their nodes or figures, keep the fullest."""
        names = sorted((track.name for track in self._layout.tracks), key=len, reverse=True)
        details = re.compile(
            "|".join([*(rf"(?<!\w){re.escape(n)}(?!\w)" for n in names), r"[\W\d]"])
        )
        for notice in notices:
            kind = details.sub("", notice)
            if kind in self._notices or len(self._notices) < _MOST_NOTICES:
                self._notices[kind] = max(notice, self._notices.get(kind, ""), key=len)

    @property
    def _busy(self) -> Ints:
        return self._occupancy.busy

    @property
    def _known(self) -> Ints:
        return self._occupancy.busy + self._occupancy.free

    def _heading(self) -> Iterator[str]:
        plan, tracks, slots = self._layout.plan, self._layout.tracks, self._occupancy.slots
        names = ", ".join(track.name for track in tracks)
        stamped = self._layout.start_ns and self._first_ns
        when = f", from {time_text(stamped)} UTC" if stamped else ""
        length_s = min(slots * plan.slot_s, self._layout.length_s)
        length = f"{format_seconds(length_s)} ({counted(slots, 'slot')})"
        yield f"Replayed {length} of {names}{when}"
        offsets = all(track.metered.recording.center_hz is None for track in tracks)
        yield plan_text(plan) + ("; frequencies are offsets from the centre" if offsets else "")

    def _findings(self) -> Iterator[str]:
        if not self._known.any():
            yield "Nothing could be decided: every subband was unknown throughout."
            return
        groups = self._groups()
        if not groups:
            yield "No frequency was busy" + (" beyond chance." if self._busy.any() else ".")
            return
        shown = sorted(groups, key=self._share, reverse=True)[:_MOST_ROWS]
        rows = [self._row(group) for group in groups if group in shown]
        yield from _table([("Busy frequencies", "Of the time", "SNR", "Strongest at"), *rows])
        if len(groups) > len(shown):
            yield f"and {len(groups) - len(shown)} less busy ranges; --jsonl gives every slot"

    def _listed(self) -> list[int]:
        """The subbands that were busy more often, or more strongly, than noise would make them."""
        chance = self._false_alarms + 4 * np.sqrt(self._false_alarms) + 1
        often = (self._busy > chance) | ((self._busy == self._known) & (self._busy > 0))
        return np.flatnonzero(often | (self._margin > _BEYOND_CHANCE)).tolist()

    def _groups(self) -> list[range]:
        adjacent = touching(self._layout.plan)
        groups: list[range] = []
        for k in self._listed():
            if groups and groups[-1].stop == k and adjacent[k - 1]:
                both = self._busy_with_next[k - 1]
                if both >= _TOGETHER * (self._busy[k - 1] + self._busy[k] - both):
                    groups[-1] = range(groups[-1].start, k + 1)
                    continue
            groups.append(range(k, k + 1))
        return groups

    def _share(self, group: range) -> float:
        return float(self._busy[group].sum() / self._known[group].sum())

    def _row(self, group: range) -> tuple[str, ...]:
        plan = self._layout.plan
        snr = self._busy_power[group] / self._busy[group]
        strongest = group[int(snr.argmax())]
        scale, unit = frequency_unit(max(map(abs, edges_hz(plan, group))))
        # To a tenth of a subband or better: further digits only hide the first ones.
        decimals = max(1 - math.floor(math.log10(plan.width_hz[strongest] / scale)), 0)
        return (
            run_text(plan, group),
            _shares(self._occupancy.duty[group]),
            f"{10 * math.log10(max(snr.max(), 1e-3)):.0f} dB",
            f"{sum(plan.subbands_hz[strongest]) / 2 / scale:.{decimals}f} {unit}",
        )

    def _totals(self) -> Iterator[str]:
        cells = self._occupancy.slots * len(self._busy)
        known, busy = self._known.sum(), self._busy.sum()
        if not known:
            return
        yield (
            f"All subbands and slots: {percent(busy / cells)} busy, "
            f"{percent((known - busy) / cells)} free, {percent(1 - known / cells)} unknown."
        )
        rest = np.delete(np.arange(len(self._busy)), self._listed())
        if scattered := self._busy[rest].sum():
            yield (
                f"Not listed: {counted(scattered, 'scattered busy cell')}, where false alarms "
                f"alone would give about {self._false_alarms[rest].sum():.0f}."
            )

    def _caveats(self) -> Iterator[str]:
        yield self._sensitivity.text()
        if self._occupancy.slots < _FEW_SLOTS and not self._occupancy.free.any():
            yield "Note: The noise floor takes five slots to learn. Give a shorter --slot."
        for (name, fault), slots in self._faults.items():
            # A recording seldom starts and ends on the edge of a slot, and that is no fault.
            if fault != "losing samples" or slots > 2:
                yield f"Note: {name}: {fault} in {counted(slots, 'slot')}"
        for notice in self._notices.values():
            yield f"Note: {notice}"


def _shares(duty: Floats) -> str:
    """One figure for subbands that agree, and their range where a mean would hide the busiest."""
    least, most = float(duty.min()), float(duty.max())
    if least >= 0.8 * most:
        return percent(float(duty.mean()))
    return f"{percent(least)} to {percent(most)}"


def _table(rows: Sequence[Sequence[str]]) -> Iterator[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for first, *rest in rows:
        cells = (cell.rjust(width) for cell, width in zip(rest, widths[1:], strict=True))
        yield "   ".join([first.ljust(widths[0]), *cells])
