"""Which radio is opened, at first and after a fault."""

import pytest

from sscd_common.errors import SscdError
from sscd_node.radios import RadioError, discovery, libsoapy
from sscd_node.radios.discovery import Finder


@pytest.fixture
def listed(monkeypatch):
    """What the driver's search finds. A device is the arguments that it was opened with."""
    found = []
    monkeypatch.setattr(libsoapy, "find", lambda arguments: list(found))
    monkeypatch.setattr(libsoapy, "Device", dict)
    monkeypatch.setattr(libsoapy, "drivers", lambda: {"rtlsdr": "", "plutosdr": ""})
    return found


def dongle(serial, **more):
    return {"driver": "rtlsdr", "serial": serial, **more}


def fail_to_open(monkeypatch):
    def fail(arguments):
        raise RadioError("make failed")

    monkeypatch.setattr(libsoapy, "Device", fail)


@pytest.mark.parametrize(
    ("device", "serial"),
    [("0", "00000001"), ("1", "7"), ("rtl=1", "7"), ("7", "7"), ("00000001", "00000001")],
)
def test_a_number_is_a_dongles_index_or_else_its_serial(listed, device, serial):
    listed += [dongle("00000001"), dongle("7")]
    finder = Finder(device)
    assert finder.open()[0]["serial"] == serial
    listed.reverse()
    assert finder.open()[0]["serial"] == serial


def test_a_dongle_is_not_taken_for_another_with_its_serial(listed, caplog, monkeypatch):
    listed += [dongle("00000001")] * 2
    finder = Finder("rtlsdr")
    finder.open()
    assert "2 dongles have the serial 00000001" in caplog.text
    listed.pop()
    with pytest.raises(RadioError, match="may be another"):
        finder.open()
    listed *= 2
    assert finder.open()
    fail_to_open(monkeypatch)
    with pytest.raises(RadioError, match="rtl_eeprom"):
        Finder("rtlsdr").open()


@pytest.mark.parametrize(("product", "older"), [("Blog V4", "R820T"), ("Blog V4L", "Blog V4")])
def test_a_dongle_is_refused_by_a_library_that_would_mistune_it(
    listed, tmp_path, monkeypatch, product, older
):
    library = tmp_path / "librtlsdr.so.0"
    (tmp_path / "maps").write_text(f"7f00-7f01 r--p 00000000 00:01 5    {library}\n")
    monkeypatch.setattr(discovery, "_MAPS", tmp_path / "maps")
    listed.append(dongle("1", product=product))
    library.write_text(f"\0RTLSDRBlog\0{product}\0")
    assert Finder("rtlsdr").open()
    library.write_text(f"\0{older}\0")
    with pytest.raises(SscdError, match=f"{product} is newer .* install librtlsdr 2"):
        Finder("rtlsdr").open()


def test_a_pluto_opens_at_an_address_that_no_search_lists_and_is_waited_for(listed, monkeypatch):
    finder = Finder("pluto,uri=ip:127.0.0.1")
    assert finder.open()[0] == {"driver": "plutosdr", "uri": "ip:127.0.0.1"}
    fail_to_open(monkeypatch)
    with pytest.raises(RadioError, match="cannot be opened"):
        finder.open()
