import os
import re

from sscd.doctor import machine
from sscd_node.radios import libsoapy
from support.commands import free_endpoint, run
from support.dongle import dongle_environment


def plug_in(root, vendor, product, number, driver=None):
    """Lay out a USB device as the kernel does."""
    folder = root / f"sys/bus/usb/devices/1-{number}"
    interface = folder / f"1-{number}:1.0"
    interface.mkdir(parents=True)
    values = {"idVendor": vendor, "idProduct": product, "busnum": 1, "devnum": number}
    for name, value in values.items():
        (folder / name).write_text(f"{value}\n")
    if driver:
        (root / driver).mkdir()
        (interface / "driver").symlink_to(root / driver)
    node = root / f"dev/bus/usb/001/{number:03}"
    node.parent.mkdir(parents=True, exist_ok=True)
    node.touch()
    return node


def test_a_machine_with_every_fault_gets_every_remedy(tmp_path, monkeypatch):
    forbidden = plug_in(tmp_path, "0bda", "2838", 4, "dvb_usb_rtl28xxu")
    plug_in(tmp_path, "1d50", "6089", 5).unlink()
    plug_in(tmp_path, "046d", "c077", 6)
    monkeypatch.setattr(os, "access", lambda path, mode: path != forbidden)
    monkeypatch.setattr(libsoapy, "version", lambda: "0.8.1")
    monkeypatch.setattr(libsoapy, "drivers", lambda: {"rtlsdr": "", "airspy": "wrong ABI"})
    plugged = machine.usb_radios(tmp_path)
    assert [radio.kind for radio in plugged] == ["rtlsdr", "hackrf"]
    findings = [
        *machine.check_modules(plugged),
        *machine.check_permissions(plugged),
        machine.check_dvb(plugged, tmp_path),
    ]
    remedies = [finding.remedy for finding in findings if finding.level == "fault"]
    words = ["built for this", "module-hackrf", '{idProduct}=="2838"', "container", "blacklist"]
    for word, remedy in zip(words, remedies, strict=True):
        assert word in remedy


def test_a_sound_machine_has_no_fault_until_the_dvb_driver_is_loaded(tmp_path):
    plug_in(tmp_path, "0bda", "2838", 4, "usbfs")
    plugged = machine.usb_radios(tmp_path)
    assert [finding.level for finding in machine.check_permissions(plugged)] == ["ok"]
    assert machine.check_dvb(plugged, tmp_path).level == "ok"
    (tmp_path / "sys/module/dvb_usb_rtl28xxu").mkdir(parents=True)
    assert machine.check_dvb(plugged, tmp_path).level == "note"


def test_it_finds_the_centre_and_listens_for_clipping_in_its_band(site):
    site.centre("{start: 433.5M, stop: 434.3M, subbands: 16}")
    site.until(lambda decision: True)
    environment = dongle_environment(carriers="434e6:200")
    result = run("sscd", "doctor", "--device", "rtlsdr", "--connect", site.listen, env=environment)
    assert result.returncode == 1
    for line in (r"ok +library", r"ok +centre .*16 subbands", r"FAULT clipping .*433\.9017 MHz"):
        assert re.search(line, result.stdout), result.stdout
    assert "lower --gain" in result.stdout


def test_no_radio_and_no_centre_are_faults():
    environment = dongle_environment(unplug_bytes=0)
    result = run("sscd", "doctor", "--connect", free_endpoint(), env=environment)
    assert result.returncode == 1
    assert re.search(r"FAULT radio +none was found\n +plug one in", result.stdout)
    assert re.search(r"FAULT centre +none at .*\n +start sscd-fusion", result.stdout)
