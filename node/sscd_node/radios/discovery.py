"""Finds and opens the SoapySDR device that `--device` names, or says why it cannot."""

import difflib
from pathlib import Path

from sscd_node.radios import RadioError, libsoapy
from sscd_node.radios.drivers import ALIASES, DRIVERS, driver_for

_V4 = "Blog V4"
_MAPS = Path("/proc/self/maps")


def parse_device(text: str) -> dict[str, str]:
    """SoapySDR's arguments. A bare word is the driver, which SoapySDR itself would ignore."""
    arguments = {}
    for part in filter(None, map(str.strip, text.split(","))):
        key, equals, value = map(str.strip, part.partition("="))
        if not equals and "driver" not in arguments:
            key, value = "driver", key
        arguments[key] = value
    arguments.pop("soapy", None)  # gqrx's strings have this
    driver = arguments.get("driver", "").lower()
    if not driver:
        raise RadioError(
            f"--device {text} names no driver; write it as rtlsdr, or driver=rtlsdr,serial=00000001"
        )
    return arguments | {"driver": ALIASES.get(driver, driver)}


def open_device(
    arguments: dict[str, str], serial: str | None
) -> tuple[libsoapy.Device, dict[str, str]]:
    """Open the first match that is free, and give what the driver knows of it.

    Once a radio has been open, its `serial` keeps another from being taken in its place.
    """
    kind = arguments["driver"]
    title = driver_for(kind).title
    found = libsoapy.find(arguments)
    if kind == "rtlsdr" and "rtl" in arguments and not serial:
        # The module ignores this index, and would open the first dongle.
        found = [match for index, match in enumerate(found) if str(index) == arguments["rtl"]]
    if serial:
        found = [match for match in found if match.get("serial") == serial]
    if not found:
        raise RadioError(_why_none(arguments, title))
    for match in found:
        if match.get("product") == _V4 and not _librtlsdr_knows(_V4):
            raise RadioError(
                "this RTL-SDR Blog V4 is newer than the system's librtlsdr, which would tune it "
                "wrongly without a word; install librtlsdr 2.0 or later"
            )
        try:
            return libsoapy.Device(match | arguments), match
        except RadioError as error:
            cause = error
    raise RadioError(
        f"the {title} is there, but cannot be opened ({cause}).\n"
        "Close any other program that uses it; `sscd doctor` checks permissions and kernel drivers."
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
