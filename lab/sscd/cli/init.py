"""`sscd init`"""

import logging
import shlex
import sys
from pathlib import Path
from typing import Annotated

import typer

from sscd.cli.presets import PRESETS, preset_name, preset_text
from sscd_common.errors import SscdError

_log = logging.getLogger(__name__)


def init(
    preset: Annotated[str, typer.Argument(metavar="PRESET", help="The band.")] = "ism433",
    output: Annotated[
        Path, typer.Option("-o", "--output", help="The file to write, or - for standard output.")
    ] = Path("lab.yaml"),
    force: Annotated[bool, typer.Option("--force", help="Replace the file if it exists.")] = False,
) -> None:
    name = preset_name(preset)
    if str(output) == "-":
        sys.stdout.write(preset_text(name))
        return
    if output.is_dir():
        output /= "lab.yaml"
    try:
        with output.open("w" if force else "x", encoding="utf-8") as file:
            file.write(preset_text(name))
    except FileExistsError:
        raise SscdError(
            f"{output} exists, and is left as it is; give --force to replace it, or -o another name"
        ) from None
    except OSError as error:
        raise SscdError(f"cannot write {output} ({error.strerror}); give -o another path") from None
    _log.info("Wrote %s: %s. `sscd init --help` lists other bands.", output, PRESETS[name].title)
    _log.info("Next: sscd-fusion --config %s", shlex.quote(str(output)))
    _log.info("and, in another terminal: sscd-node --device %s", PRESETS[name].device)


# \b keeps the help from running the list together.
init.__doc__ = "Write a commented lab.yaml for a common band.\n\n\b\n" + "\n".join(
    f"{name:8}{preset.title}" for name, preset in PRESETS.items()
)
