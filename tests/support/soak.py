"""A real centre and real nodes, with keys, that are killed, paused and cut off."""

import json
import signal
import subprocess
import time
from contextlib import ExitStack
from datetime import datetime
from itertools import count

import psutil

from sscd_common.wire.keys import make_keys
from sscd_fusion.outputs.client import Client
from support import skewed_node
from support.commands import command_line, free_endpoint
from support.proxy import Proxy

CLOCKS = {"north": (-5, 100), "east": (0, -100), "south": (5, 100)}
"""Each node's offset in seconds, and its drift in ppm."""
KINDS = ("kill", "pause", "hold", "lose")

_GIVE_UP_S = 60


class Network:
    """`processes` holds each node's by its name, and "centre"."""

    def __init__(self, folder):
        self.processes = {}
        self._folder, self._runs = folder, count()
        self._stack = ExitStack()

    def __enter__(self):
        listen, publish = free_endpoint(), free_endpoint()
        make_keys(self._folder / "keys", list(CLOCKS), "node")
        (self._folder / "lab.yaml").write_text(
            f"listen: {listen}\npublish: {publish}\nband: {skewed_node.BAND}\nkeys: keys\n"
        )
        enter = self._stack.enter_context
        self._log = enter((self._folder / "log.txt").open("w"))
        self._proxies = {
            name: enter(Proxy(listen, 0.03, 0.01, seed)) for seed, name in enumerate(CLOCKS)
        }
        self._client = enter(Client(publish, self._folder / "keys" / "centre.key"))
        self._stack.callback(lambda: [self._kill(name) for name in self.processes])
        for name in ("centre", *CLOCKS):
            self._start(name)
        return self

    def __exit__(self, *_):
        self._stack.close()

    def _start(self, name):
        streams = {"stdout": subprocess.DEVNULL, "stderr": self._log, "cwd": self._folder}
        if name == "centre":
            output = f"run{next(self._runs)}.jsonl"
            line = command_line("sscd-fusion", "--headless", "--jsonl", output)
            self.processes[name] = subprocess.Popen(line, **streams)
        else:
            offset_s, ppm = CLOCKS[name]
            options = ["--key", f"keys/{name}.key", "--offset", offset_s, "--ppm", ppm]
            endpoint = self._proxies[name].endpoint
            self.processes[name] = skewed_node.start(name, endpoint, *options, **streams)

    def _kill(self, name):
        self.processes[name].kill()
        self.processes[name].wait()

    def suffer(self, faults, duration_s):
        """Lay on each (target, kind) for a while. Returns the seconds until all nodes are back."""
        for begins in (True, False):
            for name, kind in faults:
                if kind == "kill":
                    self._kill(name) if begins else self._start(name)
                elif kind == "pause":
                    self.processes[name].send_signal(signal.SIGSTOP if begins else signal.SIGCONT)
                else:
                    for node in CLOCKS if name == "centre" else [name]:
                        self._proxies[node].cut = kind if begins else None
            time.sleep(duration_s * begins)
        return self.settle()

    def settle(self):
        """The seconds until a subscriber has a decision from all nodes on a slot after now."""
        since_ns = time.time_ns()
        while (waited_s := (time.time_ns() - since_ns) / 1e9) < _GIVE_UP_S:
            decision = self._client.receive(0.1)
            if decision and decision.time_ns > since_ns and len(decision.nodes) == len(CLOCKS):
                return (time.time_ns() - since_ns) / 1e9
            assert all(process.poll() is None for process in self.processes.values())
        raise AssertionError(f"the nodes are not back after {waited_s:.0f} s")

    def footprint(self, name):
        """Resident megabytes, and open files."""
        process = psutil.Process(self.processes[name].pid)
        return process.memory_info().rss / 1e6, process.num_fds()


def judge(folder):
    """How the cells that held a carrier were decided, over all runs of the centre."""
    verdicts = {True: 0, False: 0, None: 0}
    for path in folder.glob("run*.jsonl"):
        # After a kill, the last line may be cut short.
        records = [json.loads(line) for line in path.read_text().split("\n")[1:-1]]
        assert [record["slot"] for record in records] == list(range(len(records))), path
        for record in records:
            start_ns = round(datetime.fromisoformat(record["time"]).timestamp() * 1e9)
            # A carrier that is there for the middle of the slot has at least half of it.
            for subband in (skewed_node.STEADY, skewed_node.moving(start_ns + 50_000_000)):
                verdicts[record["busy"][subband]] += 1
    return {"busy": verdicts[True], "free": verdicts[False], "unknown": verdicts[None]}
