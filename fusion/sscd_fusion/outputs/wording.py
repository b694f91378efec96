"""How the terminal, the dashboard and the report put things into words."""

import math

from sscd_common.cli.command import printable
from sscd_common.plan import NS_PER_S, Plan
from sscd_common.units import datetime_of, format_hz, format_seconds
from sscd_fusion.centre.decision import BUSY, FREE, LOWEST_SNR_DB, UNKNOWN, Decision, NodeHealth
from sscd_fusion.outputs.occupancy import edges_hz

STATES = {FREE: "free", BUSY: "busy", UNKNOWN: "unknown"}

MOST_MISS_LIMIT = 0.5
"""The joint design keeps its miss rates under this. A higher one is no promise."""


def frequency_unit(hz: float) -> tuple[float, str]:
    """The scale and name of the unit in which radio people would give this frequency."""
    return (1e6, "MHz") if abs(hz) >= 1e6 else (1e3, "kHz") if abs(hz) >= 1e3 else (1.0, "Hz")


def frequency_ticks(low_hz: float, high_hz: float, most: float) -> list[float]:
    """Up to `most` round frequencies within a range."""
    least_hz = (high_hz - low_hz) / most
    decade_hz = 10 ** math.floor(math.log10(least_hz))
    step_hz = next(n * decade_hz for n in (1, 2, 5, 10, 20) if n * decade_hz >= least_hz)
    first, last = math.ceil(low_hz / step_hz), math.floor(high_hz / step_hz)
    return [index * step_hz for index in range(first, last + 1)]


def span_text(low_hz: float, high_hz: float) -> str:
    """`433.05-433.104 MHz`, to about a hundredth of the width and at least to the kilohertz."""
    scale, unit = frequency_unit(max(abs(low_hz), abs(high_hz)))
    decimals = max(3, 1 - math.floor(math.log10((high_hz - low_hz) / scale)))
    low, high = (f"{hz / scale:.{decimals}f}".rstrip("0").rstrip(".") for hz in (low_hz, high_hz))
    return f"{low} to {high} {unit}" if low_hz < 0 else f"{low}-{high} {unit}"


def width_text(width_hz: float) -> str:
    return format_hz(float(f"{width_hz:.3g}"))


def run_text(plan: Plan, run: range) -> str:
    """Adjacent subbands by their frequencies, and by their channel names where they have them."""
    text = span_text(*edges_hz(plan, run))
    if not plan.names:
        return text
    first, last = printable(plan.names[run[0]]), printable(plan.names[run[-1]])
    return f"{text} ({first})" if len(run) == 1 else f"{text} ({first} to {last})"


def plan_text(plan: Plan) -> str:
    band = span_text(*edges_hz(plan, range(len(plan))))
    return f"{band}, {counted(len(plan), 'subband')}, {format_seconds(plan.slot_s)} slots"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}" + ("" if count == 1 else "s")


def percent(fraction: float) -> str:
    """Only none is 0% and only all is 100%."""
    if math.isnan(fraction):
        return "-"
    if 0 < fraction < 0.001:
        return "<0.1%"
    if 0.999 < fraction < 1:
        return ">99.9%"
    return f"{fraction:.1%}".replace(".0%", "%")


def snr_text(snr_db: float) -> str:
    if math.isnan(snr_db):
        return "-"
    return "at floor" if snr_db <= LOWEST_SNR_DB else f"{snr_db:+.1f} dB"


def time_text(time_ns: int, *, date: bool = True, decimals: int = 0) -> str:
    """`2026-01-05 10:00:00`, in UTC."""
    text = datetime_of(time_ns).isoformat(" ", "microseconds")
    return text[0 if date else 11 : 20 + decimals].rstrip(".")


def times_text(start_ns: int, stop_ns: int) -> str:
    """`2026-01-05 10:00:00 to 10:30:00`, with decimals if the time between is short."""
    decimals = time_decimals((stop_ns - start_ns) / NS_PER_S / 10)
    start, stop = (time_text(time_ns, decimals=decimals) for time_ns in (start_ns, stop_ns))
    return f"{start} to {stop.removeprefix(start[:11])}"


def time_decimals(step_s: float) -> int:
    """How many decimals of a second tell times this far apart from each other."""
    return min(3, max(0, math.ceil(-math.log10(step_s) - 1e-9)))


def health_text(node: NodeHealth) -> str:
    """A node that is alive and has faults is told by its faults alone."""
    state = () if node.state == "alive" and node.faults else (node.state,)
    return printable(", ".join((*state, *node.faults)))


def is_well(node: NodeHealth) -> bool:
    return node.state == "alive" and not node.faults


def no_nodes_text(decision: Decision) -> str | None:
    """Why nothing can be known at present, if that is for want of nodes."""
    if decision.nodes or any(node.state == "alive" for node in decision.health):
        return None
    if decision.health:
        return "No node is reporting, so every subband is unknown."
    return "No node has joined, so every subband is unknown. Start one with sscd-node."


def throughput_text(decision: Decision) -> str:
    return f"{_figure(decision.throughput, 4)} of {_figure(decision.max_throughput, 4)}"


def interference_text(decision: Decision) -> str:
    budget = decision.interference_budget
    if budget is None and (decision.p_miss > MOST_MISS_LIMIT).any():
        return "not limited"
    limit = "(no budget)" if budget is None else f"of {_figure(budget)} allowed"
    return f"{_figure(decision.interference)} {limit}"


def is_overdue(plan: Plan, silence_s: float) -> bool:
    """Whether the last decision, this long ago, may no longer be shown as live."""
    return silence_s > 1.5 + 1.5 * plan.slot_s


def _figure(number: float, digits: int = 3) -> str:
    return f"{number:,.0f}" if number >= 10 ** (digits - 1) else f"{number:.{digits}g}"


def size_text(size_bytes: float) -> str:
    for unit, scale in (("TB", 1e12), ("GB", 1e9), ("MB", 1e6)):
        if size_bytes >= 0.9995 * scale:
            return f"{size_bytes / scale:.3g} {unit}"
    return f"{size_bytes / 1e3:.3g} kB"
