"""How the first release wrote what is in files/, all but the three YAML files, which are its input.

    PYTHONPATH=tests .venv/bin/python tests/release/make_files.py

The files stand for what users have on disk. If a test of them fails, mend sscd and leave them be.
The keys are for tests only: their secrets are public.
"""

import json
import re
import shutil
import subprocess
import tempfile
from pathlib import Path

import zmq
from msgspec import msgpack

from release.stage import FILES, Site, Version, zmq_socket
from support.commands import free_endpoint, wait_for
from support.dongle import dongle_environment


def make_keys(release):
    shutil.rmtree(FILES / "keys", ignore_errors=True)
    release.output("sscd", "keygen", "roof", cwd=FILES)
    release.output("sscd", "keygen", "--subscriber", "reader", cwd=FILES)


def make_calibrations(release):
    noise = dongle_environment(carriers="100e6:0")
    radio = ("calibrate", "--device", "rtlsdr", "--duration", "2s", "--fft", 128)
    tuning = ("--rate", "1.024M", "--center", "433.92M")
    release.output("sscd", *radio, *tuning, "-o", "fixed.cal", cwd=FILES, env=noise)
    release.output(
        "sscd", *radio, "--config", "sweep.yaml", "-o", "sweep.cal", cwd=FILES, env=noise
    )


def record_a_run(release, folder):
    with Site(folder, "lab.yaml") as site:
        site.centre(release)
        site.file_node(release, "--record", "run")
        assert site.processes["node"].wait(60) == 0
        wait_for(lambda: len(site.decisions()) >= 70)
    shutil.copy(folder / "centre.out", FILES / "live.jsonl")
    shutil.copy(folder / "history.db", FILES)
    archive = ("-cJf", FILES / "recording.tar.xz", "run.sigmf-meta", "run.sigmf-data")
    anonymous = ("--owner=0", "--group=0", "--numeric-owner")
    subprocess.run(["tar", *anonymous, *archive], cwd=folder, check=True)
    exports = {"--jsonl": "export.jsonl", "--csv": "export.csv", "--rtl-power": "rtl_power.csv"}
    for flag, name in exports.items():
        release.output("sscd", "export", "history.db", flag, FILES / name, cwd=folder)


def capture_messages(release, folder):
    """Relay between a sweeping node and its centre, and keep each frame as it was sent."""
    frames = {"from_node": [], "to_node": [], "to_subscriber": []}
    with (
        Site(folder, "sweep.yaml") as site,
        zmq_socket(zmq.ROUTER) as node,
        zmq_socket(zmq.DEALER) as centre,
        zmq_socket(zmq.SUB) as feed,
    ):
        node.bind(relay := free_endpoint())
        centre.connect(site.listen)
        feed.subscribe(b"")
        feed.connect(site.publish)
        site.centre(release)
        for provoking in ({"type": "ping", "sent_ns": 0}, {"type": "hello", "version": 0}):
            centre.send(msgpack.encode({"version": 1, **provoking}))
            frames["to_node"].append(centre.recv())  # a rejoin, and a refusal
        site.sweeping_node(release, relay)
        kinds = []
        while "goodbye" not in kinds:
            ready = zmq.select([node, centre, feed], [], [], 30)[0]
            assert ready
            if node in ready:
                peer, frame = node.recv_multipart()
                centre.send(frame)
                frames["from_node"].append(frame)
                kinds.append(msgpack.decode(frame)["type"])
                if kinds[-1] == "report" and kinds.count("report") == 10:
                    with zmq_socket(zmq.DEALER) as passer_by:  # its closing brings on a probe
                        passer_by.connect(site.listen)
                        passer_by.send(frame)
                        passer_by.recv()
                if kinds[-1] == "report" and kinds.count("report") == 40:
                    site.processes["node"].terminate()
            if centre in ready:
                frames["to_node"].append(centre.recv())
                node.send_multipart([peer, frames["to_node"][-1]])
            if feed in ready:
                frames["to_subscriber"].append(feed.recv())
    (FILES / "messages.msgpack").write_bytes(msgpack.encode(frames))


def list_flags(release):
    """Each command's flags, from its help. One that takes a value ends in `=`."""
    subcommands = release.output("sscd", "--help").partition("Commands:")[2]
    commands = [f"sscd {name}" for name in re.findall(r"^  (\w+)", subcommands, re.MULTILINE)]
    flags = {}
    for command in ["sscd", *commands, "sscd-node", "sscd-fusion", "sscd-dashboard"]:
        text = release.output(*command.split(), "--help").partition("\nOptions:")[2]
        found = re.findall(r"^  (?:(-\w), )?(--[\w-]+)( \S)?", text, re.MULTILINE)
        flags[command] = " ".join(
            flag + "=" * bool(value) for *names, value in found for flag in names if flag
        )
    (FILES / "flags.json").write_text(json.dumps(flags, indent=2) + "\n")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        source, run, sweep = (Path(tempfile.mkdtemp(dir=scratch)) for _ in range(3))
        release = Version.released(source)
        make_keys(release)
        make_calibrations(release)
        record_a_run(release, run)
        capture_messages(release, sweep)
        list_flags(release)
        design = release.output("sscd", "optimize", FILES / "problem.yaml", "--json")
        (FILES / "design.json").write_text(design)
