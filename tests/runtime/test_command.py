"""sscd-node's bad input, names and signals."""

import ctypes
import re
import signal
import socket
import subprocess
import threading
import time
from contextlib import ExitStack

import pytest

from sscd_common.errors import SscdError
from sscd_common.wire.messages import check_name
from sscd_node.link.naming import default_name
from sscd_node.meter.calibration import Calibration, Profile, Spread
from sscd_node.radios import RadioOptions, libsoapy
from sscd_node.radios.flags import RadioFlags
from sscd_node.sources.radio import RadioSource
from support.commands import free_endpoint, holds_sigterm, refused, run, running, wait_for
from support.dongle import dongle_calls, dongle_environment
from support.sensing import tone_in_noise


def message_of(*arguments, **options):
    return refused(run("sscd-node", *arguments, "--connect", free_endpoint(), **options))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("", "either a radio"),
        ("--file missing.cu8", "missing.cu8: .*check the path"),
        ("--file empty.cu8", "empty.cu8: .*empty"),
        ("--file tone.cu8", "--rate"),
        ("--file tone.cu8 --rate 1M", "give --center"),
        ("--file tone.cu8 --gain 3", "--gain goes with --device"),
    ],
)
def test_a_bad_file_or_flag_gets_one_message(tmp_path, arguments, message):
    (tmp_path / "empty.cu8").touch()
    (tmp_path / "tone.cu8").write_bytes(tone_in_noise(0.1, 1e6, 1e5))
    assert re.search(message, message_of(*arguments.split(), cwd=tmp_path))


@pytest.mark.parametrize(
    ("device", "settings", "message"),
    [
        ("rtlsdr", {"unplug_bytes": 0}, "no RTL-SDR dongle was found. Plug it in"),
        ("rtlsdr", {"file": "/missing"}, "cannot be opened"),
        ("driver=rtlsdr,serial=7", {}, "choose one of serial=00000001"),
        ("rtlsdr,rtl=5", {}, "no RTL-SDR dongle matches rtl=5"),
        ("1", {"count": 2}, "dongle 1 cannot be chosen: 2 dongles have the serial 00000001"),
        ("rtlsd", {}, "did you mean rtlsdr?"),
        ("rtlsdr,digital_agc=1", {}, "would move the noise floor"),
    ],
)
def test_a_dongle_that_is_not_there_is_said_without_a_centre(device, settings, message):
    assert message in message_of("--device", device, env=dongle_environment(**settings))


def test_a_missing_library_names_the_packages(monkeypatch):
    def missing(name):
        raise OSError(f"{name}: cannot open shared object file")

    monkeypatch.setattr(ctypes, "CDLL", missing)
    monkeypatch.setattr(libsoapy, "_library", libsoapy._library.__wrapped__)
    with pytest.raises(SscdError, match=r"apt install .*libsoapysdr0\.8"):
        RadioSource(RadioOptions("rtlsdr"))


@pytest.mark.parametrize(
    ("device", "flags", "message"),
    [
        ("serial=1", {}, "names no driver"),
        ("rtlsdr", {"gain": ["auto"]}, "automatic gain"),
        ("rtlsdr", {"gain": ["LNA=1", "20"]}, "a name and a value"),
        ("rtlsdr", {"gain": ["LNA=1,LNA=2"]}, "given twice"),
        ("rtlsdr", {"lo_offset": "-125"}, "after its minus sign, is 125 with no unit"),
        ("rtlsdr", {"ppm": "nan"}, "--ppm"),
        ("rtlsdr", {"rate": "-2M"}, "--rate"),
        ("rtlsdr", {"setting": ["biastee"]}, "--setting biastee"),
        ("rtl_tcp://127.0.0.1:port", {}, "rtl_tcp://HOST:PORT"),
        ("rtl_tcp://127.0.0.1:{port}", {"rate": "500k"}, "takes 225.001 kHz to"),
        ("rtl_tcp://127.0.0.1:{port}", {}, "cannot connect to rtl_tcp at 127.0.0.1"),
    ],
)
def test_radio_flags_are_checked(device, flags, message):
    with pytest.raises(SscdError, match=message):
        RadioSource(
            RadioFlags(device.format(port=free_endpoint().split(":")[2]), **flags).options()
        )


def test_a_server_that_is_not_rtl_tcp_is_named():
    def greet():
        with server.accept()[0] as client:
            client.sendall(b"220 some other service\r\n")

    with socket.create_server(("127.0.0.1", 0)) as server:
        threading.Thread(target=greet, daemon=True).start()
        with pytest.raises(SscdError, match="another kind of server"):
            RadioSource(RadioOptions(f"rtl_tcp://127.0.0.1:{server.getsockname()[1]}"))


def test_a_band_or_a_calibration_that_does_not_fit_ends_the_node(site, tmp_path):
    path, calibration = tmp_path / "tone.cu8", tmp_path / "other.cal"
    path.write_bytes(tone_in_noise(0.5, 1e6, 1e5))
    profile = Profile(1e6, 433e6, "", 1.0, -60.0, [Spread(0.1, 0.0, [0.0])], [-50.0] * 16)
    calibration.write_bytes(Calibration(profiles=[profile]).encode())
    site.centre("{start: 433.5M, stop: 434.3M, subbands: 16}")
    flags = ("--file", path, "--loop", "--rate", "1M", "--center")
    nodes = [
        site.node("a", *flags, "868M"),
        site.node("b", *flags, "433.9M", "--calibration", calibration),
    ]
    assert [node.wait(30) for node in nodes] == [2, 2]
    assert "hears 867.55 MHz to 868.45 MHz" in site.log("a")
    assert "made at a centre frequency of 433 MHz, not 433.9 MHz" in site.log("b")


def test_default_names_differ_while_both_run_and_come_back_the_same():
    endpoint = free_endpoint()
    with ExitStack() as held:
        first, second = (default_name("rtlsdr-00000001", endpoint, held) for _ in range(2))
        check_name(default_name("é\n" * 100 + " ", endpoint, held))
    assert first.endswith("-rtlsdr-00000001") and second == f"{first}-2"
    with ExitStack() as held:
        assert default_name("rtlsdr-00000001", endpoint, held) == first


def test_a_signal_at_any_step_of_the_start_ends_the_node_cleanly(site, tmp_path):
    site.centre("{start: 88M, stop: 108M, subbands: 100}")
    for index, (call, delay_s) in enumerate(
        [(None, 0), (None, 0.1), ("open", 0), ("gain", 0.01), ("freq", 0), ("freq", 0.2)]
    ):
        log = tmp_path / f"calls-{index}"
        flags = ("--device", "rtlsdr", "--connect", site.listen)
        options = {"env": dongle_environment(log=log), "stderr": subprocess.PIPE}
        with running("sscd-node", *flags, **options) as node:
            wait_for(lambda: holds_sigterm(node.pid))
            wait_for(lambda: not call or call in dict(dongle_calls(log)))  # noqa: B023
            time.sleep(delay_s)
            node.send_signal(signal.SIGINT if index % 3 == 1 else signal.SIGTERM)
            assert "Traceback" not in node.communicate(timeout=20)[1]
        assert node.returncode == 0
        names = [name for name, _ in dongle_calls(log)]
        assert names.count("open") == names.count("close")
