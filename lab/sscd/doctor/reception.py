"""Checks of the radios: which are attached, and whether they stream without loss or clipping."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace

from sscd.doctor import Finding
from sscd_common.errors import SscdError
from sscd_common.plan import MeterOptions, Plan
from sscd_common.report import Report
from sscd_common.units import format_hz
from sscd_node.meter import Meter
from sscd_node.radios import RadioOptions, libsoapy
from sscd_node.radios.discovery import NEW_SERIAL
from sscd_node.sources.radio import RadioSource

_SEARCHED = ("rtlsdr", "hackrf", "airspy", "sdrplay")
_SEARCH_THE_NETWORK = ("uhd", "plutosdr")
_LISTEN_S = 0.5
_MAX_TUNINGS = 10
_FM_BROADCAST_HZ = 98e6  # where the strongest signals usually are


def check_attached(options: RadioOptions, plan: Plan | None) -> Iterator[Finding]:
    """Try each radio that is found, with the user's options."""
    installed = libsoapy.drivers()
    found = Counter(
        f"driver={kind},serial={match['serial']}" if match.get("serial") else kind
        for kind in _SEARCHED
        if kind in installed
        for match in libsoapy.find({"driver": kind})
    )
    for kind in _SEARCH_THE_NETWORK:
        if kind in installed:
            text = f"{kind} was not tried, since its driver searches the network"
            yield Finding("note", "radio", text, f"sscd doctor --device {kind}")
    if not found:
        remedy = "plug one in, try another port or cable, or name it with --device"
        yield Finding("fault", "radio", "none was found", remedy)
    for device, count in found.items():
        if count > 1:
            text = f"{count} radios are {device}, and only the first can be opened"
            yield Finding("fault", "radio", text, NEW_SERIAL)
        yield from check_radio(replace(options, device=device), plan)


def check_radio(options: RadioOptions, plan: Plan | None) -> Iterator[Finding]:
    """Listen where a node would for the plan, or else at --center or in the FM band."""
    try:
        with RadioSource(options) as radio:
            can = radio.abilities
            tunes = f"tunes from {format_hz(can.low_hz)} to {format_hz(can.high_hz)}"
            yield Finding("ok", "radio", f"--device {options.device} {tunes}")
            if plan:
                rate_hz, hops = radio.tunings(plan, MeterOptions())
                step = -(-len(hops) // _MAX_TUNINGS)
                centers_hz = [hop.center_hz for hop in hops[::step]]
            else:
                rate_hz = can.sweep_rate_hz
                usual_hz = min(max(_FM_BROADCAST_HZ, can.low_hz), can.high_hz)
                centers_hz = [usual_hz if options.center_hz is None else options.center_hz]
            yield from _judge([_listen(radio, rate_hz, center_hz) for center_hz in centers_hz])
    except SscdError as error:
        text, _, remedy = str(error).partition("\n")
        yield Finding("fault", "radio", f"--device {options.device}: {text}", remedy)


def _listen(radio: RadioSource, rate_hz: float, center_hz: float) -> Report:
    plan = Plan.uniform(center_hz - rate_hz / 4, center_hz + rate_hz / 4, 1, _LISTEN_S)
    meter = None
    for block in radio.listen(rate_hz, center_hz, _LISTEN_S):
        meter = meter or Meter(plan, block.tuning)
        if not meter.subbands:
            actual = format_hz(block.tuning.center_hz)
            raise SscdError(
                f"it went to {actual}, not {format_hz(center_hz)}; give another --center"
            )
        if block.lost:
            meter.gap()
        meter.add(block.samples)
    assert meter
    return meter.finish(0)


def _judge(reports: list[Report]) -> Iterator[Finding]:
    def where(chosen: list[Report]) -> str:
        return "at " + ", ".join(format_hz(report.tuning.center_hz) for report in chosen)

    tuning = reports[0].tuning
    rate = f"{tuning.rate_hz / 1e6:.7g} MS/s"
    gain = f" with a gain of {tuning.gain}" if tuning.gain else ""
    if any(report.lost for report in reports):
        remedy = "use a lower --rate, a USB port of its own, or a less busy machine"
        yield Finding("fault", "samples", f"some were lost at {rate}", remedy)
    elif dead := [report for report in reports if not report.samples.any()]:
        remedy = "raise --gain; if that does not help, plug the radio in again"
        yield Finding("fault", "samples", f"they hold no noise {where(dead)}{gain}", remedy)
    else:
        yield Finding("ok", "samples", f"none lost at {rate}")
    if clipped := [report for report in reports if report.clipped]:
        remedy = "lower --gain by 10 dB and try again, or fit an attenuator or a filter"
        yield Finding("fault", "clipping", f"it clips {where(clipped)}{gain}", remedy)
    else:
        yield Finding("ok", "clipping", f"none {where(reports)}{gain}")
