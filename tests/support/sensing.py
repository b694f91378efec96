"""A real centre and real nodes, with the decisions as they are published."""

import time
from contextlib import ExitStack, contextmanager

import numpy as np

from sscd_fusion.centre.decision import BUSY, FREE
from sscd_fusion.outputs.client import Client
from support.commands import free_endpoint, running


class Site:
    def __init__(self, folder, stack):
        self.folder = folder
        self.listen, self._publish = free_endpoint(), free_endpoint()
        self.decisions = []
        self._stack = stack
        self._client = stack.enter_context(Client(self._publish))

    def _start(self, log, *command, **options):
        errors = self._stack.enter_context((self.folder / f"{log}.log").open("a"))
        return self._stack.enter_context(running(*command, stdout=errors, stderr=errors, **options))

    def centre(self, band, slot="100ms", extra="", flags=()):
        config = self.folder / "lab.yaml"
        config.write_text(
            f"listen: {self.listen}\npublish: {self._publish}\nband: {band}\nslot: {slot}\n{extra}"
        )
        return self._start("centre", "sscd-fusion", "--config", config, "--headless", *flags)

    def node(self, name, *arguments, **options):
        arguments = (*arguments, "--connect", self.listen, "--name", name)
        return self._start(name, "sscd-node", *arguments, **options)

    def log(self, name):
        return (self.folder / f"{name}.log").read_text()

    def until(self, condition, count=1, timeout_s=30):
        """The next `count` decisions that satisfy a condition."""
        found = []
        deadline_s = time.monotonic() + timeout_s
        while len(found) < count:
            logs = {path.stem: path.read_text()[-1500:] for path in self.folder.glob("*.log")}
            assert time.monotonic() < deadline_s, f"only {len(found)} such decisions came: {logs}"
            while len(found) < count and (decision := self._client.receive(0.5)):
                self.decisions.append(decision)
                found += [decision] if condition(decision) else []
                if time.monotonic() > deadline_s:
                    break
        return found

    def catch_up(self):
        while decision := self._client.receive(0):
            self.decisions.append(decision)


@contextmanager
def site_in(folder):
    with ExitStack() as stack:
        yield Site(folder, stack)


def vouched_by(*names):
    """A decision that calls something free, with all these nodes in it."""
    return lambda decision: set(names) <= set(decision.nodes) and (decision.state == FREE).any()


def busy_subbands(decision):
    return set(np.flatnonzero(decision.state == BUSY).tolist())


def health_of(decision, name):
    return next((health for health in decision.health if health.name == name), None)


def tone_in_noise(seconds, rate_hz, offset_hz, seed=0):
    """As cu8 bytes."""
    count = round(seconds * rate_hz)
    noise = np.random.default_rng(seed).normal(0, 4, (count, 2))
    tone = 4 * np.exp(2j * np.pi * offset_hz / rate_hz * np.arange(count))
    return np.round(noise + tone.view(float).reshape(-1, 2) + 127.5).astype(np.uint8).tobytes()
