"""A pretend RTL-SDR, HackRF or Airspy under the system's real SoapySDR modules and tools."""

import atexit
import os
import shutil
import subprocess
import tempfile
from functools import cache
from pathlib import Path

import pytest

MODULES = {"rtlsdr": "librtlsdrSupport", "hackrf": "libHackRFSupport", "airspy": "libairspySupport"}


@cache
def build_library(source, name):
    """Compile a C file of this folder into a shared library, once for each process."""
    if not shutil.which("cc"):
        pytest.skip("the stand-in radios need a C compiler")
    folder = Path(tempfile.mkdtemp(prefix="sscd-stand-in-"))
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    options = ["-O2", "-fcx-limited-range", "-pthread", "-shared", "-fPIC", f"-Wl,-soname,{name}"]
    path = Path(__file__).with_name(source)
    subprocess.run(["cc", *options, "-o", folder / name, path, "-lm"], check=True)
    return folder / name


def module_of(kind):
    """The path of a driver's SoapySDR module."""
    roots = map(Path, ["/usr/lib", "/usr/lib64", "/usr/local/lib"])
    name = f"SoapySDR/modules0.8*/{MODULES[kind]}.so"
    paths = [path for root in roots for path in (*root.glob(name), *root.glob(f"*/{name}"))]
    if not paths:
        pytest.skip(f"install libsoapysdr0.8 and soapysdr0.8-module-{kind}")
    return paths[0]


def stand_in(kind):
    return build_library(f"fake_{kind}.c", f"lib{kind}.so.0")


def dongle_environment(kind="rtlsdr", **settings):
    """The environment of a process that has this radio.

    The keywords are its stand-in's variables in lower case, such as `file=path` for
    FAKE_RTLSDR_FILE, or `carriers="433.92e6:10"`.
    """
    module_of(kind)
    # Preloading hides the real libraries whatever their versions, so no real radio is ever
    # touched. All are hidden, since `sscd doctor` asks every module.
    libraries = " ".join(str(stand_in(each)) for each in MODULES)
    variables = {f"FAKE_{kind}_{key}".upper(): str(value) for key, value in settings.items()}
    return {**os.environ, "LD_PRELOAD": libraries, **variables}


def dongle_calls(log):
    """The (name, value) of each call in a stand-in's log."""
    lines = Path(log).read_text().splitlines() if Path(log).exists() else []
    return [(name, int(value)) for name, value, _ in map(str.split, lines)]
