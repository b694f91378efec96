import json
import re
import signal
import subprocess

import numpy as np
import psutil
import pytest

from sscd.demo import scene
from sscd_node.meter import Meter
from support.commands import refused, run, running, wait_for


def test_one_primary_is_hidden_from_two_nodes():
    hidden = scene.PRIMARIES[4].subbands
    slot = next(slot for slot in range(1000) if scene.truth(slot)[hidden].all())
    rises = []
    for node in range(3):
        meter, energies = Meter(scene.PLAN, scene.TUNING), []
        for antenna in (True, False):
            meter.add(scene.Air(node).samples(slot, antenna))
            energies.append(meter.finish(slot).energies[hidden].sum())
        rises.append(energies[0] / energies[1] - 1)
    assert 10 * np.log10(rises) == pytest.approx(scene.PRIMARIES[4].snr_db, abs=2)


def test_fusion_beats_the_best_node_and_equal_weights():
    result = run("sscd", "demo", "--duration", "8", "--headless", "--jsonl", "-")
    assert result.returncode == 0, result.stderr
    rows = re.findall(r"^ *(\w+).*? ([\d.]+)% +([\d.]+)%$", result.stderr, re.MULTILINE)
    missed = {name: float(share) for name, share, _ in rows}
    assert missed["Fused"] < min(missed["Equal"], missed["Best"], 6)
    assert float(rows[0][2]) < 6
    decisions = [json.loads(line) for line in result.stdout.splitlines()[1:]]
    assert max(len(decision["nodes"]) for decision in decisions) == 3


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_no_process_is_left_behind(number):
    with running("sscd", "demo", "--headless", stderr=subprocess.PIPE) as demo:
        wait_for(lambda: len(psutil.Process(demo.pid).children()) == 3)
        nodes = psutil.Process(demo.pid).children()
        demo.send_signal(number)
        # The nodes hold this pipe too, so it ends only when they all have.
        assert "Traceback" not in demo.communicate(timeout=60)[1]
        assert demo.returncode == (-number if number == signal.SIGKILL else 0)
    assert wait_for(lambda: not any(map(is_alive, nodes)))


def is_alive(process):
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def test_a_bad_duration_is_refused():
    assert "--duration" in refused(run("sscd", "demo", "--duration", "soon"))
