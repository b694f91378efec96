"""Problem files, for `sscd optimize` and `sscd simulate`."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from sscd_common.errors import SscdError
from sscd_fusion.settings.detection_section import SPELLINGS
from sscd_fusion.settings.entry import Entry, read_file

_SHARES = ("max_miss", "max_false_alarm", "false_alarm")
_NUMBERS = ("samples", "noise_power", "gains", "rate", "cost", "interference_budget", *_SHARES)
_REQUIRED = ("samples", "gains")
_OPTIONAL = ("interference_budget", "false_alarm")  # null stands for none


def load_problem(path: str | Path) -> dict[str, Any]:
    """The keyword arguments of a `Problem`, which checks their shapes and ranges."""
    root = read_file(path)
    keys = root.section(("version", "model", *_NUMBERS), SPELLINGS)
    for key, entry in root.entries().items():
        if key not in keys and key not in _OPTIONAL:
            raise entry.error("is empty; give it a value, or remove it for the default")
    if missing := [key for key in _REQUIRED if key not in keys]:
        raise SscdError(
            f"{path}: it has no {' or '.join(missing)}; a problem needs at least "
            "`samples: 100` and, with a row for each node, `gains: [[0.3, 0.5], [0.2, 0.1]]`"
        )
    arguments: dict[str, Any] = {
        key: _numbers(keys[key], "%" if key in _SHARES else "") for key in _NUMBERS if key in keys
    }
    if "model" in keys:
        arguments["model"] = keys["model"].choice(("paper", "iq"))
    return arguments


@contextmanager
def problem_errors(path: str | Path) -> Iterator[None]:
    """Add the file to each error in the block, and the line of the first key that it names."""
    try:
        yield
    except SscdError as error:
        entries = read_file(path).entries() if Path(path).is_file() else {}
        for key, indices in re.findall(r"(\w+)((?:\[\d+\])*)", str(error)):
            if entry := entries.get(key):
                for index in map(int, re.findall(r"\d+", indices)):
                    if entry.is_list and index < len(items := entry.items()):
                        entry = items[index]
                raise SscdError(f"{entry.place}: {error}") from None
        raise SscdError(f"{path}: {error}") from None


def _numbers(entry: Entry, unit: str) -> Any:
    if not entry.is_list:
        return entry.number(unit)
    return [_numbers(item, unit) for item in entry.items()]
