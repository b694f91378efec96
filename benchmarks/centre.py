"""How many nodes and subbands one centre holds, over real sockets.

A real `sscd-fusion` runs on one core, with learning and the joint design on. This process plays
the nodes, one connection each, and subscribes. The nodes' floors differ, and primaries that each
node hears differently come and go. Latency runs from the sending of a slot's last report to the
arrival of its decision here. All of a slot's reports are sent together, which is the worst case.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import psutil
import zmq

from sscd_common.report import Report, Tuning
from sscd_common.wire import messages
from sscd_common.wire.connection import Connection
from sscd_common.wire.keys import Key, load_key, make_keys
from sscd_common.wire.packing import pack_report
from sscd_fusion.centre.decision import UNKNOWN
from sscd_fusion.outputs import feed

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

from support.commands import free_endpoint, running

SLOT_NS = 100_000_000
SAMPLES = 2000
WIDTH_HZ = 20e3
WARM_UP_SLOTS = 30
DETECTIONS = {
    "joint": "{{protect_snr_db: -8, max_miss: 0.1, interference_budget: {budget}}}",
    "fixed": "{{false_alarm: 0.001}}",
}
SIZES = [(64, 1024), (6, 1024), (20, 1024), (64, 102), (64, 320)]


def energies(nodes: int, subbands: int) -> Iterator[np.ndarray]:
    rng = np.random.default_rng(0)
    floors = 1e-6 * 10 ** rng.uniform(-0.5, 0.5, (nodes, 1))
    gains = 10 ** rng.uniform(-1, 1, subbands) * rng.exponential(size=(nodes, subbands))
    duty = rng.choice([0, 0, 0.1, 0.4], subbands)
    on = np.zeros(subbands, bool)
    while True:
        on = np.where(rng.random(subbands) < 0.1, rng.random(subbands) < duty, on)
        yield floors * (1 + gains * on) * rng.gamma(SAMPLES, 1 / SAMPLES, gains.shape)


def ask(socket: zmq.Socket, message: messages.Message, answer: type) -> messages.Message:
    socket.sndtimeo = socket.rcvtimeo = 30_000
    socket.send(messages.encode(message))
    while not isinstance(reply := messages.decode_from_centre(socket.recv()), answer):
        pass
    return reply


def play(
    sockets: list[zmq.Socket], subscriber: zmq.Socket, subbands: int, slots: int, pid: int
) -> dict[str, float]:
    for number, socket in enumerate(sockets):
        ask(socket, messages.Hello(name=f"n{number}", instance=1), messages.Welcome)
    pong = ask(sockets[0], messages.Ping(sent_ns=0), messages.Pong)
    origin_ns = time.monotonic_ns() - pong.centre_ns
    first = pong.centre_ns // SLOT_NS + 2
    timed = range(first + WARM_UP_SLOTS, first + WARM_UP_SLOTS + slots)
    tuning = Tuning(subbands * WIDTH_HZ / 0.9, 1e9 + subbands * WIDTH_HZ / 2)
    samples = np.full(subbands, SAMPLES)
    sent_ns, latencies_ms, known = {}, [], []

    def listen(until_ns: int) -> None:
        while (left_ns := until_ns - time.monotonic_ns()) > 0:
            if subscriber.poll(left_ns // 1_000_000 + 1):
                frame, now_ns = subscriber.recv(), time.monotonic_ns()
                message = feed.decode_published(frame)
                if getattr(message, "slot", -1) in timed and len(message.nodes) == len(sockets):
                    latencies_ms.append((now_ns - sent_ns[message.slot]) / 1e6)
                    known.append(np.mean(np.frombuffer(message.state, "i1") != UNKNOWN))

    centre = psutil.Process(pid)
    draws = energies(len(sockets), subbands)
    for slot in range(first, timed.stop):
        if slot == timed.start:
            cpu_s = sum(centre.cpu_times()[:2])
        reports = (Report(slot, tuning, WIDTH_HZ / 8, 0, row, samples) for row in next(draws))
        frames = [messages.encode(pack_report(report, pong.session)) for report in reports]
        # Four pings a second from each, as real nodes send.
        for socket in [*sockets[slot % 5 :: 5], *sockets[(slot + 2) % 5 :: 5]]:
            socket.send(messages.encode(messages.Ping(sent_ns=0)))
            while socket.poll(0):
                socket.recv()
        listen(origin_ns + (slot + 1) * SLOT_NS)
        for socket, frame in zip(sockets, frames, strict=True):
            socket.send(frame)
        sent_ns[slot] = time.monotonic_ns()
        listen(min(sent_ns[slot] + SLOT_NS * 3 // 4, origin_ns + (slot + 2) * SLOT_NS))
    cpu_s = sum(centre.cpu_times()[:2]) - cpu_s
    listen(time.monotonic_ns() + 10 * SLOT_NS)
    # A slot that was not decided with every node counts as never out.
    ordered = sorted(latencies_ms) + [np.inf] * (slots - len(latencies_ms))
    return {
        "CPU ms/slot": 1e3 * cpu_s / slots,
        "ns/cell": 1e9 * cpu_s / slots / len(sockets) / subbands,
        "median ms": ordered[slots // 2],
        "99% ms": ordered[int(np.ceil(0.99 * slots)) - 1],
        "complete %": 100 * len(latencies_ms) / slots,
        "known %": 100 * float(np.mean(known or [0])),
        "MB": centre.memory_info().rss / 1e6,
    }


def measure(nodes: int, subbands: int, options: argparse.Namespace) -> dict[str, float]:
    listen, publish = free_endpoint(), free_endpoint()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        keys: list[Key | None] = [None] * (nodes + 1)
        if options.keys:
            paths = make_keys(folder / "keys", [f"n{n}" for n in range(nodes)], "node")
            keys = [load_key(path) for path in paths]
        (folder / "lab.yaml").write_text(
            f"listen: {listen}\npublish: {publish}\nkeys: {'keys' if options.keys else 'off'}\n"
            f"band: {{start: 1G, stop: {1e9 + subbands * WIDTH_HZ}, subbands: {subbands}}}\n"
            f"detection: {DETECTIONS[options.detection].format(budget=0.05 * subbands)}\n"
        )
        cores = sorted(os.sched_getaffinity(0))
        with running(
            *("sscd-fusion", "--headless", "--jsonl", "out.jsonl"),
            cwd=folder,
            stdout=subprocess.DEVNULL,
            stderr=None if options.verbose else subprocess.DEVNULL,
            preexec_fn=lambda: os.sched_setaffinity(0, cores[-1:]),
        ) as centre:
            os.sched_setaffinity(0, cores[:-1] or cores)
            connections = [Connection(zmq.SUB, publish, keys[0])]
            try:
                connections += [Connection(zmq.DEALER, listen, key) for key in keys[1:]]
                subscriber, *sockets = (connection.socket for connection in connections)
                return play(sockets, subscriber, subbands, options.slots, centre.pid)
            finally:
                os.sched_setaffinity(0, cores)
                for connection in connections:
                    connection.close()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sizes", nargs="*", metavar="NODESxSUBBANDS")
    parser.add_argument("--slots", type=int, default=300)
    parser.add_argument("--detection", choices=DETECTIONS, default="joint")
    parser.add_argument("--keys", action="store_true", help="encrypt both ports")
    parser.add_argument("--verbose", action="store_true", help="show the centre's log")
    options = parser.parse_args()
    sizes = [tuple(map(int, size.split("x"))) for size in options.sizes] or SIZES
    results = {}
    for row, (nodes, subbands) in enumerate(sizes):
        results[nodes, subbands] = figures = measure(nodes, subbands, options)
        if not row:
            print("nodes subbands" + "".join(f"{name:>13}" for name in figures))
        values = "".join(f"{value:13.1f}" for value in figures.values())
        print(f"{nodes:5}{subbands:9}{values}", flush=True)
    if target := results.pop(SIZES[0], None):
        print(f"\n64 x 1024: 99% of decisions out in {target['99% ms']:.0f} ms (target: 50)")
        for (nodes, subbands), figures in results.items():
            size, cost = (
                64 * 1024 / nodes / subbands,
                target["CPU ms/slot"] / figures["CPU ms/slot"],
            )
            print(f"against {nodes} x {subbands}: {size:.1f} times the size, {cost:.1f} the cost")


if __name__ == "__main__":
    main()
