import json
import os
from pathlib import Path

import pytest
from hypothesis import settings

from support.sensing import site_in

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item, call):
    """CI installs everything, so a test that skips there has found a fault in the set-up."""
    report = yield
    if report.skipped and os.environ.get("CI"):
        report.outcome = "failed"
        report.longrepr = f"nothing may skip in CI: {report.longrepr}"
    return report


@pytest.fixture
def site(tmp_path):
    with site_in(tmp_path) as site:
        yield site


@pytest.fixture(scope="session")
def recordings():
    """The folder of off-air captures."""
    folder = os.environ.get("SSCD_RECORDINGS")
    if not folder:
        pytest.skip("set SSCD_RECORDINGS to a folder of off-air captures and their manifest.jsonl")
    return Path(folder)


@pytest.fixture(scope="session")
def packets():
    """The folder of captures with known packets."""
    if not (folder := os.environ.get("SSCD_PACKETS")):
        pytest.skip("set SSCD_PACKETS to a folder of rtl_433's captures and their truth.jsonl")
    return Path(folder)


@pytest.fixture(scope="session")
def manifest(recordings):
    """What is known of each capture, by its path in the folder."""
    entries = map(json.loads, (recordings / "manifest.jsonl").read_text().splitlines())
    return {entry["file"]: entry for entry in entries}
