"""Draws one frame of the live terminal view. Each state has a glyph as well as a colour."""

from __future__ import annotations

import textwrap
from dataclasses import dataclass
from itertools import groupby

import numpy as np
from numpy.typing import NDArray
from rich.console import ConsoleOptions, Group
from rich.text import Text

from sscd_common.arrays import Floats
from sscd_common.cli.command import printable
from sscd_common.plan import Plan
from sscd_common.units import format_seconds
from sscd_fusion.centre.decision import BUSY, FREE, UNKNOWN, Decision
from sscd_fusion.outputs import colours, wording
from sscd_fusion.outputs.occupancy import Occupancy, adjacent_runs, free_ranges

_MARGIN = 9
_MOST_BUSY = 4
_MOST_NOTICES = 3
_LEAST_ROWS = 3
_AMBER = "color(214)"
# For each shade from which it applies: glyph, ASCII glyph, style.
_LOOKS = {
    colours.NOTHING: (" ", " ", ""),
    colours.FREE_THROUGHOUT: ("·", ".", "color(33)"),
    colours.FREE_WHEN_SEEN: (":", ":", "color(67)"),
    colours.NEVER_SEEN: ("?", "?", "color(244)"),
    colours.BUSY_RARELY: ("░", "+", _AMBER),
    colours.BUSY_AT_TIMES + 3: ("▒", "*", _AMBER),
    colours.BUSY_THROUGHOUT: ("█", "#", _AMBER),
}
_BARS = {False: " ▁▂▃▄▅▆▇█", True: " .:-=+*%#"}


@dataclass(frozen=True, eq=False)
class Row:
    time_ns: int
    shades: NDArray[np.uint8]

    @classmethod
    def of(cls, time_ns: int, tally: Occupancy) -> Row:
        return cls(time_ns, colours.of_counts(tally.busy, tally.free, tally.slots))


@dataclass(frozen=True, eq=False)
class Scene:
    """Rows are newest first. `state`, `snr_db` and `age_s` are of each subband's last decision."""

    decision: Decision
    rows: list[Row]
    state: NDArray[np.int8]
    snr_db: Floats
    age_s: Floats
    duty: Floats
    sensitivity: str
    silence_s: float
    ended: bool


def draw(scene: Scene | None, footer: str, options: ConsoleOptions) -> Group:
    width, height = options.size
    if scene is None:
        lines = [Text("Waiting for the first decision...", "dim"), Text(printable(footer))]
    else:
        above = _heading(scene)
        below = [*_ranges(scene), *_nodes(scene.decision, width)]
        below += [Text(scene.sensitivity)] if scene.sensitivity else []
        below += [Text(printable(n), "italic") for n in scene.decision.notices[:_MOST_NOTICES]]
        below += [Text(printable(line)) for line in footer.splitlines()]
        below = [part for line in below for part in _wrapped(line, width)]
        rows = max(_LEAST_ROWS, height - len(above) - len(below) - 5)
        picture = _picture(scene, max(8, width - _MARGIN), rows, options.ascii_only)
        lines = [*above, *picture, *below]
    for line in lines:
        line.no_wrap, line.overflow = True, "crop" if options.ascii_only else "ellipsis"
    return Group(*lines)


def _wrapped(line: Text, width: int) -> list[Text]:
    if len(line) <= width or line.spans:
        return [line]
    return [Text(part, line.style) for part in textwrap.wrap(line.plain, width, max_lines=3)]


def _heading(scene: Scene) -> list[Text]:
    decision = scene.decision
    if scene.ended:
        badge = (" ENDED ", "reverse")
    elif wording.is_overdue(decision.plan, scene.silence_s):
        badge = (f" NO DECISION FOR {format_seconds(round(scene.silence_s))} ", "reverse bold")
    else:
        badge = (" LIVE ", "bold white on color(25)")
    when = wording.time_text(decision.time_ns, date=False)
    lines = [Text.assemble(badge, f" {when} UTC  ", (wording.plan_text(decision.plan), "bold"))]
    if notice := wording.no_nodes_text(decision):
        lines.append(Text(notice, f"bold {_AMBER}"))
    return lines


def _picture(scene: Scene, width: int, rows: int, plain: bool) -> list[Text]:
    plan = scene.decision.plan
    columns = colours.Columns(plan, plan.low_hz[0], plan.high_hz[-1], width)
    steps = np.ceil(np.nan_to_num(scene.duty) * 8 - 0.08).astype(np.uint8)  # under 1% is blank
    bars = "".join(_BARS[plain][step] for step in columns.reduce(steps))
    lines = [_labelled("duty", (bars, _AMBER)), _labelled("", _axis(plan, width))]
    if (scene.age_s > 0).any():
        held = colours.of_counts(scene.state == BUSY, scene.state == FREE, 1)
        lines.append(_labelled("last", _glyphs(columns.reduce(held), plain)))
        rows -= 1
    previous = ""
    for row in scene.rows[:rows]:
        when = wording.time_text(row.time_ns, date=False)
        glyphs = _glyphs(columns.reduce(row.shades), plain)
        lines.append(_labelled("" if when == previous else when, glyphs))
        previous = when
    lines += [Text()] * (rows - len(scene.rows))
    legend = _labelled("")
    for shade, words in colours.LEGEND.items():
        legend.append_text(_glyphs(np.array([shade], np.uint8), plain))
        legend.append(f" {words}  ", "dim")
    return [*lines, legend]


def _glyphs(row: NDArray[np.uint8], plain: bool) -> Text:
    looks = list(_LOOKS.values())
    text = Text()
    for index, group in groupby((np.searchsorted(list(_LOOKS), row, side="right") - 1).tolist()):
        glyph, ascii_glyph, style = looks[index]
        text.append((ascii_glyph if plain else glyph) * len(list(group)), style)
    return text


def _axis(plan: Plan, width: int) -> str:
    """Round frequencies, each with a bar at its column."""
    low_hz, high_hz = plan.low_hz[0], plan.high_hz[-1]
    scale, unit = wording.frequency_unit(max(abs(low_hz), abs(high_hz)))
    text = ""
    for hz in wording.frequency_ticks(low_hz, high_hz, width / (len(unit) + 10)):
        column = int((hz - low_hz) / (high_hz - low_hz) * width)
        label = f"|{hz / scale:.10g} {unit}"
        if len(text) <= column <= width - len(label):
            text = text.ljust(column) + label
    return text


def _ranges(scene: Scene) -> list[Text]:
    """Always the same number of lines, so that the picture above does not jump."""
    decision, plan = scene.decision, scene.decision.plan
    runs = adjacent_runs(plan, scene.state == BUSY)
    runs.sort(key=lambda run: -scene.snr_db[run].max())
    lines: list[Text] = []
    for run in sorted(runs[:_MOST_BUSY], key=lambda run: run.start):
        text = f"{wording.run_text(plan, run)}  SNR {scene.snr_db[run].max():+.1f} dB"
        text += f"  duty {wording.percent(scene.duty[run].max())}"
        if age_s := float(scene.age_s[run].max()):
            text += f"  as of {format_seconds(age_s)} ago"
        lines.append(_labelled("" if lines else "busy", text))
    if len(runs) > _MOST_BUSY:
        lines[-1].append(f"  (and {len(runs) - _MOST_BUSY} more)", "dim")
    unknown = int((decision.state == UNKNOWN).sum())
    lines = lines or [_labelled("busy", "nothing" + (" that is known" if unknown else ""))]
    lines += [Text()] * (min(_MOST_BUSY, (len(plan) + 1) // 2) - len(lines))
    free = [
        f"{wording.span_text(low, high)} ({wording.width_text(high - low)})"
        for low, high in free_ranges(decision)[:2]
    ]
    lines.append(_labelled("free", ", ".join(free) or "nothing"))
    design = wording.throughput_text(decision), wording.interference_text(decision)
    lines.append(_labelled("design", "throughput {}, interference {}".format(*design)))
    if unknown:
        text = f"{unknown} of {len(plan)} subbands"
        if (scene.age_s > 0).any():
            text += f"; the row 'last' is up to {format_seconds(float(np.nanmax(scene.age_s)))} old"
        lines.append(_labelled("unknown", text))
    return lines


def _nodes(decision: Decision, width: int) -> list[Text]:
    """Those in trouble come first, so that they are never the ones left out."""
    lines = [_labelled("nodes", "" if decision.health else "none")]
    nodes = sorted(decision.health, key=lambda node: (wording.is_well(node), node.name))
    for shown, node in enumerate(nodes):
        calibration = "" if node.calibrated else ", uncalibrated"
        words = f" ({wording.health_text(node)}{calibration})  "
        style = "dim" if wording.is_well(node) else f"bold {_AMBER}"
        entry = Text.assemble(printable(node.name), (words, style))
        spare = 12 if len(lines) == 3 else -2
        if shown and lines[-1].cell_len + entry.cell_len + spare > width:
            if len(lines) == 3:
                lines[-1].append(f"and {len(nodes) - shown} more")
                break
            lines.append(_labelled(""))
        lines[-1].append_text(entry)
    return lines


def _labelled(label: str, *parts: str | Text | tuple[str, str]) -> Text:
    return Text.assemble((label.ljust(_MARGIN), "dim"), *parts)
