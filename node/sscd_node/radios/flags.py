"""The flags that set up a radio, shared by `sscd-node`, `sscd calibrate` and `sscd doctor`."""

from typing import Annotated

import typer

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
        "driver=rtlsdr,serial=00000002; or rtl_tcp://HOST:PORT.",
    ),
]
Rate = Annotated[
    str | None, typer.Option("--rate", metavar="R", help="The sample rate, such as 2.4M.")
]
Center = Annotated[
    str | None, typer.Option("--center", metavar="F", help="The centre frequency, such as 433.92M.")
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


def radio_options(
    device: str,
    *,
    rate: str | None = None,
    center: str | None = None,
    gain: list[str] | None = None,
    ppm: str | None = None,
    antenna: str | None = None,
    channel: int | None = None,
    bias_tee: bool = False,
    setting: list[str] | None = None,
) -> RadioOptions:
    rate_hz = None if rate is None else parse_hz(rate, "--rate")
    if rate_hz is not None and rate_hz <= 0:
        raise SscdError(f"--rate is {rate}; give a rate above zero, such as 2.4M")
    error_ppm = 0.0 if ppm is None else parse_number(ppm, "--ppm", "ppm")
    if abs(error_ppm) > _MAX_PPM:
        raise SscdError(f"--ppm is {ppm}; give a value from -{_MAX_PPM} to {_MAX_PPM}")
    return RadioOptions(
        device=device.strip(),
        rate_hz=rate_hz,
        center_hz=None if center is None else parse_center(center, "--center"),
        gain=_parse_gain(gain) if gain else None,
        ppm=error_ppm,
        antenna=antenna,
        channel=channel or 0,
        bias_tee=bias_tee,
        settings=_pairs(setting or [], "--setting", "direct_samp=2"),
    )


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
