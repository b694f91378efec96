"""Commented lab.yaml files for common bands.

No subband is wider than 2 MHz, so each fits in what an RTL-SDR serves at 2.4 MS/s.
"""

import re
import textwrap
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from string import ascii_lowercase

from sscd_common.errors import SscdError

_SWEEPS = "This is wider than one RTL-SDR hears at once, so its node sweeps."


@dataclass(frozen=True)
class _Preset:
    title: str
    advice: str
    band: str
    device: str = "rtlsdr"


def _range(start_mhz: float, stop_mhz: float, subbands: int) -> str:
    return f"band: {{start: {start_mhz}M, stop: {stop_mhz}M, subbands: {subbands}}}"


def _channels(channels: Iterable[str]) -> str:
    return "band:" + "".join(f"\n  - {{{channel}}}" for channel in channels)


def _stations(tenths_mhz: range) -> str:
    return _channels(
        f"name: FM {tenths / 10}, center: {tenths / 10}M, width: {tenths_mhz.step * 100}k"
        for tenths in tenths_mhz
    )


def _parts(name: str, start_mhz: float, count: int, width_mhz: float) -> Iterator[str]:
    for index, letter in enumerate(ascii_lowercase[:count]):
        low_mhz = start_mhz + index * width_mhz
        yield f"name: {name}{letter}, start: {low_mhz:g}M, stop: {low_mhz + width_mhz:g}M"


def _television(numbers: range, width_mhz: int) -> str:
    return _channels(
        part
        for index, number in enumerate(numbers)
        for part in _parts(f"ch {number}", 470 + index * width_mhz, width_mhz // 2, 2)
    )


def _wifi() -> str:
    cells = [_parts(f"ch {number}", 2404.5 + 5 * number, 4, 1.25) for number in range(1, 14)]
    edges = _parts("under ch 1 ", 2402, 6, 1.25), _parts("over ch 13 ", 2474.5, 6, 1.25)
    return _channels(part for parts in (edges[0], *cells, edges[1]) for part in parts)


PRESETS = {
    "ism433": _Preset(
        "ISM, 433.05 to 434.79 MHz",
        "Weather sensors, remote controls and car keys. One RTL-SDR hears all of it at once.",
        _range(433.05, 434.79, 32),
    ),
    "ism868": _Preset(
        "Short-range devices in Europe, 863 to 870 MHz",
        f"LoRa, wireless M-Bus and alarms. {_SWEEPS} To miss no short burst, narrow the band "
        "to 2 MHz, such as 868M to 870M.",
        _range(863, 870, 70),
    ),
    "ism915": _Preset(
        "ISM in the Americas, 902 to 928 MHz",
        f"LoRa, meters and RFID. {_SWEEPS} To miss no short burst, narrow the band to 2 MHz.",
        _range(902, 928, 130),
    ),
    "wifi": _Preset(
        "Wi-Fi at 2.4 GHz, channels 1 to 13",
        "Wi-Fi channels overlap, so each name stands for the 5 MHz about that channel's centre, in "
        "parts a to d. A 20 MHz network also covers two channels to either side. An RTL-SDR cannot "
        "tune this high: use a HackRF, a Pluto or a USRP.",
        _wifi(),
        "hackrf",
    ),
    "fm": _Preset(
        "FM broadcast, 87.5 to 108 MHz, every 100 kHz",
        f"A station also covers the channel to either side. {_SWEEPS}",
        _stations(range(875, 1081)),
    ),
    "fm-us": _Preset(
        "FM broadcast in the US, 88.1 to 107.9 MHz, every 200 kHz",
        _SWEEPS,
        _stations(range(881, 1080, 2)),
    ),
    "tv-eu": _Preset(
        "UHF television in Europe, channels 21 to 48",
        f"Each 8 MHz channel is in parts a to d. {_SWEEPS}",
        _television(range(21, 49), 8),
    ),
    "tv-us": _Preset(
        "UHF television in the US, channels 14 to 36",
        f"Each 6 MHz channel is in parts a to c. {_SWEEPS}",
        _television(range(14, 37), 6),
    ),
}

_TEMPLATE = """\
# {title}
#
#   sscd-fusion --config THIS_FILE    starts the centre
#   sscd-node --device {device}         starts a node, one for each radio
#
# Only `band`, at the end, is needed. Paths are relative to this file.
version: 1

listen: tcp://127.0.0.1:5750    # nodes connect here
publish: tcp://127.0.0.1:5751   # decisions leave here, for the dashboard and for programs
# For nodes on other machines, listen on tcp://0.0.0.0:5750, with keys from `sscd keygen`:
# keys: keys

slot: 100ms                     # a longer slot finds weaker signals, a shorter one briefer gaps
sweep: together                 # sweeping nodes look at the same subbands, or `share` them out

# Each value under `detection` but the budget may be a list, with one entry per subband.
detection:
  false_alarm: 0.001            # how often noise alone may be called busy
  # For the joint design, which frees the most spectrum within limits on interference,
  # remove false_alarm and set these:
  # protect_snr_db: -10         # the weakest primary to protect, at the node that hears it best
  # max_miss: 0.1               # how often it may be missed, in any one subband
  # max_false_alarm: 0.5
  # interference_budget: 1.2    # the most that cost times miss rate may add up to
  # rate: 1                     # what a free subband is worth
  # cost: 1                     # what a miss costs

# Keep the decisions, for `sscd report`, `sscd export` and the dashboard:
# history: {{path: history.db, max_age: 30d, max_size: 2GB}}

# Serve Prometheus metrics:
# metrics: 127.0.0.1:9750

{advice}
{band}
"""


def preset_name(typed: str) -> str:
    """The preset meant by `ISM-433` or `433` as well as by `ism433`."""
    word = re.sub(r"[\W_]", "", typed.lower())
    for name in PRESETS:
        if name.replace("-", "") in (word, f"ism{word}"):
            return name
    raise SscdError(f"there is no preset '{typed}'; give one of {', '.join(PRESETS)}")


def preset_text(name: str) -> str:
    preset = PRESETS[name]
    advice = textwrap.fill(preset.advice, 96, initial_indent="# ", subsequent_indent="# ")
    return _TEMPLATE.format_map(vars(preset) | {"advice": advice})
