"""`sscd-fusion`, run as a user would."""

import json
import os
import signal
import socket
import subprocess
from pathlib import Path

import pytest

from sscd_fusion.outputs.client import Client
from support.commands import free_endpoint, refused, run, running, wait_for
from support.live import CARRIER, reporting

BAND = "{start: 99.6M, stop: 100.4M, subbands: 8}"
NO_DISPLAY = {
    name: value
    for name, value in os.environ.items()
    if name not in ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM")
}


def configure(folder, **settings):
    settings = {"listen": free_endpoint(), "publish": free_endpoint(), "band": BAND} | settings
    (folder / "lab.yaml").write_text("".join(f"{k}: {v}\n" for k, v in settings.items()))
    return settings


def test_every_slot_of_the_duration_is_written_with_no_node(tmp_path):
    configure(tmp_path, slot="1ms", history="history.db")
    result = run("sscd-fusion", "--jsonl", "-", "--duration", "300ms", cwd=tmp_path, env=NO_DISPLAY)
    assert result.returncode == 0, result.stderr
    plan, *records = map(json.loads, result.stdout.splitlines())
    assert plan["type"] == "plan"
    assert [record["slot"] for record in records] == list(range(300))
    assert all(record["busy"] == [None] * 8 for record in records)
    assert "there is no display" in result.stderr
    assert (tmp_path / "history.db").stat().st_size


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_sensing_goes_on_while_nobody_reads_its_output_and_a_signal_ends_it(tmp_path, number):
    settings = configure(tmp_path, slot="10ms")
    reader, writer = os.pipe()
    os.set_blocking(writer, False)
    with pytest.raises(BlockingIOError):
        while True:
            os.write(writer, b"-")
    os.set_blocking(writer, True)
    with (
        running("sscd-fusion", "--headless", cwd=tmp_path, stdout=writer, stderr=writer) as centre,
        Client(settings["publish"]) as client,
        reporting("roof", settings["listen"]),
    ):
        wait_for(lambda: (d := client.latest) and d.nodes and d.state[CARRIER] == 1)
        centre.send_signal(number)
        assert centre.wait(30) == 0
    os.close(reader)
    os.close(writer)


def test_it_ends_quietly_when_its_reader_does(tmp_path):
    configure(tmp_path)
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with running("sscd-fusion", "--headless", "--jsonl", "-", cwd=tmp_path, **pipes) as centre:
        assert json.loads(centre.stdout.readline())["type"] == "plan"
        centre.stdout.close()
        assert centre.wait(30) == 0
        assert "Error" not in centre.stderr.read()


def test_a_full_disk_shows_in_the_exit_status(tmp_path):
    if not Path("/dev/full").exists():
        pytest.skip("needs /dev/full")
    configure(tmp_path)
    flags = ["--headless", "--jsonl", "/dev/full", "--duration", "0.3"]
    message = refused(run("sscd-fusion", *flags, cwd=tmp_path))
    assert message.count("No space left") == 1
    assert "lacks 3 decisions" in message


@pytest.mark.parametrize("setting", ["listen", "publish", "metrics"])
def test_a_port_in_use_leaves_an_old_output_alone(tmp_path, setting):
    (tmp_path / "old.jsonl").write_text("kept")
    with socket.create_server(("127.0.0.1", 0)) as holder:
        address = f"127.0.0.1:{holder.getsockname()[1]}"
        configure(tmp_path, **{setting: address if setting == "metrics" else f"tcp://{address}"})
        message = refused(run("sscd-fusion", "--jsonl", "old.jsonl", cwd=tmp_path))
    assert f"lab.yaml: {setting}: " in message
    assert "in use" in message
    assert (tmp_path / "old.jsonl").read_text() == "kept"


@pytest.mark.parametrize(
    ("settings", "remedy"),
    [
        ({"band": ""}, "sscd init"),
        ({"keys": "keys"}, "sscd keygen"),
        # Reserved for documentation, so it could not be bound even if the rule failed.
        ({"publish": "tcp://192.0.2.1:5751"}, "insecure: true"),
    ],
)
def test_a_configuration_that_cannot_be_served_gets_its_remedy(tmp_path, settings, remedy):
    configure(tmp_path, **settings)
    assert remedy in refused(run("sscd-fusion", cwd=tmp_path))
