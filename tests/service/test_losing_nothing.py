"""Pipes that close or never open, a history that cannot be kept, and ipc:// paths."""

import json
import os
import socket
import sqlite3
import subprocess
import tempfile
from contextlib import closing
from pathlib import Path

import pytest

from service.test_command import configure
from sscd_common.errors import SscdError
from sscd_fusion.outputs.client import Client
from sscd_fusion.service import Service
from support.commands import refused, run, running, wait_for
from support.decisions import read_history, write_history
from support.live import live_config, reporting, serving
from support.sensing import tone_in_noise

PIPES = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}


def test_a_history_that_could_not_be_stored_shows_in_the_exit_status(tmp_path):
    configure(tmp_path, history="h.db")
    with closing(sqlite3.connect(write_history(tmp_path / "h.db", []))) as other:
        other.execute("BEGIN EXCLUSIVE")
        result = run("sscd-fusion", "--headless", "--duration", "0.5", cwd=tmp_path)
    assert "h.db lacks 5 decisions" in refused(result)


def test_a_centre_with_a_history_goes_on_when_its_reader_leaves(tmp_path):
    configure(tmp_path, history="h.db")
    flags = "--headless", "--jsonl", "-", "--duration", "2"
    with running("sscd-fusion", *flags, cwd=tmp_path, **PIPES) as centre:
        centre.stdout.close()
        assert centre.wait(30) == 0
        assert centre.stderr.read().count("has gone; sensing goes on for the history") == 1
    assert len(read_history(tmp_path / "h.db")) == 20


def test_a_replay_with_a_history_goes_on_when_its_reader_leaves(tmp_path):
    (recording := tmp_path / "tone_433.9M_250k.cu8").write_bytes(tone_in_noise(2, 250e3, 37e3))
    flags = "--slot", "100ms", "--jsonl", "-", "--history", tmp_path / "h.db"
    with running("sscd", "replay", recording, *flags, **PIPES) as replay:
        replay.stdout.close()
        assert replay.wait(60) == 0
        assert replay.stderr.read().count("has gone") == 1
    assert len(read_history(tmp_path / "h.db")) == 20


def test_a_named_pipe_with_no_reader_is_named_and_holds_up_nothing(tmp_path):
    settings = configure(tmp_path)
    os.mkfifo(tmp_path / "pipe")
    with (
        running("sscd-fusion", "--headless", "--jsonl", "pipe", cwd=tmp_path, **PIPES) as centre,
        Client(settings["publish"]) as client,
    ):
        wait_for(lambda: (decision := client.latest) and decision.slot > 2)
        with (tmp_path / "pipe").open() as pipe:
            _, first = json.loads(pipe.readline()), json.loads(pipe.readline())
        assert first["slot"] == 0 == centre.wait(30)
        assert "pipe is a named pipe; waiting for a program" in centre.stderr.read()


@pytest.fixture
def place():
    """A socket's path may be only about a hundred characters long."""
    with tempfile.TemporaryDirectory() as folder:
        yield Path(folder, "s")


@pytest.mark.parametrize("setting", ["listen", "publish"])
def test_a_file_at_an_ipc_path_is_kept(place, setting):
    place.write_text("kept")
    with pytest.raises(SscdError, match=f"{setting}: .* a file is there"):
        Service(live_config(**{setting: f"ipc://{place}"}))
    assert place.read_text() == "kept"


def test_a_dead_centres_socket_is_taken_and_a_live_ones_is_not(place, caplog):
    with socket.socket(socket.AF_UNIX) as dead:
        dead.bind(str(place))
    with serving(listen=f"ipc://{place}") as live:
        with pytest.raises(SscdError, match="in use"):
            Service(live_config(listen=live.config.listen))
        with reporting("roof", live.config.listen):
            live.fuses("roof")
    assert "handshake" not in caplog.text
