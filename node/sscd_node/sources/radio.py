"""A radio as a node's source: it follows the hops, and is opened again after any fault."""

import logging
import time
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Self

from sscd_common.errors import SscdError
from sscd_common.hops import Hop, Reach, hops_for, overlap
from sscd_common.plan import MeterOptions, Plan
from sscd_common.report import ZONES, Tuning
from sscd_common.units import format_hz
from sscd_node.radios import Abilities, Radio, RadioError, RadioOptions
from sscd_node.radios.converter import ConvertedRadio
from sscd_node.radios.coverage import choose_rate, shortfall
from sscd_node.radios.drivers import RTL_DIRECT_RANGE_HZ
from sscd_node.radios.rtl_tcp import RtlTcpRadio, is_rtl_tcp
from sscd_node.radios.soapy import SoapyRadio
from sscd_node.sources import MAX_BLOCK_S, MIN_BLOCK_S, Block, Control
from sscd_node.sources.looks import reference_hops
from sscd_node.sources.steering import Steering
from sscd_node.sources.stream import Stream

_log = logging.getLogger(__name__)

_RETRY_S = 0.5
_SWEEP_BUFFER_S, _TOUR_BUFFER_S = 0.004, 0.006
"""Each retune costs three of the driver's buffers, and each buffer costs processor time."""


def _sweep_block_s(plan: Plan) -> float:
    """Shorter than a fixed tuning's, since a retune waits for the end of a block."""
    return min(max(plan.slot_s / 12, MIN_BLOCK_S), MAX_BLOCK_S)


class RadioSource:
    """Opens the radio at once, so that a wrong option or a missing radio raises SscdError.

    `calibrated_at` says whether the node's calibration, if it has one, serves a tuning.
    """

    def __init__(
        self, options: RadioOptions, calibrated_at: Callable[[Tuning], bool] | None = None
    ) -> None:
        self._options = options
        self._calibrated_at = calibrated_at
        remote = is_rtl_tcp(options.device)
        self._radio: Radio = RtlTcpRadio(options) if remote else SoapyRadio(options)
        if options.swap_iq or options.lo_offset_hz:
            self._radio = ConvertedRadio(self._radio, options.lo_offset_hz, swap_iq=options.swap_iq)
        self._is_open = False
        self._streaming = False
        self.abilities = self._open()
        self.name = "-".join(filter(None, [self._radio.kind, self.abilities.serial]))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        # A reader that is stuck in the driver still owns the radio.
        if not self._streaming:
            self._close()

    def _open(self) -> Abilities:
        try:
            abilities = self._radio.open()
            center_hz = self._options.center_hz
            if center_hz is not None and not abilities.low_hz <= center_hz <= abilities.high_hz:
                raise RadioError(
                    f"--center is {format_hz(center_hz)}, but this radio tunes from "
                    f"{format_hz(abilities.low_hz)} to {format_hz(abilities.high_hz)}\n"
                    f"{self._way_down(abilities, center_hz)}".strip()
                )
        except BaseException:
            self._radio.close()
            raise
        self._is_open = True
        return abilities

    def _way_down(self, abilities: Abilities, wanted_hz: float) -> str:
        """How to hear a frequency under a dongle's range, if that is what this is."""
        is_dongle = self._radio.kind in ("rtlsdr", "rtl_tcp") and not self._options.lo_offset_hz
        if not is_dongle or wanted_hz >= min(abilities.low_hz, RTL_DIRECT_RANGE_HZ[1]):
            return ""
        return (
            "A dongle that is wired for direct sampling, such as the Blog V3, hears that low with "
            "--setting direct_samp=2. With an upconverter, give --lo-offset"
        )

    def _close(self) -> None:
        self._radio.close()
        self._is_open = False

    def _start(
        self, faults: Counter[str], rate_hz: float, hop: Hop, block_s: float, buffer_s: float
    ) -> Stream:
        if not self._is_open:
            self._open()
        return Stream(self._radio, self.abilities, faults, rate_hz, hop, block_s, buffer_s)

    def _choose(self, plan: Plan, meter: MeterOptions) -> tuple[float, Reach]:
        """The rate and reach that suit the filter, unless the calibration was made for others.

        The first release cut its hops from the rate alone, and its calibrations keep those hops.
        """
        choices = [
            choose_rate(abilities, plan, meter.usable_fraction, self._options.center_hz)
            for abilities in (self.abilities, replace(self.abilities, passbands_hz={}))
        ]
        if fits := self._calibrated_at:
            for rate_hz, reach in choices:
                if all(fits(Tuning(rate_hz, hop.center_hz)) for hop in hops_for(plan, reach)):
                    return rate_hz, reach
        return choices[0]

    def reach(self, plan: Plan, meter: MeterOptions) -> Reach:
        rate_hz, reach = self._choose(plan, meter)
        way_down = self._way_down(self.abilities, float(plan.low_hz[0]))
        if warning := shortfall(plan, reach, f"at {format_hz(rate_hz)} this radio", way_down):
            _log.warning("%s", warning)
        if 0 < (passband_hz := self.abilities.passbands_hz.get(rate_hz, 0)) < reach.span_hz:
            outside = sum(
                hop.count - len(overlap(hop.subbands, plan.within(hop.center_hz, passband_hz)))
                for hop in hops_for(plan, reach)
            )
            if outside:
                _log.info(
                    "at the calibration's tunings, %d of the plan's %d subbands lie outside the "
                    "radio's filter of %s, and stay unknown; calibrate again to cover them",
                    *(outside, len(plan), format_hz(passband_hz)),
                )
        return reach

    def tunings(self, plan: Plan, meter: MeterOptions) -> tuple[float, tuple[Hop, ...]]:
        """The rate and the hops that a node with these options uses for a plan."""
        return self._choose(plan, meter)[0], hops_for(plan, self.reach(plan, meter))

    def listen(self, rate_hz: float, center_hz: float, duration_s: float) -> Iterator[Block]:
        """That long a run of samples at one tuning, without a centre. Any fault raises."""
        try:
            stream = self._start(Counter(), rate_hz, Hop(center_hz, 0, 0), MAX_BLOCK_S, MAX_BLOCK_S)
            wanted = round(duration_s * stream.tuning.rate_hz)
            give_up_s = time.monotonic() + 10 * duration_s + 10
            while wanted > 0:
                if time.monotonic() > give_up_s:
                    raise SscdError("the radio loses nearly all its samples; use a lower --rate")
                for block in stream.read():
                    if wanted > 0:
                        yield replace(block, samples=block.samples[:wanted], hop=None)
                    wanted -= len(block.samples)
        finally:
            self._close()

    def blocks(self, control: Control) -> Iterator[Block]:
        self._streaming = True
        said: set[str] = set()
        try:
            while not control.stopping.is_set():
                try:
                    for block in self._follow(control):
                        if control.down:
                            _log.info("the radio is back")
                            control.down, block = None, replace(block, lost=True)
                            control.faults["reopens"] += 1
                            said.clear()
                        yield block
                except RadioError as error:
                    control.down = str(error).partition("\n")[0]
                    if control.down not in said:
                        _log.warning("the radio is down, and will be tried again: %s", control.down)
                        said.add(control.down)
                self._close()
                if control.down:
                    control.stopping.wait(_RETRY_S)
        finally:
            self._close()
            self._streaming = False

    def _follow(self, control: Control) -> Iterator[Block]:
        """Stream until the node stops or the plan changes."""
        table = control.timetable
        terms = table.plan, table.meter, table.look_around
        rate_hz, reach = self._choose(table.plan, table.meter)
        hops = hops_for(table.plan, reach)
        references: tuple[Hop, ...] = ()
        has_zones = rate_hz * table.plan.slot_s >= ZONES  # else no reference could be measured
        if table.look_around and self._options.center_hz is None and has_zones:
            references = reference_hops(hops, rate_hz, self.abilities)
        block_s, buffer_s = table.block_s, _TOUR_BUFFER_S if references else table.block_s
        if len(hops) > 1:
            block_s, buffer_s = _sweep_block_s(table.plan), _SWEEP_BUFFER_S
        hop = table.hop(table.slot_at(time.monotonic_ns()))
        stream = self._start(control.faults, rate_hz, hop, block_s, buffer_s)
        if not control.down:
            self._announce(stream, hops, references)
        steering = Steering(stream, control, references, reach.retune_s)
        while not control.stopping.is_set():
            table = control.timetable
            if (table.plan, table.meter, table.look_around) != terms:
                return
            yield from steering.step(table)

    def _announce(self, stream: Stream, hops: tuple[Hop, ...], references: tuple[Hop, ...]) -> None:
        tuning = stream.tuning
        where = f"tuned to {format_hz(tuning.center_hz)}"
        if len(hops) > 1:
            first, last = format_hz(hops[0].center_hz), format_hz(hops[-1].center_hz)
            where = f"sweeping {len(hops)} hops, centred from {first} to {last},"
        gain = f", gain {tuning.gain}" if tuning.gain else ""
        if gain and self._options.gain is None:
            gain += " (a fixed default; see --gain)"
        if self._radio.passband_hz:
            gain += f", filter {format_hz(self._radio.passband_hz)}"
        if self._options.lo_offset_hz:
            gain += f", LO offset {format_hz(self._options.lo_offset_hz)}"
        around = ""
        if references:
            centers_mhz = ", ".join(
                f"{hz / 1e6:.1f}" for hz in sorted(r.center_hz for r in references)
            )
            around = f"; it looks around at {centers_mhz} MHz for noise references"
        _log.info("%s: %s at %.7g MS/s%s%s", self.name, where, tuning.rate_hz / 1e6, gain, around)
