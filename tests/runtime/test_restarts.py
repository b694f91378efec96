"""A node that cannot go on ends with a failure, and the next one can take its place."""

import socket
import struct
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

from sscd_node.radios import RadioOptions
from sscd_node.sources.radio import RadioSource
from support.commands import command_line
from support.dongle import dongle_environment
from support.sensing import vouched_by

IMPATIENT_NODE = """
import runpy, sys
from sscd_node.radios import watchdog

watchdog._CALL_S = 2
sys.argv = sys.argv[1:]
runpy.run_path(sys.argv[0], run_name="__main__")
"""


def test_a_driver_that_hangs_ends_the_node_and_the_same_command_starts_again(site, tmp_path):
    hang, flags = tmp_path / "hang", ("--device", "0", "--record", tmp_path / "run")
    environment = dongle_environment(carriers="434.125e6:4", hang_file=hang)
    line = command_line("sscd-node", *flags, "--connect", site.listen, "--name", "a")
    site.centre("{start: 433.5M, stop: 434.3M, subbands: 16}")
    with subprocess.Popen(
        [sys.executable, "-c", IMPATIENT_NODE, *line], env=environment, stderr=subprocess.PIPE
    ) as node:
        try:
            site.until(vouched_by("a"))
            hang.touch()
            assert b"driver hangs" in node.communicate(timeout=30)[1]
        finally:
            node.kill()
    assert node.returncode == 1
    first = (tmp_path / "run.sigmf-data").read_bytes()

    hang.unlink()
    site.node("b", *flags, env=environment)
    site.until(vouched_by("b"))
    assert first and (tmp_path / "run.sigmf-data").read_bytes() == first
    assert (tmp_path / "run-2.sigmf-data").stat().st_size


def test_rtl_tcp_is_given_time_to_get_over_its_last_client_whose_bias_tee_is_put_out():
    def serve():
        time.sleep(5.2)
        with server.accept()[0] as client, client.makefile("rb") as commands:
            client.sendall(struct.pack(">4sII", b"RTL0", 1, 14))
            return dict(struct.iter_unpack(">BI", commands.read()))

    with socket.create_server(("127.0.0.1", 0)) as server, ThreadPoolExecutor() as pool:
        served = pool.submit(serve)
        with RadioSource(RadioOptions(f"rtl_tcp://127.0.0.1:{server.getsockname()[1]}", gain=30)):
            pass
    bias_tee, gain = 14, 4
    assert served.result()[bias_tee] == 0
    assert served.result()[gain] == 290  # the tuner is an E4000, which would reject 30
