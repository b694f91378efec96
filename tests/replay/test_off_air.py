"""Replay with no calibration on captures from real all_metered, against their model-made labels."""

import numpy as np
import pytest

from sscd.replay.api import replay_recordings
from sscd_common.plan import Plan
from sscd_fusion.centre.decision import BUSY, FREE

SLOT = 2048


@pytest.mark.parametrize(
    "name",
    [
        "rtl-wmbus/rtlsdr_868.950M_1M6_samples2.cu8",
        "rtl_433_tests/xc0348/gfile003.data",
        "rtl_433_tests/ec3k/gfile001.data",
        "urh/pwm.complex16s",
    ],
)
def test_every_burst_is_found_and_silence_is_free(recordings, manifest, name):
    labels, rate_hz = manifest[name]["labels"], manifest[name]["rate_hz"] or 1e6
    plan = Plan.uniform(-0.45 * rate_hz, 0.45 * rate_hz, 32, SLOT / rate_hz)
    decisions = replay_recordings(
        recordings / name, plan=plan, false_alarm=0.001, rate_hz=rate_hz, center_hz=0
    )
    state = np.array([decision.state for decision in decisions])
    assert len(state) == -(-manifest[name]["samples"] // SLOT)

    for burst in labels["signals"]:
        (start, stop), (low, high) = burst["samples"], burst["f_norm"]
        subbands = (plan.high_hz > low * rate_hz) & (plan.low_hz < high * rate_hz)
        assert (state[start // SLOT : -(-stop // SLOT), subbands] == BUSY).any(axis=1).mean() > 0.5
    silence = [state[max(-(-start // SLOT), 5) : stop // SLOT] for start, stop in labels["noise"]]
    assert (np.concatenate(silence) == FREE).mean() >= 0.9
