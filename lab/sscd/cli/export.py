"""`sscd export`."""

from typing import Annotated

import typer

from sscd.cli import stretch
from sscd_common.errors import SscdError
from sscd_common.units import parse_band


def export(
    history: stretch.HistoryPath,
    jsonl: Annotated[
        str | None, typer.Option(metavar="PATH", help="The records that the centre writes live.")
    ] = None,
    csv: Annotated[
        str | None, typer.Option(metavar="PATH", help="A row for each subband in each slot.")
    ] = None,
    rtl_power: Annotated[
        str | None,
        typer.Option(metavar="PATH", help="rtl_power's CSV, in decibels over the noise floor."),
    ] = None,
    start: stretch.From = None,
    to: stretch.To = None,
    last: stretch.Last = None,
    band: Annotated[
        str | None, typer.Option(metavar="START:STOP", help="Only the subbands that overlap this.")
    ] = None,
) -> None:
    """Write a history, or part of it, for other tools.

    A PATH of - is standard output, and with no format given JSON Lines go there.
    """
    from sscd_fusion.history import export as formats

    writers = (formats.write_jsonl, formats.write_csv, formats.write_rtl_power)
    asked = [
        (write, path)
        for write, path in zip(writers, (jsonl, csv, rtl_power), strict=True)
        if path is not None
    ]
    if len(asked) > 1:
        raise SscdError("give one of --jsonl, --csv and --rtl-power at a time")
    write, path = asked[0] if asked else (formats.write_jsonl, "-")
    edges_hz = None if band is None else parse_band(band, "--band")
    with stretch.opened(history, start, to, last, path) as selection:
        formats.keep_band(selection, edges_hz)
        write(selection, edges_hz, path)
