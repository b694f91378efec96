"""A driver's own settings. Drivers ignore unknown keys, and take only `true` for true."""

import difflib

from sscd_node.radios import RadioError
from sscd_node.radios.drivers import Driver
from sscd_node.radios.libsoapy import Device

_TRUE = ("true", "1", "on", "yes")
_FALSE = ("false", "0", "off", "no")
_RTL_AGC = "digital_agc"


def apply_settings(
    device: Device, kind: str, driver: Driver, asked: dict[str, str], bias_tee: bool
) -> dict[str, str]:
    """Check the settings, write them, and give back what was written."""
    is_switch: dict[str, bool] = dict(device.call("getSettingInfo"))
    settings = {_RTL_AGC: "false"} if kind == "rtlsdr" else {}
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
