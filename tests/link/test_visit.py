"""`sscd doctor` asks the centre, and leaves no trace in its decisions."""

import re

from sscd_common.wire.keys import make_keys
from sscd_node.link.visit import visit
from support.commands import run
from support.dongle import dongle_environment
from support.live import reporting, serving


def test_the_doctor_is_never_listed_as_a_node():
    with serving() as live:
        environment = dongle_environment(unplug_bytes=0)
        result = run("sscd", "doctor", "--connect", live.config.listen, env=environment)
        live.slots_pass(3)
    assert re.search(r"ok +centre .*8 subbands", result.stdout)
    assert not any(decision.health for decision in live.decisions)


def test_a_visit_with_a_nodes_key_neither_ousts_it_nor_hides_that_it_is_down(tmp_path, caplog):
    make_keys(tmp_path, ["roof"], "node")
    key = tmp_path / "roof.key"
    with serving(keys=tmp_path) as live:
        with reporting("roof", live.config.listen, key):
            live.fuses("roof")
            assert visit(live.config.listen, key) == live.config.plan
            live.fuses("roof")
        down = live.next(lambda decision: decision.health[0].faults == ("stopped",)).health
        assert visit(live.config.listen, key) == live.config.plan
        assert all(decision.health == down for decision in live.slots_pass(3))
        assert "give --key FILE" in visit(live.config.listen, None)
    assert "refused node" not in caplog.text
