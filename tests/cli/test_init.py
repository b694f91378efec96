import re

import numpy as np
import pytest

from sscd.cli.presets import PRESETS, preset_text
from sscd_common.hops import Reach, hops_for
from sscd_fusion.settings import load_config
from support.commands import refused, run

DONGLE = Reach(0.9 * 2.4e6, 24e6, 1766e6)


def load(folder, text):
    (path := folder / "lab.yaml").write_text(text)
    return load_config(path)


@pytest.mark.parametrize("name", PRESETS)
def test_one_dongle_serves_every_subband_in_its_range(tmp_path, caplog, name):
    plan = load(tmp_path, preset_text(name)).plan
    assert not caplog.text
    assert plan.width_hz.max() <= DONGLE.span_hz
    assert np.array_equal(plan.low_hz[1:], plan.high_hz[:-1])
    assert sum(hop.count for hop in hops_for(plan, DONGLE)) == (0 if name == "wifi" else len(plan))


@pytest.mark.parametrize(
    ("name", "channel", "low_mhz", "high_mhz"),
    [
        ("fm", "FM 100.0", 99.95, 100.05),
        ("fm-us", "FM 107.9", 107.8, 108),
        ("wifi", "ch 6c", 2437, 2438.25),
        ("tv-eu", "ch 48d", 692, 694),
        ("tv-us", "ch 36c", 606, 608),
    ],
)
def test_channels_lie_on_their_raster(tmp_path, name, channel, low_mhz, high_mhz):
    plan = load(tmp_path, preset_text(name)).plan
    edges_hz = plan.subbands_hz[plan.names.index(channel)]
    assert edges_hz == pytest.approx((low_mhz * 1e6, high_mhz * 1e6), rel=0, abs=0.01)


def test_the_commented_keys_work_when_they_are_switched_on(tmp_path):
    text = re.sub(r"(?m)^( *)# ([a-z_]+: )", r"\1\2", preset_text("ism433"))
    config = load(tmp_path, text.replace("  false_alarm: 0.001", ""))
    assert config.history and config.keys and config.metrics
    assert (config.detection.false_alarm, config.detection.interference_budget) == (None, 1.2)


def test_init_overwrites_nothing_unasked(tmp_path):
    path = tmp_path / "lab.yaml"
    assert "sscd-fusion --config lab.yaml" in run("sscd", "init", cwd=tmp_path).stderr
    assert "--force" in refused(run("sscd", "init", "fm", cwd=tmp_path))
    assert path.read_text() == preset_text("ism433")
    assert run("sscd", "init", "ISM-868", "--force", cwd=tmp_path).returncode == 0
    assert path.read_text() == run("sscd", "init", "868", "-o", "-").stdout == preset_text("ism868")


def test_bad_input(tmp_path):
    assert "tv-eu" in refused(run("sscd", "init", "tv", cwd=tmp_path))
    assert "cannot write" in refused(run("sscd", "init", "-o", tmp_path / "none/lab.yaml"))
    assert not list(tmp_path.iterdir())
