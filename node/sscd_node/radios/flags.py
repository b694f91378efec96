"""The flags that set up a radio, shared by `sscd-node`, `sscd calibrate` and `sscd doctor`."""

import inspect
from dataclasses import dataclass
from functools import wraps
from typing import Annotated, Any

import typer

from sscd_common.cli.command import Command
from sscd_common.errors import SscdError
from sscd_common.units import parse_center, parse_hz, parse_number
from sscd_node.radios import RadioOptions

_MAX_PPM = 400

Device = Annotated[
    str | None,
    typer.Option(
        "--device",
        metavar="RADIO",
        help="rtlsdr, hackrf, airspy, uhd, plutosdr or sdrplay; SoapySDR arguments such as "
        "driver=rtlsdr,serial=00000002; a dongle's index, such as 0; or rtl_tcp://HOST:PORT.",
    ),
]
Rate = Annotated[
    str | None, typer.Option("--rate", metavar="R", help="The sample rate, such as 2.4M.")
]
Center = Annotated[
    str | None, typer.Option("--center", metavar="F", help="The centre frequency, such as 433.92M.")
]
Bandwidth = Annotated[
    str | None,
    typer.Option(
        "--bandwidth", metavar="B", help="The width of the receiver's filter. No more is served."
    ),
]
Gain = Annotated[
    list[str] | None,
    typer.Option(
        "--gain", metavar="DB", help="A fixed gain: overall, or by stage as in LNA=16,VGA=20."
    ),
]
Ppm = Annotated[
    str | None, typer.Option("--ppm", metavar="N", help="The error of the radio's crystal.")
]
Antenna = Annotated[
    str | None, typer.Option("--antenna", metavar="NAME", help="The radio's antenna input.")
]
Channel = Annotated[
    int | None,
    typer.Option("--channel", metavar="N", min=0, help="The radio's receive channel, from 0."),
]
BiasTee = Annotated[bool, typer.Option("--bias-tee", help="Put power on the antenna input.")]
Setting = Annotated[
    list[str] | None,
    typer.Option(
        "--setting", metavar="KEY=VALUE", help="A setting of the driver. May be repeated."
    ),
]
SwapIq = Annotated[
    bool, typer.Option("--swap-iq", help="Exchange I and Q, for a spectrum that is inverted.")
]
LoOffset = Annotated[
    str | None,
    typer.Option(
        "--lo-offset",
        metavar="F",
        help="For a converter: the frequency on the air less the radio's, such as -125M.",
    ),
]


@dataclass(frozen=True)
class RadioFlags:
    """As the user typed them. A recording takes those that `check_fit_a_recording` passes."""

    device: Device = None
    rate: Rate = None
    center: Center = None
    bandwidth: Bandwidth = None
    gain: Gain = None
    ppm: Ppm = None
    antenna: Antenna = None
    channel: Channel = None
    bias_tee: BiasTee = False
    setting: Setting = None
    swap_iq: SwapIq = False
    lo_offset: LoOffset = None

    @property
    def rate_hz(self) -> float | None:
        return None if self.rate is None else parse_hz(self.rate, "--rate")

    @property
    def center_hz(self) -> float | None:
        return None if self.center is None else parse_center(self.center, "--center")

    @property
    def bandwidth_hz(self) -> float | None:
        return None if self.bandwidth is None else parse_hz(self.bandwidth, "--bandwidth")

    @property
    def lo_offset_hz(self) -> float:
        if self.lo_offset is None:
            return 0.0
        # The sign comes off first, so that a bare -125 is caught as a bare 125 is.
        size = self.lo_offset.strip().removeprefix("-")
        if size == self.lo_offset.strip():
            return parse_hz(size, "--lo-offset")
        return -parse_hz(size, "--lo-offset, after its minus sign,")

    def check_fit_a_recording(self) -> None:
        for name in ("gain", "ppm", "antenna", "channel", "bias_tee", "setting"):
            if (value := getattr(self, name)) is not None and value is not False:
                raise SscdError(f"--{name.replace('_', '-')} goes with --device; leave it out")

    def options(self) -> RadioOptions:
        if self.rate_hz is not None and self.rate_hz <= 0:
            raise SscdError(f"--rate is {self.rate}; give a rate above zero, such as 2.4M")
        if self.bandwidth_hz is not None and self.bandwidth_hz <= 0:
            raise SscdError(
                f"--bandwidth is {self.bandwidth}; give a width above zero, such as 1.5M"
            )
        ppm = 0.0 if self.ppm is None else parse_number(self.ppm, "--ppm", "ppm")
        if abs(ppm) > _MAX_PPM:
            raise SscdError(f"--ppm is {self.ppm}; give a value from -{_MAX_PPM} to {_MAX_PPM}")
        return RadioOptions(
            device=(self.device or "").strip(),
            rate_hz=self.rate_hz,
            center_hz=self.center_hz,
            gain=_parse_gain(self.gain) if self.gain else None,
            ppm=ppm,
            antenna=self.antenna,
            channel=self.channel or 0,
            bias_tee=self.bias_tee,
            settings=_pairs(self.setting or [], "--setting", "direct_samp=2"),
            bandwidth_hz=self.bandwidth_hz,
            swap_iq=self.swap_iq,
            lo_offset_hz=self.lo_offset_hz,
        )


def takes_radio_flags(command: Command) -> Command:
    """Shows Typer the fields of `RadioFlags` in place of the command's first parameter."""
    shared = inspect.signature(RadioFlags).parameters
    _, *own = inspect.signature(command).parameters.values()
    flags = [each.replace(kind=each.KEYWORD_ONLY) for each in (*shared.values(), *own)]

    @wraps(command)
    def gathered(**given: Any) -> None:
        command(RadioFlags(**{name: given.pop(name) for name in shared}), **given)

    gathered.__signature__ = inspect.Signature(flags)  # type: ignore[attr-defined]
    gathered.__annotations__ = {flag.name: flag.annotation for flag in flags}
    return gathered


def _parse_gain(values: list[str]) -> float | dict[str, float]:
    if len(values) == 1 and "=" not in values[0]:
        if values[0].strip().lower() in ("auto", "agc"):
            raise SscdError(
                "--gain: automatic gain would move the noise floor with the signal; give a number"
            )
        return parse_number(values[0], "--gain", "dB")
    stages = _pairs([part for value in values for part in value.split(",")], "--gain", "LNA=16")
    return {stage: parse_number(db, f"--gain {stage}", "dB") for stage, db in stages.items()}


def _pairs(texts: list[str], flag: str, example: str) -> dict[str, str]:
    pairs: dict[str, str] = {}
    for text in texts:
        key, _, value = map(str.strip, text.partition("="))
        if not key or not value:
            raise SscdError(f"{flag} {text}: write a name and a value, such as {example}")
        if key in pairs:
            raise SscdError(f"{flag}: {key} is given twice; give it once")
        pairs[key] = value
    return pairs
