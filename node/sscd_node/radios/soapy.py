"""A radio behind SoapySDR.

Drivers take impossible values without a word, so each is checked against its range first, and
what is read back afterwards is what counts.
"""

import math
import time
from contextlib import suppress
from typing import Any

import numpy as np

from sscd_common.arrays import Samples
from sscd_common.report import Tuning
from sscd_common.units import format_hz
from sscd_node.radios import READ_TIMEOUT_S, Abilities, Overflow, RadioError, RadioOptions, libsoapy
from sscd_node.radios.controls import apply_settings, set_filter, set_gain
from sscd_node.radios.discovery import Finder
from sscd_node.radios.drivers import RTL_DIRECT_RANGE_HZ, check_rate, driver_for
from sscd_node.radios.libsoapy import RX

_SETTLE_S = 0.005
_MAX_DEFAULT_RATE_HZ = 20e6
_COMMON_RATES_HZ = (1e6, 2e6, 4e6, 8e6, 10e6, 20e6)
_MAX_CORRUPT_READS = 10
_USB_PACKET = 256  # samples
_RTL_QUEUE_S = 1.0


class SoapyRadio:
    remote = False

    def __init__(self, options: RadioOptions) -> None:
        self._options = options
        self._finder = Finder(options.device)
        self.kind = self._finder.kind
        self._driver = driver_for(self.kind)
        self._open_device: libsoapy.Device | None = None
        self._stream: int | None = None
        self._unread = False
        self._corrupt_reads = 0
        self._dtype: type = np.float32
        self._gain = ""
        self._rate_hz = self.passband_hz = self.began_s = 0.0
        self._has_ppm_component = False
        self._clock_ratio = 1.0

    @property
    def _device(self) -> libsoapy.Device:
        assert self._open_device, "the radio is closed"
        return self._open_device

    def _ask(self, method: str, *arguments: Any) -> Any:
        return self._device.call(method, RX, self._options.channel, *arguments)

    def open(self) -> Abilities:
        options, driver = self._options, self._driver
        self._open_device, found = self._finder.open()
        self._choose_input()
        # The RTL module ignores settings among the device's arguments, and a bias tee that
        # another module has switched on from there must not be switched off again.
        arguments = self._finder.arguments
        extra = arguments.keys() - found.keys() - {"rtl"}
        extra = extra if self.kind == "rtlsdr" else extra & {driver.bias_tee}
        asked = {key: arguments[key] for key in extra} | options.settings
        settings = apply_settings(self._device, self.kind, driver, asked, options.bias_tee)
        rates_hz = self._rates_hz()
        self._gain = set_gain(self._device, options.channel, found, driver, options.gain)
        self._correct_frequency()

        components = self._ask("listFrequencies")
        self._has_ppm_component = "CORR" in components
        if self.kind == "rtlsdr" and settings.get("direct_samp", "0") != "0":
            ranges_hz = [RTL_DIRECT_RANGE_HZ]
        elif "RF" in components:
            ranges_hz = self._ask("getFrequencyRangeComponent", "RF")
        else:
            ranges_hz = self._ask("getFrequencyRange")
        return Abilities(
            serial=found.get("serial", ""),
            rates_hz=rates_hz,
            sweep_rate_hz=driver.sweep_rate_hz
            if driver.sweep_rate_hz in rates_hz
            else rates_hz[-1],
            low_hz=min((low for low, _ in ranges_hz), default=0.0),
            high_hz=max((high for _, high in ranges_hz), default=1e11),
            burst=driver.burst,
            settle_s=_SETTLE_S,
            seams_hz=driver.seams_hz,
            passbands_hz={rate_hz: self._set_filter(rate_hz) for rate_hz in rates_hz},
            queue_s=_RTL_QUEUE_S if self.kind == "rtlsdr" else 0.0,
            flushes=driver.flushes,
        )

    def _set_filter(self, rate_hz: float) -> float:
        options = self._options
        return set_filter(
            self._device, options.channel, self._driver, rate_hz, options.bandwidth_hz
        )

    def _choose_input(self) -> None:
        options, title = self._options, self._driver.title
        channels = self._device.call("getNumChannels", RX)
        if not channels:
            raise RadioError(f"this {title} cannot receive; choose another --device")
        if options.channel >= channels:
            choices = f"0 to {channels - 1}" if channels > 1 else "only channel 0"
            raise RadioError(f"--channel is {options.channel}, but this {title} has {choices}")
        if options.antenna is not None:
            antennas = {name.lower(): name for name in self._ask("listAntennas")}
            if options.antenna.lower() not in antennas:
                choices = ", ".join(antennas.values()) or "none to choose from"
                raise RadioError(f"--antenna is {options.antenna}, but this {title} has {choices}")
            self._ask("setAntenna", antennas[options.antenna.lower()])

    def _rates_hz(self) -> tuple[float, ...]:
        listed = sorted(self._ask("listSampleRates"))
        ranges = [] if self._driver.listed_only else self._ask("getSampleRateRange")
        ranges = ranges or [(rate_hz, rate_hz) for rate_hz in listed]
        if not ranges:
            raise RadioError(
                f"this {self._driver.title} has no sample rate; choose another --device"
            )
        if self._options.rate_hz:
            check_rate(self._options.rate_hz, ranges, self._driver.title)
            return (self._set_rate(self._options.rate_hz),)
        for wanted in (self._driver.rates_hz, listed, _COMMON_RATES_HZ):
            usable = [r for r in wanted if any(low <= r <= high for low, high in ranges)]
            if rates_hz := tuple(r for r in usable if r <= _MAX_DEFAULT_RATE_HZ):
                return rates_hz
        return (min(low for low, _ in ranges),)

    def _set_rate(self, rate_hz: float) -> float:
        self._ask("setSampleRate", rate_hz)
        actual_hz = round(float(self._ask("getSampleRate")), 3)
        if not 0 < actual_hz < math.inf:
            raise RadioError(
                f"the radio refused a rate of {format_hz(rate_hz)}; try another --rate"
            )
        return actual_hz

    def _correct_frequency(self) -> None:
        ppm = self._options.ppm
        if self._ask("hasFrequencyCorrection"):
            if ppm:
                # The RTL module would cut off the fraction.
                self._ask("setFrequencyCorrection", round(ppm) if self.kind == "rtlsdr" else ppm)
        else:
            # Such a driver takes a correction and does nothing, so it goes into each tuning.
            self._clock_ratio = 1 + ppm * 1e-6

    def start(self, rate_hz: float, center_hz: float, buffer_s: float) -> tuple[Tuning, int]:
        self._rate_hz = self._set_rate(self._options.rate_hz or rate_hz)
        self.passband_hz = self._set_filter(self._rate_hz)  # some drivers set it with the rate
        tuning = self.tune(center_hz)
        arguments = {}
        if self.kind == "rtlsdr":
            # By default a buffer takes up to half a second to fill.
            count = max(1, round(buffer_s * self._rate_hz / _USB_PACKET)) * _USB_PACKET
            per_second = math.ceil(self._rate_hz / count)
            arguments = {
                "bufflen": str(2 * count),
                "buffers": str(math.ceil(_RTL_QUEUE_S * per_second)),
                "asyncBuffs": str(min(max(per_second // 4, 15), 64)),
            }
        # Eight-bit samples stay so: a quarter of the memory traffic, and of a recording's size.
        small = self._device.native_format(self._options.channel) == "CS8"
        self._dtype = np.int8 if small else np.float32
        format = "CS8" if small else "CF32"
        self._stream = self._device.setup_stream(format, self._options.channel, arguments)
        mtu = max(1, self._device.call("getStreamMTU", self._stream))
        self.began_s = time.monotonic()
        if code := self._device.call("activateStream", self._stream, 0, 0, 0):
            raise RadioError(f"the stream did not start ({libsoapy.error_name(code)})")
        self._unread = True
        if self.kind == "hackrf":
            # Debian's module switches the amplifier only while it streams.
            self._ask("setGainElement", "AMP", self._ask("getGainElement", "AMP"))
        return tuning, mtu * max(1, round(buffer_s * self._rate_hz / mtu))

    def tune(self, center_hz: float) -> Tuning:
        # Left to itself, SoapySDR takes the ppm correction for a part of the frequency: it resets
        # it at each tuning, and adds it to the hertz that it reads back.
        if self._has_ppm_component:
            self._ask("setFrequency", center_hz / self._clock_ratio, {"CORR": "IGNORE"})
            actual_hz = self._ask("getFrequencyComponent", "RF")
        else:
            self._ask("setFrequency", center_hz / self._clock_ratio, {})
            actual_hz = self._ask("getFrequency")
        return Tuning(self._rate_hz, float(round(actual_hz * self._clock_ratio)), self._gain)

    def read(self, count: int) -> Samples:
        samples: Samples = np.empty((count, 2), self._dtype)
        done = got = self._read_into(samples)
        # A dongle's buffers are small, and are cheaper to join here than one by one.
        while self.kind == "rtlsdr" and got and done < count:
            done += (got := self._read_into(samples[done:]))
        samples = samples[:done]
        if self.kind == "rtlsdr" and self._dtype is np.int8:
            # Back to the dongle's own bytes, whose middle is 127.5: as int8 they have an offset.
            samples = samples.view(np.uint8)
            samples ^= 0x80
        return samples

    def _read_into(self, samples: Samples) -> int:
        assert self._stream is not None
        got = self._device.read_stream(self._stream, samples, READ_TIMEOUT_S)
        self._unread = False
        self._corrupt_reads = self._corrupt_reads + 1 if got == libsoapy.CORRUPTION else 0
        if got == libsoapy.OVERFLOW or 0 < self._corrupt_reads < _MAX_CORRUPT_READS:
            raise Overflow
        if got < libsoapy.TIMEOUT:
            raise RadioError(f"the stream failed ({libsoapy.error_name(got)})")
        if got == 0:
            time.sleep(0.01)  # a radio that has stopped streaming answers at once
        return max(got, 0)

    def close(self) -> None:
        if not self._open_device:
            return
        steps: list[tuple[Any, ...]] = []
        if self._stream is not None:
            if self._unread:
                # Stopping an RTL stream that has not quite started would hang for ever.
                with suppress(Overflow, RadioError):
                    self.read(_USB_PACKET)
            # Releasing a device whose stream is still open aborts the process.
            steps = [("deactivateStream", self._stream, 0, 0), ("closeStream", self._stream)]
        if self._options.bias_tee and self._driver.bias_tee:
            steps.append(("writeSetting", self._driver.bias_tee, "false"))
        # Without the release, opening it again would give back the same dead handle.
        for step in [*steps, ("unmake",)]:
            with suppress(RadioError):
                self._device.call(*step)
        self._open_device = self._stream = None
