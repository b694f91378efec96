"""Recordings with known contents, and ways to replay them."""

import json

import numpy as np

from sscd.replay.api import decide
from sscd.replay.inputs import open_recordings
from sscd.replay.layout import lay_out
from sscd.replay.planning import Choices
from sscd_fusion.centre.decision import BUSY
from sscd_fusion.settings import Config
from support import captures
from support.commands import run

CENTER = captures.CENTER
RATE = captures.RATE


def levels(seconds, rate=RATE, bursts=(), seed=0):
    """Noise in eight-bit levels, with a tone for each (offset in hertz, start, stop in seconds)."""
    count = round(seconds * rate)
    pairs = np.random.default_rng(seed).normal(0, 6, (count, 2))
    for offset_hz, start_s, stop_s in bursts:
        time = np.arange(round(start_s * rate), round(stop_s * rate))
        pairs[time] += (8 * np.exp(2j * np.pi * offset_hz / rate * time)).view(float).reshape(-1, 2)
    return np.round(pairs).astype(np.int64)


def raw(folder, samples, stem="a", rate=RATE, center=CENTER, kind="cu8"):
    """A file with no stamp, named as rtl_433 would."""
    folder.mkdir(exist_ok=True)
    path = folder / f"{stem}_{center / 1e6:.10g}M_{rate / 1e3:.10g}k.{kind}"
    return captures.save(path, captures.encode(samples, kind))


def sigmf(folder, samples, stem, parts, rate=RATE):
    """`parts` are the captures: (first sample, centre, seconds after 10:00 UTC)."""
    origin = np.datetime64("2026-01-05T10:00:00", "us")
    times = [origin + np.timedelta64(round(at_s * 1e6), "us") for *_, at_s in parts]
    listed = [
        {"sample_start": start, "frequency": hz, "datetime": f"{time}Z"}
        for (start, hz, _), time in zip(parts, times, strict=True)
    ]
    captures.save(folder / f"{stem}.sigmf-meta", captures.meta(captures=listed, sample_rate=rate))
    return captures.save(folder / f"{stem}.sigmf-data", captures.encode(samples, "cs16"))


def layout_of(*paths, config=None, **choices):
    return lay_out(open_recordings(paths), Choices(**choices), config or Config())


def decisions_of(*paths, **choices):
    return list(decide(layout_of(*paths, **choices), Config().detection))


def subband_at(plan, hz):
    return int(np.searchsorted(plan.high_hz, hz))


def strongly_busy_slots(decisions, hz, node=None):
    """Where a tone is, as opposed to a false alarm."""
    k = subband_at(decisions[0].plan, hz)
    return [
        decision.slot
        for decision in decisions
        if decision.state[k] == BUSY
        and (node is None or node in decision.nodes)
        and (decision.node_levels[decision.nodes.index(node)] if node else decision.level)[k] > 5
    ]


def replay(*arguments, **options):
    """The plan, the decisions and the rest of what the command said."""
    result = run("sscd", "replay", *arguments, "--jsonl", "-", **options)
    assert result.returncode == 0, result.stderr
    plan, *decisions = map(json.loads, result.stdout.splitlines())
    return plan, decisions, result.stderr
