"""The `band` key: a range in equal subbands, or a list of named channels."""

import unicodedata
from itertools import pairwise

from sscd_common.plan import MAX_SUBBANDS, Plan
from sscd_common.units import format_hz, parse_band, parse_center, parse_edges, parse_hz
from sscd_fusion.settings.entry import Entry

DEFAULT_SUBBANDS = 32

_MAX_NAME = 64
# Tables round their frequencies. An overlap within both of these is put down to that.
_ROUNDING_HZ = 1000
_ROUNDING_SHARE = 0.01
_SPELLINGS = {"from": "start", "low": "start", "to": "stop", "end": "stop", "high": "stop"}
_CHANNEL_SPELLINGS = _SPELLINGS | {"frequency": "center", "bandwidth": "width", "label": "name"}


def read_band(band: Entry, slot_s: float, *, keep_order: bool) -> Plan:
    """With `keep_order`, channels must be listed lowest first; otherwise they are sorted."""
    if band.is_list:
        return _channels(band, slot_s, keep_order)
    subbands = DEFAULT_SUBBANDS
    if band.is_text:
        start_hz, stop_hz = band.parsed(parse_band)
    else:
        elsewhere = {
            "channels": "subbands, or a list of channels right under band",
            "slot": "slot, unindented",
        }
        keys = band.section(("start", "stop", "subbands"), _SPELLINGS | elsewhere)
        start_hz, stop_hz = _edges(band, keys)
        if count := keys.get("subbands"):
            if count.is_list:
                raise count.error("must be a number; a list of channels goes right under band")
            subbands = count.whole(1, MAX_SUBBANDS)
    with band.located():
        return Plan.uniform(start_hz, stop_hz, subbands, slot_s)


def _edges(parent: Entry, keys: dict[str, Entry]) -> tuple[float, float]:
    if missing := [key for key in ("start", "stop") if key not in keys]:
        raise parent.error(
            f"has no {' or '.join(missing)}; write it as {{start: 433.05M, stop: 434.79M}}"
        )
    start, stop = keys["start"], keys["stop"]
    if start.parsed(parse_center) > 0:
        stop.parsed(parse_center)  # so that the error gives this edge's own line and key
    texts = start.text(), stop.text()
    with stop.located():
        return parse_edges(*texts, parent.key)


def _channels(band: Entry, slot_s: float, keep_order: bool) -> Plan:
    items = band.items()
    if len(items) > MAX_SUBBANDS:
        raise band.error(f"has {len(items)} channels; give at most {MAX_SUBBANDS}")
    channels: dict[str, tuple[tuple[float, float], Entry]] = {}
    for item in items:
        name, edges_hz = _channel(item)
        if name in channels:
            first = channels[name][1].node.line
            raise item.error(f"is named '{name}', as is the channel on line {first}; rename one")
        channels[name] = edges_hz, item
    names = list(channels) if keep_order else sorted(channels, key=lambda name: channels[name][0])
    for below, above in pairwise(names):
        (floor_hz, top_hz), item_below = channels[below]
        (low_hz, high_hz), item = channels[above]
        if high_hz <= floor_hz:
            raise item.error(
                f"('{above}') lies below '{below}', so the order of the lists under detection is "
                "in doubt; put the channels, and those lists, lowest first"
            )
        narrower_hz = min(top_hz - floor_hz, high_hz - low_hz)
        if top_hz - low_hz > min(_ROUNDING_HZ, _ROUNDING_SHARE * narrower_hz):
            raise item.error(
                f"('{above}') starts at {format_hz(low_hz)}, but '{below}' runs to "
                f"{format_hz(top_hz)}; channels must not overlap"
            )
        if low_hz < top_hz:
            middle_hz = round((low_hz + top_hz) / 2, 3)
            channels[below] = (floor_hz, middle_hz), item_below
            channels[above] = (middle_hz, high_hz), item
    with band.located():
        return Plan(tuple(channels[name][0] for name in names), slot_s, tuple(names))


def _channel(item: Entry) -> tuple[str, tuple[float, float]]:
    form = "{name: A, start: 433.05M, stop: 433.1M} or {name: A, center: 433.92M, width: 50k}"
    if not isinstance(item.node.value, dict):
        raise item.error(f"must be a channel, such as {form}; for a range, write band: START:STOP")
    keys = item.section(("name", "start", "stop", "center", "width"), _CHANNEL_SPELLINGS)
    if keys.keys() == {"name", "start", "stop"}:
        edges_hz = _edges(item, keys)
    elif keys.keys() == {"name", "center", "width"}:
        center_hz, width_hz = keys["center"].parsed(parse_center), keys["width"].parsed(parse_hz)
        if width_hz <= 0:
            raise keys["width"].error(f"is {format_hz(width_hz)}; give a width above 0")
        edges_hz = round(center_hz - width_hz / 2, 3), round(center_hz + width_hz / 2, 3)
    else:
        raise item.error(f"has {', '.join(keys) or 'no keys'}; write a channel as {form}")
    name = unicodedata.normalize("NFC", keys["name"].text())
    if len(name) > _MAX_NAME:
        raise keys["name"].error(f"is too long; keep it to {_MAX_NAME} characters")
    return name, edges_hz
