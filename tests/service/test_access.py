"""Keys, and the rule on listening beyond loopback. Nothing here binds beyond loopback."""

import json
import shutil
from contextlib import ExitStack

import pytest

from sscd_common.errors import SscdError
from sscd_common.wire import messages
from sscd_common.wire.keys import load_key, make_keys
from sscd_fusion.outputs.client import Client
from sscd_fusion.service.access import check_exposure, local_address
from sscd_fusion.settings import Config
from sscd_node.link import Link
from support.commands import refused, run, wait_for
from support.live import Peer, reporting, serving


@pytest.fixture
def keys(tmp_path):
    make_keys(tmp_path / "keys", ["roof", "lab"], "node")
    make_keys(tmp_path / "keys", ["wall"], "subscriber")
    return tmp_path / "keys"


def edited(path, folder, **changes):
    copy = folder / f"edited-{'-'.join(changes)}.key"
    copy.write_text(json.dumps(json.loads(path.read_text()) | changes))
    copy.chmod(0o600)
    return copy


def test_keygen_makes_private_keys_and_overwrites_none(tmp_path):
    made = run("sscd", "keygen", "roof", "../up", cwd=tmp_path)
    assert "--key roof.key" in made.stdout
    folder = tmp_path / "keys"
    before = {path.name: path.read_bytes() for path in folder.iterdir()}
    assert sorted(before) == ["___up.key", "centre.key", "roof.key"]
    assert {path.stat().st_mode & 0o777 for path in folder.iterdir()} == {0o600}
    assert folder.stat().st_mode & 0o777 == 0o700
    assert load_key(folder / "roof.key").centre == load_key(folder / "centre.key").public
    assert "never overwritten" in refused(run("sscd", "keygen", "new", "roof", cwd=tmp_path))
    assert {path.name: path.read_bytes() for path in folder.iterdir()} == before


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"version": 2}, "format version 2"),
        ({"format": "other"}, "no key file"),
        ({"secret": "short"}, "damaged"),
        ({"secret": "#" * 40}, "damaged"),
        ({"name": "a\nb"}, "damaged"),
        ({"role": "subscriber"}, "subscriber's key"),
        ({"name": "lab"}, "fixes its node's name"),
    ],
)
def test_a_wrong_key_file_is_explained(keys, tmp_path, changes, cause):
    with pytest.raises(SscdError, match=cause):
        Link("roof", "tcp://127.0.0.1:1", edited(keys / "roof.key", tmp_path, **changes))


def test_only_a_node_with_its_own_key_is_fused(keys, tmp_path, caplog):
    stranger = shutil.move(make_keys(keys, ["stranger"], "node")[0], tmp_path)
    foreign = make_keys(tmp_path / "other", ["foreign"], "node")[1]
    intruders = {
        "keyless": (None, "give --key FILE"),
        "stranger": (stranger, "does not accept this key"),
        "foreign": (foreign, "the folder that this key came from"),
        "wall": (edited(keys / "wall.key", tmp_path, role="node"), "does not accept this key"),
        "lab": (edited(keys / "roof.key", tmp_path, name="lab"), "a key fixes the name"),
    }
    with serving(keys=keys) as live, ExitStack() as stack:
        links = {
            cause + name: (stack.enter_context(reporting(name, live.config.listen, key)), cause)
            for name, (key, cause) in intruders.items()
        }
        stack.enter_context(reporting("roof", live.config.listen, keys / "roof.key"))
        wait_for(lambda: all(cause in link.problem for link, cause in links.values()))
        live.fuses("roof")
        assert {node.name for d in live.decisions for node in d.health} == {"roof"}

        shutil.copy(stranger, keys)
        live.fuses("roof", "stranger")
    for cause in ("its key is not in", "its key is a subscriber's", "a handshake failed"):
        assert caplog.text.count(cause) == 1


def test_a_report_without_a_hello_is_not_fused(keys):
    with serving(keys=keys) as live, Peer(live.config.listen, load_key(keys / "lab.key")) as peer:
        peer.send(peer.packed(0))
        peer.expect(messages.Rejoin)
        assert not any(decision.nodes for decision in live.slots_pass(3))


def test_a_removed_key_stops_counting_without_a_restart(keys):
    with (
        serving(keys=keys) as live,
        reporting("roof", live.config.listen, keys / "roof.key") as roof,
        reporting("lab", live.config.listen, keys / "lab.key"),
        Client(live.config.publish, keys / "wall.key") as wall,
        Client(live.config.publish, keys / "centre.key") as own,
    ):
        live.fuses("roof", "lab")
        wait_for(lambda: wall.latest and own.latest)
        for name in ("roof", "wall"):
            (keys / f"{name}.key").unlink()
        wait_for(lambda: roof.problem and "does not accept" in (wall.problem or ""))
        decisions = live.slots_pass(5)
        assert not any("roof" in decision.nodes for decision in decisions)
        wait_for(lambda: own.latest and own.latest.slot > decisions[-1].slot)
        assert all(
            decision.slot < decisions[0].slot for decision in iter(lambda: wall.receive(0), None)
        )


def test_a_subscriber_with_no_key_reads_nothing(keys):
    with (
        serving(keys=keys) as live,
        Client(live.config.publish) as keyless,
        Client(live.config.publish, keys / "wall.key") as wall,
    ):
        assert wall.receive(30).plan == live.config.plan
        wait_for(lambda: "give --key FILE" in keyless.problem)
        assert (keyless.receive(0), keyless.plan) == (None, None)


@pytest.mark.parametrize("setting", ["listen", "publish", "metrics"])
@pytest.mark.parametrize("host", ["*", "0.0.0.0", "[::]", "192.0.2.1", "eth0", "127.0.0.1.example"])
def test_listening_beyond_loopback_needs_keys_or_consent(host, setting, tmp_path, caplog):
    exposed = {setting: f"{host}:9750" if setting == "metrics" else f"tcp://{host}:5750"}
    with pytest.raises(SscdError, match=r"sscd keygen.*insecure: true"):
        check_exposure(Config(**exposed))
    check_exposure(Config(**exposed, keys=tmp_path))
    assert bool(caplog.text) == (setting == "metrics")
    check_exposure(Config(**exposed, insecure=True))
    assert "without a key" in caplog.text


def test_loopback_needs_neither(caplog):
    for endpoint in ("tcp://127.0.0.2:1", "tcp://localhost:1", "tcp://[::1]:1", "ipc:///tmp/a"):
        check_exposure(Config(listen=endpoint))
        assert local_address(endpoint) == endpoint
    assert not caplog.text
    assert local_address("tcp://*:5751") == "tcp://127.0.0.1:5751"
