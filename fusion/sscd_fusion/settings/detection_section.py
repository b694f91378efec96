"""The `detection` key: limits for the joint design, or a fixed false-alarm rate."""

import logging
from dataclasses import dataclass
from typing import Any

from sscd_fusion.rule.detection import Detection, PerSubband
from sscd_fusion.settings.entry import Entry

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class _Range:
    low: float
    high: float
    unit: str = ""

    def read(self, entry: Entry) -> float:
        number = entry.number(self.unit)
        if not self.low <= number <= self.high:
            wanted = {"%": "a probability", "dB": "decibels"}.get(self.unit, "a number")
            raise entry.error(f"is {number:g}; give {wanted} from {self.low:g} to {self.high:g}")
        return number


_PROBABILITY = _Range(1e-12, 0.5, "%")
_WEIGHT = _Range(0, 1e15)
_GAIN = _Range(-200, 100, "dB")
_PER_SUBBAND = {
    "false_alarm": _PROBABILITY,
    "protect_snr_db": _Range(-60, 60, "dB"),
    "max_miss": _PROBABILITY,
    "max_false_alarm": _PROBABILITY,
    "rate": _WEIGHT,
    "cost": _WEIGHT,
}
KEYS = (*_PER_SUBBAND, "interference_budget", "gains_db")
SPELLINGS = {
    "pfa": "false_alarm",
    "alpha": "max_miss",
    "beta": "max_false_alarm",
    "epsilon": "interference_budget",
}


def read_detection(section: Entry) -> tuple[Detection, list[Entry]]:
    """The settings, and the entries that are lists, whose lengths must match the plan."""
    keys = section.section(KEYS, SPELLINGS)
    lists = []

    def per_subband(entry: Entry, allowed: _Range) -> PerSubband:
        if not entry.is_list:
            return allowed.read(entry)
        lists.append(entry)
        return tuple(map(allowed.read, entry.items()))

    values: dict[str, Any] = {
        key: per_subband(entry, _PER_SUBBAND[key])
        for key, entry in keys.items()
        if key in _PER_SUBBAND
    }
    if budget := keys.get("interference_budget"):
        if budget.is_list:
            raise budget.error("is one limit for the whole band; give a single number")
        values["interference_budget"] = _Range(1e-12, 1e15).read(budget)
    if gains := keys.get("gains_db"):
        nodes = gains.entries()
        values["gains_db"] = {name: per_subband(entry, _GAIN) for name, entry in nodes.items()}
    for key in ("max_miss", "max_false_alarm", "interference_budget"):
        if key in keys and "false_alarm" in keys:
            _log.warning(
                "%s: %s does not bind while false_alarm is set; remove one of the two",
                *(keys[key].place, keys[key].key),
            )
    return Detection(**values), lists
