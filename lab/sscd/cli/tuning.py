"""The flags that `sscd replay` and `sscd calibrate` share, and their parsing."""

from typing import Annotated

import typer

from sscd.replay.planning import Choices
from sscd_common.units import parse_band, parse_center, parse_hz, parse_seconds
from sscd_node.radios.flags import RadioFlags

_PER_FILE = "Once for all files, or once for each."

Formats = Annotated[
    list[str] | None,
    typer.Option("--format", metavar="TYPE", help=f"Such as cu8, cs8, cs16 or cf32. {_PER_FILE}"),
]
Rates = Annotated[
    list[str] | None,
    typer.Option("--rate", metavar="RATE", help=f"Sample rate, such as 2.4M. {_PER_FILE}"),
]
Centers = Annotated[
    list[str] | None,
    typer.Option("--center", metavar="HZ", help=f"Centre frequency, such as 433.92M. {_PER_FILE}"),
]
Bandwidths = Annotated[
    list[str] | None,
    typer.Option(
        "--bandwidth", metavar="HZ", help=f"The width of the receiver's filter. {_PER_FILE}"
    ),
]
LoOffsets = Annotated[
    list[str] | None,
    typer.Option(
        "--lo-offset",
        metavar="HZ",
        help=f"Added to the centre: -125M behind an upconverter. {_PER_FILE}",
    ),
]
SwapIq = Annotated[
    bool, typer.Option("--swap-iq", help="Exchange I and Q, for an inverted spectrum.")
]
Band = Annotated[
    str | None,
    typer.Option(
        "--band", metavar="START:STOP", help="Default: the middle 90% of what was recorded."
    ),
]
Subbands = Annotated[
    int | None,
    typer.Option("--subbands", metavar="K", help="Split the band into K equal subbands."),
]
Slot = Annotated[
    str | None, typer.Option("--slot", metavar="TIME", help="Slot length, from 1ms to 60s.")
]
Fft = Annotated[
    int | None, typer.Option("--fft", metavar="N", help="FFT size. Default: one that suits.")
]
Overlap = Annotated[
    float | None,
    typer.Option("--overlap", metavar="FRACTION", help="Overlap of FFT frames. Default: 0.5."),
]
KeepDc = Annotated[
    bool,
    typer.Option("--keep-dc", help="Keep what lies exactly at the centre, DC spike and all."),
]


def parse_rates(rates: list[str] | None) -> list[float]:
    return [parse_hz(rate, "--rate") for rate in rates or ()]


def parse_centers(centers: list[str] | None) -> list[float]:
    return [parse_center(center, "--center") for center in centers or ()]


def parse_bandwidths(bandwidths: list[str] | None) -> list[float]:
    return [parse_hz(bandwidth, "--bandwidth") for bandwidth in bandwidths or ()]


def parse_lo_offsets(offsets: list[str] | None) -> list[float]:
    return [RadioFlags(lo_offset=offset).lo_offset_hz for offset in offsets or ()]


def parse_choices(
    band: str | None,
    subbands: int | None,
    slot: str | None,
    fft: int | None,
    overlap: float | None,
    keep_dc: bool,
) -> Choices:
    return Choices(
        band_hz=None if band is None else parse_band(band, "--band"),
        subbands=subbands,
        slot_s=None if slot is None else parse_seconds(slot, "--slot"),
        fft=fft,
        overlap=overlap,
        keep_dc=keep_dc,
    )
