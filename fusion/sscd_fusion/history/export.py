"""A history as JSON Lines, as a table, or as the sweeps that rtl_power writes."""

import csv
import io
import logging
from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache
from itertools import groupby

import numpy as np

from sscd_common.arrays import Floats, Ints
from sscd_common.cli.command import printable
from sscd_common.errors import SscdError
from sscd_common.plan import NS_PER_S, Plan
from sscd_fusion.centre.decision import UNKNOWN, Decision
from sscd_fusion.history.selection import Selection
from sscd_fusion.outputs import wording
from sscd_fusion.outputs.files import Output
from sscd_fusion.outputs.jsonl import JsonlWriter, iso_time, plain_hz
from sscd_fusion.outputs.occupancy import share, touching

logger = logging.getLogger(__name__)

Band = tuple[float, float] | None

_COLUMNS = "time,slot,low_hz,high_hz,channel,state,snr_db,p_false_alarm,p_miss,nodes"
_FORMULA_STARTS = ("=", "+", "-", "@")


def keep_band(selection: Selection, band: Band) -> None:
    """Leave out the runs with no subband in the band. It is an error if that is all of them."""
    runs = [run for run in selection.runs if _overlapping(run.plan, band)]
    if band and not runs:
        plans = "; ".join(dict.fromkeys(wording.plan_text(run.plan) for run in selection.runs))
        raise SscdError(
            f"--band {wording.span_text(*band)} is outside {selection.history.path}, "
            f"which covers {plans}; give a band that overlaps it"
        )
    selection.runs = runs


def write_jsonl(selection: Selection, band: Band, path: str) -> None:
    with JsonlWriter(path) as writer:
        for decision in _decisions(selection, band):
            writer.write(decision)


def write_csv(selection: Selection, band: Band, path: str) -> None:
    """One row for each subband in each slot, so that plans may differ within one table."""
    with Output(path) as output:
        output.write(f"{_COLUMNS}\n".encode())
        for decision in _decisions(selection, band):
            before = f"{iso_time(decision)},{decision.slot}"
            nodes = _cell(";".join(map(_as_text, decision.nodes)))
            figures = decision.snr_db.round(1) + 0.0, decision.p_false_alarm, decision.p_miss
            cells = (array.tolist() for array in (decision.state, *figures))
            lines = [
                f"{before},{subband},unknown,,,,{nodes}\n"
                if state == UNKNOWN
                else f"{before},{subband},{wording.STATES[state]},{snr_db},"
                f"{false_alarm:.2g},{miss:.2g},{nodes}\n"
                for subband, state, snr_db, false_alarm, miss in zip(
                    _subband_cells(decision.plan), *cells, strict=True
                )
            ]
            output.write("".join(lines).encode())


def write_rtl_power(selection: Selection, band: Band, path: str) -> None:
    """One sweep a second: the mean level in decibels over the floor, and `nan` for unknown."""
    written_s: int | None = None
    skipped = 0
    with Output(path) as output:
        for (second, plan), parts in groupby(_seconds(selection, band), lambda part: part[:2]):
            _, _, sums, counts = zip(*parts, strict=True)
            if written_s is not None and second <= written_s:
                skipped += 1
                continue
            written_s = second
            count = np.sum(counts, axis=0)
            levels_db = (10 * np.log10(share(np.sum(sums, axis=0), count))).round(2) + 0.0
            when = wording.time_text(second * NS_PER_S).replace(" ", ", ")
            lines = [
                f"{when}, {edges}, {max(1, count[hop].max())}, "
                + ", ".join(f"{db:.2f}" for db in levels_db[hop].tolist())
                + "\n"
                for hop, edges in _hops(plan)
            ]
            output.write("".join(lines).encode())
    if skipped:
        logger.warning(
            "left out %s that the history holds twice, as this format has one sweep for each; "
            "--jsonl and --csv keep them",
            wording.counted(skipped, "second"),
        )


def _decisions(selection: Selection, band: Band) -> Iterator[Decision]:
    for run in selection.runs:
        plan, columns = _narrowed(run.plan, band)
        for block, part in selection.blocks(run):
            for index in range(part.start, part.stop):
                decision = block.decision(index, per_node=False)
                arrays = {
                    name: value[..., columns]
                    for name, value in vars(decision).items()
                    if isinstance(value, np.ndarray)
                }
                yield replace(decision, plan=plan, **arrays)  # type: ignore[arg-type]


def _seconds(selection: Selection, band: Band) -> Iterator[tuple[int, Plan, Floats, Ints]]:
    """Sums and counts of the known levels. A second that spans two blocks comes twice."""
    for run in sorted(selection.runs, key=lambda run: run.start_ns):
        plan, columns = _narrowed(run.plan, band)
        for block, part in selection.blocks(run):
            seconds, starts = np.unique(block.times_ns[part] // NS_PER_S, return_index=True)
            levels = block.levels()[part, columns]
            sums = np.add.reduceat(np.nan_to_num(levels), starts)
            counts = np.add.reduceat(~np.isnan(levels), starts, dtype=int)
            for row, second in enumerate(seconds.tolist()):
                yield second, plan, sums[row], counts[row]


def _overlapping(plan: Plan, band: Band) -> range:
    if band is None:
        return range(len(plan))
    first = int(np.searchsorted(plan.high_hz, band[0], side="right"))
    return range(first, int(np.searchsorted(plan.low_hz, band[1], side="left")))


def _narrowed(plan: Plan, band: Band) -> tuple[Plan, slice]:
    subbands = _overlapping(plan, band)
    columns = slice(subbands.start, subbands.stop)
    return Plan(plan.subbands_hz[columns], plan.slot_s, plan.names[columns]), columns


@lru_cache(maxsize=1)
def _hops(plan: Plan) -> list[tuple[slice, str]]:
    """A row holds equal bins side by side, so a gap or another width begins a new one."""
    alike = touching(plan) & (abs(np.diff(plan.width_hz)) < 0.01)
    firsts = [0, *(np.flatnonzero(~alike) + 1).tolist()]
    hops = []
    for first, stop in zip(firsts, [*firsts[1:], len(plan)], strict=True):
        low, high = round(plan.subbands_hz[first][0]), round(plan.subbands_hz[stop - 1][1])
        hops.append((slice(first, stop), f"{low}, {high}, {(high - low) / (stop - first):.2f}"))
    return hops


@lru_cache(maxsize=1)
def _subband_cells(plan: Plan) -> list[str]:
    names = plan.names or [""] * len(plan)
    return [
        f"{plain_hz(low)},{plain_hz(high)},{_cell(_as_text(name))}"
        for (low, high), name in zip(plan.subbands_hz, names, strict=True)
    ]


def _as_text(name: str) -> str:
    """A spreadsheet would run `=1+1`, even in quotes, and after a `;` where that parts cells."""
    pieces = printable(name).split(";")
    return ";".join(f"'{p}" if p.lstrip().startswith(_FORMULA_STARTS) else p for p in pieces)


def _cell(text: str) -> str:
    quoted = io.StringIO()
    csv.writer(quoted, lineterminator="").writerow([text] if text else [])
    return quoted.getvalue()
