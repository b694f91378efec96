"""A SoapySDR device that behaves as a driver's source says it does, for radios that we lack."""

import time
from dataclasses import dataclass, field

import numpy as np

from sscd_node.radios import libsoapy


@dataclass
class ScriptedDevice:
    """Takes any value without a word, as most drivers do. `script` holds what the next reads do:
    a return code, or a function to call first.
    """

    rates: tuple = (2e6, 10e6)
    rate_ranges: tuple = ((1e6, 20e6),)
    stages: dict = field(default_factory=lambda: {"PGA": (0, 73)})
    settings: dict = field(default_factory=dict)
    antennas: tuple = ("RX",)
    channels: int = 1
    has_ppm: bool = False
    native: str = "CS16"
    mtu: int = 4096
    longest_read: int = 1 << 30
    activation: int = 0
    actual_rate: object = float
    actual_frequency: object = float
    filters: tuple = ()
    actual_bandwidth: object = float
    bandwidth: float = 0
    script: list = field(default_factory=list)
    calls: list = field(default_factory=list)
    gains: dict = field(default_factory=dict)
    rate: float = 0
    frequency: float = 0
    due: float = 0

    def install(self, monkeypatch):
        monkeypatch.setattr(libsoapy, "find", lambda arguments: [{"serial": "a1"}])
        monkeypatch.setattr(libsoapy, "Device", lambda arguments: self._made())
        monkeypatch.setattr(libsoapy, "error_name", lambda code: f"error {code}")
        return self

    def _made(self):
        self.calls.append(("make",))
        return self

    def called(self, method):
        return [call[1:] for call in self.calls if call[0] == method]

    def call(self, method, *arguments):
        self.calls.append((method, *arguments))
        match method, *arguments[2:]:
            case "setSampleRate", rate:
                self.rate = self.actual_rate(rate)
            case "setBandwidth", bandwidth:
                self.bandwidth = self.actual_bandwidth(bandwidth)
            case "setFrequency", frequency, _:
                self.frequency = self.actual_frequency(frequency)
            case "setGainElement", stage, db:
                self.gains[stage] = db
            case "setGain", db:
                self.gains[next(iter(self.stages))] = db
            case "getGainElement", stage:
                return self.gains.get(stage, 0)
            case "getGainElementRange", stage:
                return self.stages[stage]
            case "activateStream", *_:
                self.due = time.monotonic()
                return self.activation
        return {
            "getNumChannels": self.channels,
            "listAntennas": self.antennas,
            "getSettingInfo": self.settings.items(),
            "hasGainMode": True,
            "listGains": list(self.stages),
            "getGainRange": (0, sum(high - low for low, high in self.stages.values())),
            "listSampleRates": self.rates,
            "getSampleRateRange": self.rate_ranges,
            "getSampleRate": self.rate,
            "getBandwidthRange": self.filters,
            "getBandwidth": self.bandwidth,
            "listFrequencies": ["RF"],
            "getFrequencyRangeComponent": [(70e6, 6e9)],
            "getFrequency": self.frequency,
            "hasFrequencyCorrection": self.has_ppm,
            "getStreamMTU": self.mtu,
        }.get(method)

    def native_format(self, channel):
        return self.native

    def setup_stream(self, format, channel, arguments):
        self.calls.append(("setupStream", format, channel))
        return 1

    def read_stream(self, stream, out, timeout_s):
        self.calls.append(("readStream",))
        step = self.script.pop(0) if self.script else None
        if callable(step):
            step()
        elif step is not None:
            time.sleep(timeout_s if step == libsoapy.TIMEOUT else 0)
            return step
        count = min(len(out), self.longest_read)
        self.due += count / self.rate
        time.sleep(max(self.due - time.monotonic(), 0))
        out[:count] = np.ones(2, out.dtype)
        return count
