"""A real centre, and a real node on the RTL-SDR module, with no calibration and no flag."""

import numpy as np

from sscd import BUSY, FREE
from support.air import air
from support.dongle import dongle_environment


def looks(site, band, scene, count):
    """The states from the node's first report on, and which cells it looked at."""
    with air(scene) as socket:
        site.centre(band)
        site.node("dongle", "--device", "rtlsdr", env=dongle_environment(air=socket))
        site.until(lambda decision: decision.health and decision.health[0].floor, timeout_s=60)
        site.until(lambda made: made.nodes and not made.health[0].faults, count, timeout_s=90)
    decisions = [decision for decision in site.decisions if decision.nodes]
    looked = ~np.isnan([decision.node_levels[0] for decision in decisions])
    sound = np.array([[not decision.health[0].faults] for decision in decisions])
    return np.array([decision.state for decision in decisions]), looked & sound


def test_television_is_never_free_and_vacant_channels_are(site):
    def scene(hz, seconds):
        return 4.0 * (abs(hz - 474e6) < 3.8e6) + 100.0 * (abs(hz - 482e6) < 3.8e6)

    states, looked = looks(site, "{start: 470M, stop: 494M, subbands: 12}", scene, 48)
    assert not (states[:, :8] == FREE).any()
    assert (states[-36:, :8] == BUSY)[looked[-36:, :8]].mean() > 0.95
    assert (states[-36:, 8:] == FREE)[looked[-36:, 8:]].mean() > 0.9


def test_a_band_inside_a_wide_signal_is_never_free(site):
    states, looked = looks(site, "433.05M:434.79M", lambda hz, _: 6.3 * (abs(hz - 434e6) < 5e6), 20)
    assert not (states == FREE).any()
    assert (states[-15:] == BUSY)[looked[-15:]].all()


def test_a_band_beside_a_wide_signal_is_free(site):
    states, looked = looks(site, "433.05M:434.79M", lambda hz, _: 6.3 * (abs(hz - 441e6) < 5e6), 30)
    assert (states[-30:] == FREE)[looked[-30:]].mean() > 0.95
