"""A bad network on loopback: a TCP proxy that delays, jitters and cuts."""

import asyncio
import random
import threading
import time
from contextlib import suppress


class Proxy:
    """Each way, data takes `delay_s` plus an exponential jitter of mean `jitter_s`, in order.

    `cut` is None, "hold" or "lose". Under "hold" data waits and comes out when the cut ends, as
    TCP resends it. Under "lose" a connection dies without a word, as when a router forgets it.
    It is reset 30 s later, when the centre's kernel would probe it: on loopback the probe succeeds.
    """

    def __init__(self, target, delay_s=0.0, jitter_s=0.0, seed=0):
        self.cut = None
        self._port = int(target.rpartition(":")[2])
        self.delay_s, self._jitter_s = delay_s, jitter_s
        self._rng = random.Random(seed)
        self._tasks = set()
        self._ready, self._closing = threading.Event(), False
        self._thread = threading.Thread(target=lambda: asyncio.run(self._serve()), daemon=True)

    def __enter__(self):
        self._thread.start()
        self._ready.wait()
        return self

    def __exit__(self, *_):
        self._closing = True
        self._thread.join()

    async def _serve(self):
        server = await asyncio.start_server(self._connect, "127.0.0.1", 0)
        self.endpoint = f"tcp://127.0.0.1:{server.sockets[0].getsockname()[1]}"
        self._ready.set()
        while not self._closing:
            await asyncio.sleep(0.05)
        server.close()

    async def _connect(self, near_reader, near_writer):
        self._tasks.add(asyncio.current_task())  # the loop holds only weak references
        writers, dead = [near_writer], asyncio.Event()
        with suppress(OSError, asyncio.CancelledError):
            far_reader, far_writer = await asyncio.open_connection("127.0.0.1", self._port)
            writers.append(far_writer)
            await asyncio.gather(
                self._carry(near_reader, far_writer, dead),
                self._carry(far_reader, near_writer, dead),
            )
        for writer in writers:
            writer.close()

    async def _carry(self, reader, writer, dead):
        queue = asyncio.Queue()
        delivery = asyncio.create_task(self._deliver(queue, writer, dead))
        data = True
        while data:
            try:
                data = await reader.read(1 << 16)
            except OSError:
                data = b""
            jitter_s = self._jitter_s * self._rng.expovariate(1)
            queue.put_nowait((time.monotonic() + self.delay_s + jitter_s, data))
        await delivery

    async def _deliver(self, queue, writer, dead):
        data = True
        while data:
            due_s, data = await queue.get()
            await asyncio.sleep(due_s - time.monotonic())
            while self.cut == "hold":
                await asyncio.sleep(0.02)
            if self.cut == "lose":
                dead.set()
            if dead.is_set() and not data:
                asyncio.get_running_loop().call_later(30, writer.close)
            if dead.is_set() or writer.is_closing():
                continue
            if data:
                writer.write(data)
            else:
                writer.close()
