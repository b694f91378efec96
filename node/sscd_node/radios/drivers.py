"""What a SoapySDR driver does not say about itself."""

from collections.abc import Sequence
from dataclasses import dataclass

from sscd_common.units import format_hz
from sscd_node.radios import RadioError

_M = 1e6


@dataclass(frozen=True)
class Driver:
    """`rates_hz` are those that the radio sustains, and `gain` is the default.

    With no rates, those that the driver lists are used, and with no gain the middle of its range.
    `listed_only` says that it takes any rate without a word, but runs only at those that it lists.
    `burst`, `seams_hz` and `flushes` are as in Abilities.

    The filter is the widest within `filter_share` of the rate, which is the maker's own choice
    where there is one; with None the driver is left to choose. `any_filter` says that the radio
    takes other widths than it lists.
    """

    title: str
    rates_hz: tuple[float, ...] = ()
    sweep_rate_hz: float | None = None
    listed_only: bool = False
    gain: float | dict[str, float] | None = None
    bias_tee: str | None = None
    burst: int = 0
    seams_hz: tuple[float, ...] = ()
    filter_share: float | None = 1.0
    any_filter: bool = False
    flushes: bool = False


RTL_RATE_RANGES_HZ = ((225_001.0, 300_000.0), (900_001.0, 3_200_000.0))
RTL_GAIN_DB = 29.0  # the tuner takes its next step up, which on an R820T is 29.7 dB
RTL_DIRECT_RANGE_HZ = (0.0, 28.8 * _M)

DRIVERS = {
    # Above 2.56 MS/s a dongle loses samples, and says nothing.
    "rtlsdr": Driver(
        "RTL-SDR dongle",
        (1.024 * _M, 1.536 * _M, 2.048 * _M, 2.4 * _M, 2.56 * _M),
        sweep_rate_hz=2.4 * _M,
        gain=RTL_GAIN_DB,
        bias_tee="biastee",
        # Direct sampling folds at half the crystal's frequency, and ends at the whole. Some
        # dongles change to it, or to an upconverter, by themselves.
        seams_hz=(14.4 * _M, 28.8 * _M),
        filter_share=None,
    ),
    "hackrf": Driver(
        "HackRF",
        (8 * _M, 10 * _M, 16 * _M, 20 * _M),
        gain={"LNA": 16, "VGA": 20, "AMP": 0},
        bias_tee="bias_tx",
        burst=131_072,
        filter_share=0.75,
    ),
    "airspy": Driver(
        "Airspy",
        listed_only=True,
        gain={"LNA": 8, "MIX": 8, "VGA": 8},
        bias_tee="biastee",
        burst=65_536,
        flushes=True,
    ),
    "uhd": Driver("USRP", (1 * _M, 2 * _M, 4 * _M, 5 * _M, 8 * _M, 10 * _M, 20 * _M)),
    # USB 2 carries little more than 4 MS/s from a Pluto, which never reports an overflow.
    "plutosdr": Driver(
        "Pluto", (2.5 * _M, 3 * _M, 4 * _M), gain=40, burst=131_072, any_filter=True
    ),
    "sdrplay": Driver(
        "SDRplay",
        (2 * _M, 6 * _M, 8 * _M),
        gain={"IFGR": 40, "RFGR": 2},
        bias_tee="biasT_ctrl",
        burst=65_536,
    ),
}
ALIASES = {"rtl-sdr": "rtlsdr", "rtl": "rtlsdr", "pluto": "plutosdr", "usrp": "uhd"}


def driver_for(kind: str) -> Driver:
    return DRIVERS.get(kind, Driver(f"{kind} radio"))


def check_rate(rate_hz: float, ranges_hz: Sequence[tuple[float, float]], title: str) -> None:
    """Refuse a rate outside the ranges, which some drivers would take and then misreport."""
    if not any(low <= rate_hz <= high for low, high in ranges_hz):
        choices = ", ".join(
            format_hz(low) if low == high else f"{format_hz(low)} to {format_hz(high)}"
            for low, high in ranges_hz
        )
        raise RadioError(f"--rate is {format_hz(rate_hz)}, but this {title} takes {choices}")
