"""What the release's files were made on, and what the tests play them on again.

Nothing in this folder imports a private module, so that no change inside sscd can touch it.
"""

import json
import re
import shutil
import subprocess
import sys
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest
import zmq

from support.commands import command_line, free_endpoint
from support.dongle import dongle_environment

COMMIT = "dd3952a"
HERE = Path(__file__).parent
FILES = HERE / "files"

# For lab.yaml. A slot is no whole number of samples.
RATE_HZ, CENTER_HZ, SLOT_S = 50_003, 433.92e6, 0.05
GATE = 5
"""The subband of the bursts."""
BURSTS = [*range(30, 40), *range(50, 55)]
"""Their slots, counted from the first sample."""

# For sweep.yaml: a carrier in each hop.
CARRIERS = "432.625e6:10,435.125e6:10"
CARRIER_SUBBANDS = [2, 12]

_RELEASED_PACKAGES = {
    "sscd": "sscd",
    "sscd-node": "sscd_node",
    "sscd-fusion": "sscd_fusion",
    "sscd-dashboard": "sscd_fusion.dashboard",
}

# A busy machine causes these between any two versions.
_OVERLOAD = re.compile("fell behind|held up|overflow|samples paused|losing samples")


@dataclass(frozen=True)
class Version:
    """The release, whose source is in a folder, or else the installed sscd."""

    source: Path | None = None

    @classmethod
    def released(cls, folder):
        packages = ["common", "node", "fusion", "lab"]
        if not shutil.which("git"):
            pytest.skip("the release's source is taken from the history, which needs git")
        archive = subprocess.run(
            ["git", "archive", COMMIT, *packages], cwd=HERE.parents[1], capture_output=True
        )
        if archive.returncode:
            pytest.skip(f"the release's source needs a clone whose history has {COMMIT}")
        subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)
        return cls(folder)

    def line(self, name, *arguments):
        """The command line of one of sscd's commands, or of `python`."""
        if not self.source:
            return command_line(name, *arguments)
        path = ":".join(map(str, sorted(self.source.iterdir())))
        start = ["env", f"PYTHONPATH={path}", sys.executable]
        if name != "python":
            start += ["-c", f"from {_RELEASED_PACKAGES[name]}.cli import main; main()"]
        return [*start, *map(str, arguments)]

    def output(self, name, *arguments, **options):
        """The standard output of a command, which must succeed with no warning."""
        line = self.line(name, *arguments)
        result = subprocess.run(line, capture_output=True, text=True, timeout=120, **options)
        assert result.returncode == 0 and not warnings_in(result.stderr), result.stderr
        return result.stdout


TODAY = Version()


class Site:
    """A folder with a configuration on free ports, the keys, and the logs of what runs there."""

    def __init__(self, folder, config):
        self.folder, self.processes = folder, {}
        endpoints = set()
        while len(endpoints) < 3:
            endpoints.add(free_endpoint())
        self.listen, self.publish, self.metrics = endpoints
        ports = dict(zip(("5750", "5751", "5752"), endpoints, strict=True))
        text = (FILES / config).read_text()
        text = re.sub(r"(?<=:)575\d", lambda port: ports[port[0]].rpartition(":")[2], text)
        (folder / "lab.yaml").write_text(text)
        shutil.copytree(FILES / "keys", folder / "keys")
        for key in (folder / "keys").iterdir():
            key.chmod(0o600)  # git does not keep this

    def __enter__(self):
        return self

    def __exit__(self, failure, *_):
        for label in reversed(self.processes):
            self.stop(label)
            if failure:
                print(f"--- {label}\n{self.log(label)}")

    def start(self, label, line, env=None):
        path = self.folder / label
        with path.with_suffix(".out").open("w") as out, path.with_suffix(".log").open("w") as log:
            self.processes[label] = subprocess.Popen(
                line, cwd=self.folder, env=env, stdin=subprocess.DEVNULL, stdout=out, stderr=log
            )

    def stop(self, label):
        process = self.processes[label]
        process.terminate()
        try:
            return process.wait(20)
        except subprocess.TimeoutExpired:
            process.kill()
            return process.wait()

    def centre(self, version):
        flags = ("--config", "lab.yaml", "--headless", "--jsonl", "-")
        self.start("centre", version.line("sscd-fusion", *flags))

    def file_node(self, version, *flags):
        """For lab.yaml."""
        (self.folder / "bursts.cu8").write_bytes(bursts())
        source = ("--file", "bursts.cu8", "--rate", RATE_HZ, "--center", CENTER_HZ)
        link = ("--connect", self.listen, "--key", "keys/roof.key")
        self.start("node", version.line("sscd-node", *source, *link, *flags))

    def sweeping_node(self, version, endpoint=None):
        """For sweep.yaml."""
        source = ("--device", "rtlsdr", "--calibration", FILES / "sweep.cal")
        link = ("--connect", endpoint or self.listen, "--name", "roof")
        environment = dongle_environment(carriers=CARRIERS)
        self.start("node", version.line("sscd-node", *source, *link), environment)

    def log(self, label):
        return (self.folder / f"{label}.log").read_text()

    def warnings(self):
        return [line for label in self.processes for line in warnings_in(self.log(label))]

    def check_running(self):
        ended = [label for label, process in self.processes.items() if process.poll() is not None]
        assert not ended

    def decisions(self, label="centre"):
        """Those written so far that had a report."""
        whole_lines = (self.folder / f"{label}.out").read_text().rpartition("\n")[0]
        return [record for record in records(whole_lines) if record.get("nodes")]


def bursts():
    """70 slots of cu8: noise, and at times a tone 13 dB over it in one subband."""
    index = np.arange(round(70 * SLOT_S * RATE_HZ))
    is_on = np.isin(index // (SLOT_S * RATE_HZ), BURSTS)
    tone = 8 * is_on * np.exp(2j * np.pi * 7500 / RATE_HZ * index)
    noise = np.random.default_rng(1).normal(127.5, 4, (len(index), 2))
    return np.rint(noise + np.c_[tone.real, tone.imag]).astype(np.uint8).tobytes()


def warnings_in(log):
    lines = re.findall(r"^(?:warning:|error:|Traceback).*", log, re.MULTILINE)
    return [line for line in lines if not _OVERLOAD.search(line)]


def records(text):
    return [json.loads(line) for line in text.splitlines()]


def states(decisions):
    """From JSON Lines, as slots by subbands: 1 busy, 0 free, -1 unknown."""
    return np.array([[-1 if busy is None else int(busy) for busy in d["busy"]] for d in decisions])


def has_seen_enough(decisions, signals):
    """Whether the subbands `signals` have each been busy in 8 slots, and the others free in 8."""
    if not decisions:
        return False
    state = states(decisions)
    wanted = np.isin(np.arange(state.shape[1]), signals)
    return (state == wanted).sum(axis=0).min() >= 8


def check_noise_is_free(state, signals):
    """The designs promise false alarms of well under 1%, so 5% is far out in the binomial tail."""
    noise = np.delete(state, signals, axis=1)
    assert (noise == 1).sum() <= 0.05 * (noise >= 0).sum(), state


def trimmed(new, old):
    """`new` without the keys that `old` lacks, at any depth, since keys may be added."""
    if isinstance(new, dict) and isinstance(old, dict):
        return {key: trimmed(new[key], old[key]) for key in old if key in new}
    if isinstance(new, list) and isinstance(old, list) and len(new) == len(old):
        return list(map(trimmed, new, old))
    return new


@contextmanager
def zmq_socket(kind):
    with zmq.Context() as context, context.socket(kind) as socket:
        socket.linger, socket.rcvtimeo, socket.sndtimeo = 0, 30_000, 30_000
        yield socket
