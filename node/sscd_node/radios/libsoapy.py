"""libSoapySDR's C API through ctypes, with Python values in and out.

There is no wheel of SoapySDR, and the system's own binding fails in most virtual environments.
"""

from __future__ import annotations

import ctypes as c
import logging
from collections.abc import Mapping
from ctypes.util import find_library
from functools import cache, lru_cache
from typing import Any

from sscd_common.arrays import Samples
from sscd_node.radios import RadioError
from sscd_node.radios.watchdog import watched

RX = 1
TIMEOUT, CORRUPTION, OVERFLOW = -1, -3, -4
_WARNING = 4
_BOOL = 0

_log = logging.getLogger(__name__)
_Strings = c.POINTER(c.c_char_p)


class _Kwargs(c.Structure):
    _fields_ = (("size", c.c_size_t), ("keys", _Strings), ("values", _Strings))


class _Range(c.Structure):
    _fields_ = (("low", c.c_double), ("high", c.c_double), ("step", c.c_double))


class _ArgInfo(c.Structure):
    _fields_ = (
        *((name, c.c_char_p) for name in ("key", "value", "name", "description", "units")),
        ("type", c.c_int),
        ("range", _Range),
        ("count", c.c_size_t),
        ("options", _Strings),
        ("option_names", _Strings),
    )


_CHANNEL = (c.c_int, c.c_size_t)
_ARGS = c.POINTER(_Kwargs)
_STRING = c.POINTER(c.c_char)  # not c_char_p, which would lose the address that must be freed

# SoapySDRDevice_NAME: the result, then the arguments after the device. A result in a list is an
# array of that type, whose length comes back through one more argument.
_METHODS: dict[str, tuple[Any, ...]] = {
    "getNumChannels": (c.c_size_t, c.c_int),
    "listAntennas": ([c.c_char_p], *_CHANNEL),
    "setAntenna": (c.c_int, *_CHANNEL, c.c_char_p),
    "getSettingInfo": ([_ArgInfo],),
    "writeSetting": (c.c_int, c.c_char_p, c.c_char_p),
    "hasGainMode": (c.c_bool, *_CHANNEL),
    "setGainMode": (c.c_int, *_CHANNEL, c.c_bool),
    "listGains": ([c.c_char_p], *_CHANNEL),
    "getGainRange": (_Range, *_CHANNEL),
    "setGain": (c.c_int, *_CHANNEL, c.c_double),
    "getGainElementRange": (_Range, *_CHANNEL, c.c_char_p),
    "setGainElement": (c.c_int, *_CHANNEL, c.c_char_p, c.c_double),
    "getGainElement": (c.c_double, *_CHANNEL, c.c_char_p),
    "listSampleRates": ([c.c_double], *_CHANNEL),
    "getSampleRateRange": ([_Range], *_CHANNEL),
    "setSampleRate": (c.c_int, *_CHANNEL, c.c_double),
    "getSampleRate": (c.c_double, *_CHANNEL),
    "getBandwidthRange": ([_Range], *_CHANNEL),
    "setBandwidth": (c.c_int, *_CHANNEL, c.c_double),
    "getBandwidth": (c.c_double, *_CHANNEL),
    "listFrequencies": ([c.c_char_p], *_CHANNEL),
    "getFrequencyRange": ([_Range], *_CHANNEL),
    "getFrequencyRangeComponent": ([_Range], *_CHANNEL, c.c_char_p),
    "setFrequency": (c.c_int, *_CHANNEL, c.c_double, _ARGS),
    "getFrequency": (c.c_double, *_CHANNEL),
    "getFrequencyComponent": (c.c_double, *_CHANNEL, c.c_char_p),
    "hasFrequencyCorrection": (c.c_bool, *_CHANNEL),
    "setFrequencyCorrection": (c.c_int, *_CHANNEL, c.c_double),
    "getNativeStreamFormat": (_STRING, *_CHANNEL, c.POINTER(c.c_double)),
    "setupStream": (c.c_void_p, c.c_int, c.c_char_p, c.POINTER(c.c_size_t), c.c_size_t, _ARGS),
    "getStreamMTU": (c.c_size_t, c.c_void_p),
    "activateStream": (c.c_int, c.c_void_p, c.c_int, c.c_longlong, c.c_size_t),
    "deactivateStream": (c.c_int, c.c_void_p, c.c_int, c.c_longlong),
    "closeStream": (c.c_int, c.c_void_p),
    "readStream": (c.c_int, c.c_void_p, c.c_void_p, c.c_size_t, c.c_void_p, c.c_void_p, c.c_long),
    "unmake": (c.c_int,),
}
_FUNCTIONS: dict[str, tuple[Any, ...]] = {
    "SoapySDR_getLibVersion": (c.c_char_p,),
    "SoapySDR_errToStr": (c.c_char_p, c.c_int),
    "SoapySDR_free": (None, c.c_void_p),
    "SoapySDR_listModules": ([c.c_char_p],),
    "SoapySDR_getLoaderResult": (_Kwargs, c.c_char_p),
    "SoapySDRStrings_clear": (None, c.c_void_p, c.c_size_t),
    "SoapySDRArgInfoList_clear": (None, c.c_void_p, c.c_size_t),
    "SoapySDRKwargsList_clear": (None, c.c_void_p, c.c_size_t),
    "SoapySDRKwargs_clear": (None, _ARGS),
    "SoapySDRDevice_lastError": (c.c_char_p,),
    "SoapySDRDevice_enumerate": ([_Kwargs], _ARGS),
    "SoapySDRDevice_make": (c.c_void_p, _ARGS),
    **{f"SoapySDRDevice_{name}": (r, c.c_void_p, *a) for name, (r, *a) in _METHODS.items()},
}


@lru_cache(maxsize=256)
def _warn_once(message: bytes) -> None:
    _log.warning("the driver says: %s", _text(message))


def _log_message(level: int, message: bytes) -> None:
    if level <= _WARNING:
        _warn_once(message)


_on_log = c.CFUNCTYPE(None, c.c_int, c.c_char_p)(_log_message)


@cache
def _library() -> c.CDLL:
    try:
        library = c.CDLL("libSoapySDR.so.0.8")  # saves the search below, which runs programs
    except OSError:
        try:
            library = c.CDLL(find_library("SoapySDR") or "libSoapySDR.so")
        except OSError as error:
            raise RadioError(
                f"the SoapySDR library cannot be loaded ({error}).\n"
                "Install it with your radio's module. For an RTL-SDR on Debian or Ubuntu:\n"
                "sudo apt install --no-install-recommends libsoapysdr0.8 soapysdr0.8-module-rtlsdr"
            ) from None
    library.SoapySDR_getABIVersion.restype = c.c_char_p
    abi = _text(library.SoapySDR_getABIVersion())
    if abi.partition("-")[0] != "0.8":
        raise RadioError(f"the SoapySDR library is version {abi}; install SoapySDR 0.8")
    for name, (result, *arguments) in _FUNCTIONS.items():
        function = getattr(library, name)
        if isinstance(result, list):
            result, arguments = c.POINTER(result[0]), [*arguments, c.POINTER(c.c_size_t)]
        function.restype, function.argtypes = result, arguments
    library.SoapySDR_registerLogHandler(_on_log)
    return library


def _text(value: bytes | None) -> str:
    return (value or b"").decode(errors="replace")


def _to_c(value: Any) -> Any:
    if isinstance(value, str):
        return value.encode(errors="surrogateescape")
    if isinstance(value, Mapping):
        array = c.c_char_p * len(value)
        return _Kwargs(len(value), array(*map(_to_c, value)), array(*map(_to_c, value.values())))
    return value


def _from_c(value: Any) -> Any:
    match value:
        case bytes():
            return _text(value)
        case _Range():
            return value.low, value.high
        case _Kwargs():
            return {_text(value.keys[i]): _text(value.values[i]) for i in range(value.size)}
        case _ArgInfo():
            return _text(value.key), value.type == _BOOL
    return value


def _call(name: str, *arguments: Any) -> Any:
    library, kind = _library(), _FUNCTIONS[name][0]
    length = c.c_size_t()
    extra = [length] if isinstance(kind, list) else []
    result = watched(getattr(library, name), *map(_to_c, arguments), *extra)
    # A driver's exception is left in a per-thread status, which the next device call clears.
    if name.startswith("SoapySDRDevice_") and library.SoapySDRDevice_lastStatus():
        error = _text(library.SoapySDRDevice_lastError())
        raise RadioError(f"{name.removeprefix('SoapySDRDevice_')} failed: {error}")
    value: Any
    if kind is _STRING:
        value = _text(c.cast(result, c.c_char_p).value)
    elif extra:
        value = [_from_c(result[i]) for i in range(length.value)]
    else:
        value = _from_c(result)

    if kind == [c.c_char_p]:
        library.SoapySDRStrings_clear(c.byref(result), length)
    elif kind == [_ArgInfo]:
        library.SoapySDRArgInfoList_clear(result, length)
    elif kind == [_Kwargs]:
        library.SoapySDRKwargsList_clear(result, length)
    elif kind is _Kwargs:
        library.SoapySDRKwargs_clear(result)
    elif extra or kind is _STRING:
        library.SoapySDR_free(result)
    return value


def version() -> str:
    return str(_call("SoapySDR_getLibVersion"))


def error_name(code: int) -> str:
    return str(_call("SoapySDR_errToStr", code))


def find(arguments: Mapping[str, str]) -> list[dict[str, str]]:
    """The radios that match. Without a `driver`, some modules would search the network."""
    assert "driver" in arguments
    return list(_call("SoapySDRDevice_enumerate", arguments))


def drivers() -> dict[str, str]:
    """The installed drivers, each with the reason why it did not load, or with nothing."""
    find({"driver": "null"})  # loads the modules, and touches no hardware
    found: dict[str, str] = {}
    for path in _call("SoapySDR_listModules"):
        for name, error in _call("SoapySDR_getLoaderResult", path).items():
            # Of two copies of a module, the second is refused and the first works.
            found[name] = error and found.get(name, error)
    return found


class Device:
    """An open SoapySDR device."""

    def __init__(self, arguments: Mapping[str, str]) -> None:
        self._handle = _call("SoapySDRDevice_make", arguments)

    def call(self, method: str, *arguments: Any) -> Any:
        """Call SoapySDRDevice_`method`. Ranges come back as pairs, settings as (key, is a bool)."""
        return _call(f"SoapySDRDevice_{method}", self._handle, *arguments)

    def native_format(self, channel: int) -> str:
        return str(self.call("getNativeStreamFormat", RX, channel, c.c_double()))

    def setup_stream(self, format: str, channel: int, arguments: Mapping[str, str]) -> int:
        return int(self.call("setupStream", RX, format, c.c_size_t(channel), 1, arguments))

    def read_stream(self, stream: int, out: Samples, timeout_s: float) -> int:
        """Fill the start of `out`, which has the stream's format. Gives a count or a code."""
        buffers = (c.c_void_p * 1)(out.ctypes.data)
        flags, time_ns = c.byref(c.c_int()), c.byref(c.c_longlong())
        count: int = watched(
            _library().SoapySDRDevice_readStream,
            *(self._handle, stream, buffers, len(out), flags, time_ns, round(timeout_s * 1e6)),
        )
        return count
