"""Finds and opens the SoapySDR device that `--device` names, or says why it cannot."""

import difflib
import logging
from pathlib import Path

from sscd_common.errors import SscdError
from sscd_node.radios import RadioError, libsoapy
from sscd_node.radios.drivers import ALIASES, DRIVERS, driver_for

_log = logging.getLogger(__name__)

_LIBRTLSDR_NEEDED = {"Blog V4": "2.0", "Blog V4L": "2.0.3"}
_ADDRESSES = {"uri", "hostname"}
NEW_SERIAL = "plug in one at a time, and give it a serial: rtl_eeprom -s 00000002"
_MAPS = Path("/proc/self/maps")


def parse_device(text: str) -> dict[str, str]:
    """SoapySDR's arguments. A bare word is the driver, which SoapySDR itself would ignore.

    A bare number is a dongle's index or serial, as it is for the rtl-sdr tools.
    """
    arguments = {}
    for part in filter(None, map(str.strip, text.split(","))):
        key, equals, value = map(str.strip, part.partition("="))
        if not equals and key.isdecimal():
            key, value = "rtl", key
        elif not equals and "driver" not in arguments:
            key, value = "driver", key
        arguments[key] = value
    arguments.pop("soapy", None)  # gqrx's strings have this
    driver = arguments.get("driver", "rtlsdr" if "rtl" in arguments else "").lower()
    if not driver:
        raise RadioError(
            f"--device {text} names no driver; write it as rtlsdr, or driver=rtlsdr,serial=00000001"
        )
    return arguments | {"driver": ALIASES.get(driver, driver)}


class Finder:
    """Opens the radio that `--device` names, and after that always the same one."""

    def __init__(self, device: str) -> None:
        self.arguments = parse_device(device)
        self.kind = self.arguments["driver"]
        self._title = driver_for(self.kind).title
        self._opened: dict[str, str] | None = None
        self._namesakes = 0  # how many radios had its serial when it was first opened

    def open(self) -> tuple[libsoapy.Device, dict[str, str]]:
        """Open the first match that is free, and give what the driver knows of it."""
        listed = libsoapy.find(self.arguments)
        found = self._choose(listed)
        if not found:
            raise RadioError(_why_none(self.arguments, self._title))
        for match in found:
            _check_library(match.get("product", ""))
            try:
                device = libsoapy.Device(match | self.arguments)
            except RadioError as error:
                cause = error
                continue
            if self._opened is None:
                self._opened, self._namesakes = match, len(_namesakes(match, listed))
                if self._namesakes > 1:
                    _log.warning("%s; %s", _shared(match, listed), NEW_SERIAL)
            return device, {"driver": self.kind} | match
        on_usb = (match | self.arguments).get("uri", "").startswith("usb:")
        if self.kind == "plutosdr" and on_usb and self._opened is not None:
            # Not a RadioError, which would be waited out.
            raise SscdError(
                f"the Pluto has left its USB address ({cause}), and its driver looks for one only "
                "once. Start this command again, or name it as plutosdr,uri=ip:192.168.2.1"
            )
        remedy = "Close any other program that uses it"
        if len(_namesakes(match, listed)) > 1:
            remedy = f"{_shared(match, listed)}; {NEW_SERIAL}.\n{remedy}"
        there = "is there, but cannot" if listed else "cannot"
        raise RadioError(
            f"the {self._title} {there} be opened ({cause}).\n"
            f"{remedy}; `sscd doctor` checks permissions and kernel drivers."
        )

    def _choose(self, listed: list[dict[str, str]]) -> list[dict[str, str]]:
        if self._opened and (serial := self._opened.get("serial")):
            found = [match for match in listed if match.get("serial") == serial]
            if 0 < len(found) < self._namesakes:
                raise RadioError(
                    f"a dongle with the serial {serial} has gone, and the one that is left may "
                    "be another; plug it in again, or start the node again"
                )
            return found
        if self.kind == "plutosdr" and not listed and _ADDRESSES & self.arguments.keys():
            return [{}]  # the module opens an address that its search does not list
        if self.kind != "rtlsdr" or "rtl" not in self.arguments:
            return listed
        # The module ignores an index. It opens the first dongle that has the serial.
        wanted = self.arguments["rtl"]
        for index, match in enumerate(listed):
            if str(index) == wanted:
                if _namesakes(match, listed[:index]):
                    shared = _shared(match, listed)
                    raise RadioError(f"dongle {index} cannot be chosen: {shared}.\n{NEW_SERIAL}")
                return [match]
        return [match for match in listed if match.get("serial") == wanted]


def _shared(match: dict[str, str], listed: list[dict[str, str]]) -> str:
    count = len(_namesakes(match, listed))
    return f"{count} dongles have the serial {match['serial']}, and only the first can be opened"


def _namesakes(match: dict[str, str], listed: list[dict[str, str]]) -> list[dict[str, str]]:
    """The dongles with this one's serial. Other radios have their own, but may be listed twice."""
    if match.get("driver") != "rtlsdr":
        return []
    return [each for each in listed if each.get("serial") == match.get("serial")]


def _check_library(product: str) -> None:
    if product in _LIBRTLSDR_NEEDED and not _librtlsdr_knows(product):
        raise RadioError(
            f"this RTL-SDR {product} is newer than the system's librtlsdr, which would tune it "
            f"wrongly without a word; install librtlsdr {_LIBRTLSDR_NEEDED[product]} or later, "
            "or its maker's"
        )


def _librtlsdr_knows(model: str) -> bool:
    """The library has no version to ask for, but holds the names of the models that it knows."""
    try:
        mapped = {line.split(maxsplit=5)[-1] for line in _MAPS.read_text().splitlines()}
        paths = [Path(path) for path in mapped if "/librtlsdr." in path]
        return not paths or any(model.encode() in path.read_bytes() for path in paths)
    except (OSError, UnicodeError):
        return True


def _why_none(arguments: dict[str, str], title: str) -> str:
    kind = arguments["driver"]
    installed = libsoapy.drivers()
    if installed.get(kind):
        return f"SoapySDR's module for {kind} did not load ({installed[kind]}); install it again"
    if kind not in installed:
        if kind in DRIVERS:
            return f"SoapySDR has no module for {kind}. Install it: {install_hint(kind)}"
        close = difflib.get_close_matches(kind, [*installed, *DRIVERS], n=1)
        remedy = f"did you mean {close[0]}?" if close else "install its module."
        return (
            f"--device: SoapySDR has no driver {kind}; {remedy} "
            f"Installed: {', '.join(sorted(installed)) or 'none'}"
        )
    others = libsoapy.find({"driver": kind}) if len(arguments) > 1 else []
    if serials := [match["serial"] for match in others if match.get("serial")]:
        wanted = ",".join(f"{key}={value}" for key, value in arguments.items() if key != "driver")
        return f"no {title} matches {wanted}; choose one of serial={', serial='.join(serials)}"
    return (
        f"no {title} was found. Plug it in; if it is plugged in, `sscd doctor` looks for the cause"
    )


def install_hint(kind: str) -> str:
    if kind == "sdrplay":
        return "SDRplay's own API, and then SoapySDRPlay3, which Debian does not carry"
    return f"sudo apt install --no-install-recommends soapysdr0.8-module-{kind}"
