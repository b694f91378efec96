"""Checks of the machine: the library, its modules, USB permissions and the kernel's DVB driver."""

import os
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from sscd.doctor import Finding
from sscd_node.radios import libsoapy
from sscd_node.radios.discovery import install_hint
from sscd_node.radios.drivers import driver_for

_DVB = "dvb_usb_rtl28xxu"
_USB_IDS = {
    "0bda:2832": "rtlsdr",
    "0bda:2838": "rtlsdr",
    "1d50:6089": "hackrf",
    "1d50:60a1": "airspy",
    "2500:0020": "uhd",
    "2500:0021": "uhd",
    "2500:0022": "uhd",
    "0456:b673": "plutosdr",
}
_SDRPLAY_VENDOR = "1df7"


@dataclass(frozen=True)
class UsbRadio:
    kind: str
    vendor: str
    product: str
    node: Path
    held_by_dvb: bool


def usb_radios(root: Path) -> list[UsbRadio]:
    """The radios that the kernel sees, whether or not SoapySDR can. `root` holds sys and dev."""
    radios = []
    for folder in sorted((root / "sys/bus/usb/devices").glob("*")):
        with suppress(OSError, ValueError):  # an interface, or a device that has just gone
            vendor, product, bus, number = (
                (folder / name).read_text().strip()
                for name in ("idVendor", "idProduct", "busnum", "devnum")
            )
            kind = "sdrplay" if vendor == _SDRPLAY_VENDOR else _USB_IDS.get(f"{vendor}:{product}")
            if kind:
                node = root / f"dev/bus/usb/{int(bus):03}/{int(number):03}"
                held = any(link.resolve().name == _DVB for link in folder.glob("*:*/driver"))
                radios.append(UsbRadio(kind, vendor, product, node, held))
    return radios


def check_modules(plugged: list[UsbRadio]) -> Iterator[Finding]:
    """Raises SscdError without the library."""
    yield Finding("ok", "library", f"SoapySDR {libsoapy.version()}")
    drivers = libsoapy.drivers()
    if working := sorted(name for name, error in drivers.items() if not error):
        yield Finding("ok", "modules", ", ".join(working))
    for name, error in drivers.items():
        if error:
            remedy = "install the module that was built for this SoapySDR"
            yield Finding("fault", "modules", f"{name} did not load: {error}", remedy)
    missing = sorted({radio.kind for radio in plugged} - drivers.keys())
    for kind in missing:
        text = f"none for the {driver_for(kind).title} that is plugged in"
        yield Finding("fault", "modules", text, install_hint(kind))
    if not drivers and not missing:
        remedy = f"for an RTL-SDR dongle, {install_hint('rtlsdr')}"
        yield Finding("fault", "modules", "SoapySDR has no driver module", remedy)


def check_permissions(plugged: list[UsbRadio]) -> Iterator[Finding]:
    if not plugged:
        yield Finding("ok", "permissions", "nothing to check: the kernel lists no radio on USB")
    for radio in plugged:
        what = f"{radio.node}, the {driver_for(radio.kind).title}"
        if not radio.node.exists():
            remedy = "in a container, pass it in with --device /dev/bus/usb"
            yield Finding("fault", "permissions", f"there is no {what}", remedy)
        elif os.access(radio.node, os.R_OK | os.W_OK):
            yield Finding("ok", "permissions", f"this user may open {what}")
        else:
            rule = (
                f'SUBSYSTEM=="usb", ATTRS{{idVendor}}=="{radio.vendor}", '
                f'ATTRS{{idProduct}}=="{radio.product}", GROUP="plugdev", MODE="0660"'
            )
            remedy = (
                f"echo '{rule}' | sudo tee -a /etc/udev/rules.d/60-sscd.rules\n"
                "sudo usermod -aG plugdev $USER\n"
                "then log in again, and plug the radio in again"
            )
            yield Finding("fault", "permissions", f"this user may not open {what}", remedy)


def check_dvb(plugged: list[UsbRadio], root: Path) -> Finding:
    remedy = (
        f"echo 'blacklist {_DVB}' | sudo tee /etc/modprobe.d/sscd-blacklist-dvb.conf\n"
        f"sudo modprobe -r {_DVB}"
    )
    if any(radio.held_by_dvb for radio in plugged):
        return Finding("fault", "kernel", f"the television driver {_DVB} holds a dongle", remedy)
    if (root / "sys/module" / _DVB).exists():
        text = f"the television driver {_DVB} is loaded, and takes a dongle when it is plugged in"
        return Finding("note", "kernel", text, remedy)
    return Finding("ok", "kernel", f"the television driver {_DVB} is not loaded")
