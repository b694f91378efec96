"""The first release's own code runs live with today's, as in a lab that is half upgraded."""

import pytest

from release.stage import (
    CARRIER_SUBBANDS,
    GATE,
    TODAY,
    Site,
    Version,
    check_noise_is_free,
    has_seen_enough,
    states,
)
from support.commands import wait_for

SUBSCRIBER = """
import json, sys, sscd
for d in sscd.Client(*sys.argv[1:]):
    busy = [{sscd.BUSY: True, sscd.FREE: False, sscd.UNKNOWN: None}[s] for s in d.state]
    calibrated = [node.name for node in d.health if node.calibrated]
    record = dict(slot=d.slot, nodes=d.nodes, busy=busy, calibrated=calibrated)
    print(json.dumps(record), flush=True)
"""


@pytest.fixture(scope="module")
def release(tmp_path_factory):
    version = Version.released(tmp_path_factory.mktemp("release"))
    names = "sscd, sscd_common, sscd_fusion, sscd_node"
    found = version.output(
        "python", "-c", f"import {names}; [print(p.__file__) for p in ({names})]"
    )
    assert all(path.startswith(str(version.source)) for path in found.splitlines())
    return version


@pytest.fixture(params=["todays centre", "released centre"])
def versions(request, release):
    """The centre's, and that of the node and the client."""
    return (TODAY, release) if request.param == "todays centre" else (release, TODAY)


def watch(site, version, signals, *key):
    """Check what a client is told against the air, and against the centre's own output."""
    site.start("client", version.line("python", "-c", SUBSCRIBER, site.publish, *key))

    def is_done():
        site.check_running()
        return has_seen_enough(site.decisions("client"), signals)

    wait_for(is_done, 90)
    assert not site.warnings() and not site.log("client")
    assert site.stop("node") == 0 and site.stop("centre") == 0

    told = site.decisions("client")
    written = {decision["slot"]: decision["busy"] for decision in site.decisions()}
    assert all(decision["busy"] == written[decision["slot"]] for decision in told)
    assert all(decision["nodes"] == ["roof"] for decision in told)
    check_noise_is_free(states(told), signals)
    return told


def test_a_node_and_a_client_with_the_released_keys(versions, tmp_path):
    centre, others = versions
    with Site(tmp_path, "lab.yaml") as site:
        site.centre(centre)
        site.file_node(others, "--loop")
        told = watch(site, others, [GATE], "keys/reader.key")
    assert (states(told)[:, GATE] == 0).any()


def test_a_sweeping_node_with_the_released_calibration(versions, tmp_path):
    centre, others = versions
    with Site(tmp_path, "sweep.yaml") as site:
        site.sweeping_node(others)
        site.centre(centre)
        told = watch(site, others, CARRIER_SUBBANDS)
    assert (states(told)[:, CARRIER_SUBBANDS] != 0).all()
    assert told[-1]["calibrated"] == ["roof"]
