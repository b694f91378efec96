"""A pretend RTL-SDR dongle under the system's real SoapySDR module and rtl-sdr tools."""

import atexit
import os
import shutil
import subprocess
import tempfile
from functools import cache
from pathlib import Path

import pytest


@cache
def build_library(source, name):
    """Compile a C file of this folder into a shared library, once for each process."""
    if not shutil.which("cc"):
        pytest.skip("the stand-in radios need a C compiler")
    folder = Path(tempfile.mkdtemp(prefix="sscd-stand-in-"))
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    options = ["-O2", "-fcx-limited-range", "-shared", "-fPIC", f"-Wl,-soname,{name}"]
    path = Path(__file__).with_name(source)
    subprocess.run(["cc", *options, "-o", folder / name, path, "-lm"], check=True)
    return folder / name


def dongle_environment(**settings):
    """The environment of a process that has the dongle.

    The keywords are the FAKE_RTLSDR_ variables of fake_rtlsdr.c in lower case, such as
    `file=path` or `carriers="433.92e6:10"`.
    """
    roots = map(Path, ["/usr/lib", "/usr/lib64", "/usr/local/lib"])
    module = "SoapySDR/modules0.8*/librtlsdrSupport.so"
    if not any([*root.glob(module), *root.glob(f"*/{module}")] for root in roots):
        pytest.skip("install libsoapysdr0.8 and soapysdr0.8-module-rtlsdr")
    # Preloading hides the real library whatever its version, so a real dongle is never touched.
    library = build_library("fake_rtlsdr.c", "librtlsdr.so.0")
    variables = {f"FAKE_RTLSDR_{key.upper()}": str(value) for key, value in settings.items()}
    return {**os.environ, "LD_PRELOAD": str(library), **variables}


def dongle_calls(log):
    """The (name, value) of each call in a FAKE_RTLSDR_LOG file."""
    lines = Path(log).read_text().splitlines() if Path(log).exists() else []
    return [(name, int(value)) for name, value, _ in map(str.split, lines)]
