"""The report as one HTML file, with no script and nothing to fetch."""

import base64
import html
from collections.abc import Iterable, Iterator, Sequence
from importlib.resources import files
from itertools import pairwise

import numpy as np

from sscd_common.cli.command import printable
from sscd_common.plan import NS_PER_S, Plan
from sscd_common.units import format_seconds
from sscd_fusion.history.reader import StoredRun
from sscd_fusion.history.report import figures
from sscd_fusion.history.report.survey import Survey
from sscd_fusion.history.selection import Selection
from sscd_fusion.outputs import colours
from sscd_fusion.outputs.files import Output
from sscd_fusion.outputs.occupancy import Occupancy, edges_hz
from sscd_fusion.outputs.wording import (
    counted,
    percent,
    plan_text,
    run_text,
    span_text,
    time_text,
    times_text,
    width_text,
)

_STRETCHES = 10
_NOTICES = 8
_SHADING = "the more of it was busy, the brighter"
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"


class _Markup(str):
    """HTML of our own. Any other string is text, and `_tag` escapes it."""


def write_report(selection: Selection, path: str) -> None:
    output = Output(path)
    output.check()  # before the long work, though the old page stays until the new one is whole
    by_plan: dict[Plan, list[StoredRun]] = {}
    for run in selection.runs:
        by_plan.setdefault(run.plan, []).append(run)
    name = selection.history.path.name
    about = f"From {name}, {counted(len(by_plan), 'band plan')}. All times are UTC."
    body = [_tag("h1", "Spectrum occupancy"), _tag("p", about)]
    for runs in by_plan.values():
        survey = Survey(selection, runs)
        if survey.total.slots:  # a running centre may have deleted them meanwhile
            body += _section(survey)
    head = [
        '<!doctype html>\n<html lang="en">\n<meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
        _tag("title", f"Spectrum occupancy: {name}"),
        f"<style>\n{files(__package__).joinpath('page.css').read_text('utf-8')}</style>",
    ]
    with output:
        output.write("\n".join([*head, *body, "</html>\n"]).encode())


def _section(survey: Survey) -> Iterator[_Markup]:
    plan, total = survey.plan, survey.total
    start_ns = min(run.start_ns for run in survey.runs)
    stop_ns = max(run.stop_ns for run in survey.runs)
    yield _tag("h2", plan_text(plan))
    yield _tag("p", f"{times_text(start_ns, stop_ns)}, in {counted(len(survey.runs), 'run')}.")
    tiles = {
        "Recorded": format_seconds(total.slots * plan.slot_s),
        "Busy, of what was observed": percent(_occupancy(total)),
        "Unknown": percent(_unknown(total)),
        "Subbands busy over 1% of it": f"{(total.duty > 0.01).sum()} of {len(plan)}",
    }
    yield _tag("dl", *(_tag("div", _tag("dt", k), _tag("dd", v)) for k, v in tiles.items()))
    yield _tag(
        "p",
        "Occupancy is the busy share of the observed time, false alarms included. Unknown time is "
        "not observed time: it counts as neither busy nor free.",
    )
    if sensitivity := survey.sensitivity.text():
        yield _tag("p", sensitivity)
    for part in (_waterfalls, _channels, _hours, _stretches, _nodes):
        yield from part(survey)


def _waterfalls(survey: Survey) -> Iterator[_Markup]:
    yield _tag("h3", "Waterfall")
    palette = colours.palette()
    keys = [
        _key("#{:02x}{:02x}{:02x}".format(*palette[shade]), words)
        for shade, words in colours.LEGEND.items()
    ]
    yield _tag("p", *keys, _key("#fff", "not recorded"))
    if len(survey.waterfalls) < len(survey.periods):
        shown = f"{len(survey.waterfalls)} longest of {len(survey.periods)} separate periods"
        yield _tag("p", f"These are the {shown}; --from and --to choose others.")
    for raster in survey.waterfalls:
        row = format_seconds(raster.row_ns / NS_PER_S)
        yield _tag("p", f"Up to {time_text(raster.stop_ns)}. A row is {row}; {_SHADING}.")
        yield _image(figures.decisions(raster), "Decisions over frequency and time")
        if raster.levels is not None and raster.levels.max() > colours.NEVER_SEEN:
            image = _image(figures.levels(raster), "Peak SNR over frequency and time")
            yield _tag("details", _tag("summary", "The same time as levels"), image)


def _channels(survey: Survey) -> Iterator[_Markup]:
    plan, total = survey.plan, survey.total
    yield _tag("h3", "Occupancy by channel")
    yield _image(figures.by_channel(total), "Busy and unknown shares of each subband")
    columns = total.duty, total.unknown / total.slots, survey.stretches.slots * plan.slot_s
    rows = (
        (
            *plan.names[index : index + 1],
            span_text(*plan.subbands_hz[index]),
            _share(duty),
            percent(unknown),
            format_seconds(free_s) if free_s else "-",
        )
        for index, (duty, unknown, free_s) in enumerate(zip(*columns, strict=True))
    )
    words = ["Channel", "Frequencies"] if plan.names else ["Frequencies"]
    yield _table(words, ["Busy", "Unknown", "Longest free"], rows)


def _hours(survey: Survey) -> Iterator[_Markup]:
    hours = survey.hours  # as they came, which keeps one night in one piece
    if len(hours) == 24 or any(b != (a + 1) % 24 for a, b in pairwise(hours)):
        hours = dict(sorted(hours.items()))
    yield _tag("h3", "Occupancy by hour")
    yield _tag("p", "Each hour of the day, over all the days recorded. Grey was never observed.")
    yield _image(figures.by_hour(survey.plan, hours), "Busy share of each subband in each hour")
    rows = (
        (
            f"{hour:02}:00 to {hour + 1:02}:00",
            _share(_occupancy(tally)),
            percent(_unknown(tally)),
            format_seconds(tally.slots * survey.plan.slot_s),
        )
        for hour, tally in hours.items()
    )
    yield _table(["Hour"], ["Busy, whole band", "Unknown", "Recorded"], rows)


def _stretches(survey: Survey) -> Iterator[_Markup]:
    plan, stretches = survey.plan, survey.stretches.longest(_STRETCHES)
    yield _tag("h3", "Longest free stretches")
    if not stretches:
        yield _tag("p", "No subband was ever known to be free.")
        return
    yield _tag("p", "One busy or unknown slot ends a stretch, and so does a restart of the centre.")
    rows = []
    for stretch in stretches:
        low_hz, high_hz = edges_hz(plan, stretch.subbands)
        stop_ns = stretch.start_ns + stretch.slots * plan.slot_ns
        length = format_seconds(stretch.slots * plan.slot_s)
        where, when = run_text(plan, stretch.subbands), times_text(stretch.start_ns, stop_ns)
        rows.append((where, when, width_text(high_hz - low_hz), length))
    yield _table(["Frequencies", "When"], ["Width", "Free for"], rows)


def _nodes(survey: Survey) -> Iterator[_Markup]:
    slots = survey.total.slots
    yield _tag("h3", "Nodes")
    rows = []
    for name in sorted({*survey.reported, *survey.troubles}):
        counts = survey.troubles[name].most_common(5) if name in survey.troubles else []
        troubles = ", ".join(f"{words} {percent(count / slots)}" for words, count in counts)
        shares = (percent(tally[name] / slots) for tally in (survey.reported, survey.calibrated))
        rows.append((name, troubles or "none", *shares))
    if rows:
        yield _table(["Node", "Faults, as a share of the time"], ["Reporting", "Calibrated"], rows)
    else:
        yield _tag("p", "No node joined.")
    if survey.notices:
        yield _tag("h3", "Caveats that the centre gave")
        notices = survey.notices.most_common(_NOTICES)
        items = (f"{notice} ({percent(count / slots)} of the time)" for notice, count in notices)
        yield _tag("ul", *(_tag("li", item) for item in items))


def _occupancy(tally: Occupancy) -> float:
    observed = int((tally.busy + tally.free).sum())
    return int(tally.busy.sum()) / observed if observed else np.nan


def _unknown(tally: Occupancy) -> float:
    return float(tally.unknown.mean() / tally.slots)


def _table(words: Sequence[str], numbers: Sequence[str], rows: Iterable[Sequence[str]]) -> _Markup:
    """The columns of words come first, then those of numbers."""
    kinds = [""] * len(words) + [' class="number"'] * len(numbers)

    def line(name: str, cells: Sequence[str]) -> _Markup:
        pairs = zip(cells, kinds, strict=True)
        return _tag("tr", *(_tag(name, cell, attributes=kind) for cell, kind in pairs))

    lines = line("th", [*words, *numbers]), *(line("td", row) for row in rows)
    return _tag("div", _tag("table", *lines), attributes=' class="table"')


def _share(fraction: float) -> _Markup:
    bar = f'<span class="bar" style="--share:{np.nan_to_num(fraction):.1%}"></span>'
    return _Markup(html.escape(percent(fraction)) + bar)


def _key(colour: str, words: str) -> _Markup:
    swatch = _tag("i", attributes=f' style="background:{colour}"')
    return _Markup(_tag("span", swatch, words, attributes=' class="key"') + " ")


def _image(png: bytes, description: str) -> _Markup:
    data = base64.b64encode(png).decode()
    return _Markup(f'<img alt="{description}" src="data:image/png;base64,{data}">')


def _tag(name: str, *content: str, attributes: str = "") -> _Markup:
    parts = (c if isinstance(c, _Markup) else html.escape(printable(c)) for c in content)
    return _Markup(f"<{name}{attributes}>{''.join(parts)}</{name}>")
