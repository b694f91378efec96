"""Sets a SoapySDR radio's gain, its filter and its driver's own settings.

The gain is fixed, since a noise floor means nothing under automatic gain. Drivers ignore unknown
settings, and take only `true` for true, so each is checked first.
"""

import difflib
from contextlib import suppress

from sscd_common.wire.messages import MAX_NAME_LENGTH
from sscd_node.radios import RadioError
from sscd_node.radios.drivers import Driver
from sscd_node.radios.gain_steps import HACKRF_STEPS_DB, rtl_tuner_named
from sscd_node.radios.libsoapy import RX, Device

_REDUCTION = "IFGR"
_TRUE = ("true", "1", "on", "yes")
_FALSE = ("false", "0", "off", "no")
_RTL_AGC = "digital_agc"


def set_gain(
    device: Device,
    channel: int,
    found: dict[str, str],
    driver: Driver,
    gain: float | dict[str, float] | None,
) -> str:
    """Apply a gain, or the driver's default, and give a label of the real one.

    `found` is what the driver's search said of the radio.
    """
    kind = found["driver"]
    at = (RX, channel)
    # This comes first, since it resets the gain of an RTL-SDR.
    if device.call("hasGainMode", *at):
        device.call("setGainMode", *at, False)
    stages: list[str] = device.call("listGains", *at)
    ranges = {stage: device.call("getGainElementRange", *at, stage) for stage in stages}
    if not stages:
        if gain is not None:
            raise RadioError(f"this {driver.title} has no gain to set; leave out --gain")
        return ""

    if _REDUCTION in stages and isinstance(gain, int | float):
        # The driver's overall gain counts reductions, so more of it would be less.
        low, high = ranges[_REDUCTION]
        _check("--gain", gain, 0, high - low)
        gain = {_REDUCTION: high - gain}
    if gain is None and isinstance(driver.gain, dict):
        gain = {}
    elif gain is None:
        low, high = ranges.get("TUNER") or device.call("getGainRange", *at)
        usual = driver.gain if isinstance(driver.gain, int | float) else round((low + high) / 2)
        gain = min(max(usual, low), high)
    if kind == "rtlsdr" and not isinstance(gain, dict) and "TUNER" in stages:
        gain = {"TUNER": gain}

    if isinstance(gain, dict):
        for stage, db in _by_stage(gain, driver, ranges).items():
            device.call("setGainElement", *at, stage, db)
    else:
        _check("--gain", gain, *device.call("getGainRange", *at))
        device.call("setGain", *at, gain)

    actual = {stage: round(device.call("getGainElement", *at, stage), 2) for stage in stages}
    # These two drivers read back what was asked for, even if the radio rounded or rejected it.
    tuner = rtl_tuner_named(found.get("tuner", ""))
    for stage, db in actual.items():
        if kind == "hackrf" and (step_db := HACKRF_STEPS_DB.get(stage)):
            asked = actual[stage] = min(db, ranges[stage][1]) // step_db * step_db
        elif kind == "rtlsdr" and stage == "TUNER" and tuner.steps_db:
            asked, actual[stage] = tuner.settle(db, whole=True)
        else:
            continue
        if asked != db:
            device.call("setGainElement", *at, stage, asked)
    if len(stages) == 1:
        return f"{actual[stages[0]]:g}"
    return ",".join(f"{stage}={db:g}" for stage, db in actual.items())[:MAX_NAME_LENGTH]


def _by_stage(
    asked: dict[str, float], driver: Driver, ranges: dict[str, tuple[float, float]]
) -> dict[str, float]:
    """Stages that the user left out get their defaults, so that nothing is left from before."""
    defaults = driver.gain if isinstance(driver.gain, dict) else {}
    gains = {
        stage: min(max(defaults[stage], low), high)
        for stage, (low, high) in ranges.items()
        if stage in defaults
    }
    names = {stage.upper(): stage for stage in ranges}
    for name, db in asked.items():
        stage = names.get(name.upper())
        if stage is None:
            raise RadioError(
                f"--gain: this {driver.title} has no stage {name}; it has {', '.join(ranges)}"
            )
        _check("--gain" if len(ranges) == 1 else f"--gain {stage}", db, *ranges[stage])
        gains[stage] = db
    return gains


def _check(flag: str, db: float, low: float, high: float) -> None:
    if not low - 1e-3 <= db <= high + 1e-3:
        raise RadioError(f"{flag} is {db:g}; give a value from {low:g} to {high:g}")


def set_filter(
    device: Device, channel: int, driver: Driver, rate_hz: float, asked_hz: float | None
) -> float:
    """Apply a filter for a rate, and give the width that may be served, or 0 if nothing says."""
    at = (RX, channel)
    if not (wanted_hz := asked_hz or (driver.filter_share or 0) * rate_hz):
        return 0.0
    width_hz = 0.0
    with suppress(RadioError):  # a filter that cannot be set may still be read
        ranges = [(0, wanted_hz)] if driver.any_filter else device.call("getBandwidthRange", *at)
        # Only a width that the radio has is asked for, since a HackRF reads back any.
        widths_hz = sorted(min(max(wanted_hz, low), high) for low, high in ranges if high > 0)
        narrower_hz = [hz for hz in widths_hz if hz <= wanted_hz]
        wider_hz = [hz for hz in widths_hz if hz >= wanted_hz]
        if choices_hz := (wider_hz + narrower_hz[-1:] if asked_hz else narrower_hz[-1:] + wider_hz):
            device.call("setBandwidth", *at, choices_hz[0])
            width_hz = choices_hz[0]
    with suppress(RadioError):
        width_hz = device.call("getBandwidth", *at) or width_hz
    known_hz = [hz for hz in (width_hz, asked_hz) if hz and hz > 0]
    return float(min(*known_hz, rate_hz)) if known_hz else 0.0


def apply_settings(
    device: Device, kind: str, driver: Driver, asked: dict[str, str], bias_tee: bool
) -> dict[str, str]:
    """Check the settings, write them, and give back what was written."""
    is_switch: dict[str, bool] = dict(device.call("getSettingInfo"))
    settings = {_RTL_AGC: "false"} if kind == "rtlsdr" else {}
    if driver.bias_tee in is_switch:
        settings[driver.bias_tee] = "false"  # a program that was killed may have left it on
    if bias_tee:
        if driver.bias_tee not in is_switch:
            raise RadioError(
                f"--bias-tee: this {driver.title} has none that sscd knows of. If one of its "
                f"settings ({', '.join(is_switch) or 'it has none'}) is one, use --setting"
            )
        settings[driver.bias_tee] = "true"
    for key, value in asked.items():
        # A driver that lists no settings may still have some.
        if is_switch and key not in is_switch:
            close = difflib.get_close_matches(key, is_switch, n=1)
            hint = f"did you mean {close[0]}?" if close else f"it has {', '.join(is_switch)}"
            raise RadioError(f"this {driver.title} has no setting {key}; {hint}")
        if is_switch.get(key):
            if value.lower() not in _TRUE + _FALSE:
                raise RadioError(f"the setting {key} is {value}; give true or false")
            value = "true" if value.lower() in _TRUE else "false"
        settings[key] = value
    if settings.get(_RTL_AGC) == "true":
        raise RadioError(
            f"the setting {_RTL_AGC} would move the noise floor with the signal; leave it out"
        )
    if kind == "rtlsdr" and settings.get("direct_samp", "0") not in ("0", "1", "2"):
        raise RadioError("the setting direct_samp must be 0 (off), 1 (I input) or 2 (Q input)")
    for key, value in settings.items():
        device.call("writeSetting", key, value)
    return settings
