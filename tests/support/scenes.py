"""A tunable receiver in a scene, at the level of reports: minutes of a sweep take a second.

A scene gives the power at each frequency and time, where the receiver's usual noise is 1. The
receiver is that of `support.air`: its floor moves with the tuning, and its passband droops.
"""

from dataclasses import replace

import numpy as np

from sscd import Plan
from sscd_common.hops import Reach, hops_for
from sscd_common.quiet import quiet_density
from sscd_common.report import ZONES, Evidence, Report, Tuning
from sscd_fusion.centre.detector import Detector
from sscd_fusion.rule.detection import Detection
from support.energies import draw, ideal_baseline

RATE_HZ = 2.4e6
OFFSETS = (np.arange(8 * ZONES) + 0.5) / (8 * ZONES) - 0.5
REFERENCES_HZ = (-16.9e6, -7.1e6, 7.3e6, 17.2e6)
ONE_TUNING = Plan.uniform(433.05e6, 434.79e6, 32, 0.1)
TV_EU = Plan.uniform(470e6, 694e6, 112, 0.1)


def usual_receiver(center_hz):
    return 10 ** (0.03 * np.sin(center_hz / 7e6) - 0.2 * (2 * OFFSETS) ** 4)


def db(decibels):
    return 10 ** (np.asarray(decibels) / 10)


def noise(hz, seconds):
    return np.ones(len(hz))


def television(snr_db, width_hz=7.6e6):
    """`snr_db` has a value for each channel of 8 MHz, and NaN where it is vacant."""
    snr = np.append(np.nan_to_num(db(snr_db)), 0)

    def scene(hz, seconds):
        channel, within_hz = np.divmod(hz - 470e6, 8e6)
        on_air = snr[np.where((channel >= 0) & (channel < len(snr_db)), channel, -1).astype(int)]
        return 1 + on_air * (abs(within_hz - 4e6) <= width_hz / 2)

    return scene


def wide_signal(center_hz, width_hz, snr_db, start_s=0, stop_s=np.inf):
    return lambda hz, seconds: (
        1 + db(snr_db) * (abs(hz - center_hz) < width_hz / 2) * (start_s <= seconds < stop_s)
    )


def look(rng, plan, subbands, center_hz, power, length_s, lines=()):
    """`lines` are (offset in Hz, power), where noise has a power of 1 in each hertz."""
    bin_hz = RATE_HZ / len(OFFSETS)
    power = power.copy()
    for offset_hz, line in lines:
        power[int((offset_hz / RATE_HZ + 0.5) * len(OFFSETS))] += line / bin_hz
    edges_hz = center_hz + np.linspace(-0.5, 0.5, len(OFFSETS) + 1) * RATE_HZ
    sums = np.append(0, np.cumsum(power * bin_hz))
    low_hz, high_hz = plan.low_hz[subbands], plan.high_hz[subbands]
    means = np.interp(high_hz, edges_hz, sums) - np.interp(low_hz, edges_hz, sums)
    samples, zone_samples = (high_hz - low_hz) * length_s, RATE_HZ / ZONES * length_s
    zones = draw(rng, power.reshape(ZONES, -1).mean(axis=1), zone_samples)
    offsets_hz, powers = np.reshape(np.array(lines, float), (-1, 2)).T
    return Report(
        slot=0,
        tuning=Tuning(RATE_HZ, center_hz),
        bin_hz=2e3,
        first=subbands.start,
        energies=draw(rng, means, samples),
        samples=samples,
        quiet_density=quiet_density(zones[3:-3], OFFSETS[4::8][3:-3]),
        evidence=Evidence(zones, zone_samples, offsets_hz, powers),
    )


def watch(
    scene,
    seconds,
    plan=ONE_TUNING,
    *,
    looks_around=True,
    calibrated=False,
    dwell=1,
    receiver=usual_receiver,
    lines=lambda center_hz, seconds: (),
    edit=lambda report: report,
    seed=0,
):
    """The decisions of one node at the default rate. A calibration is made with no antenna."""
    rng, detector = np.random.default_rng(seed), Detector(plan, Detection(false_alarm=0.001))
    hops = hops_for(plan, Reach(0.9 * RATE_HZ, 24e6, 1.7e9))
    references_hz = [hops[-1 if hz > 0 else 0].center_hz + hz for hz in REFERENCES_HZ]
    references_hz *= looks_around

    def hear(center_hz, subbands, time_s, length_s):
        power = receiver(center_hz) * scene(center_hz + OFFSETS * RATE_HZ, time_s)
        return look(rng, plan, subbands, center_hz, power, length_s, lines(center_hz, time_s))

    decisions = []
    for slot in range(round(seconds / plan.slot_s)):
        hop, time_s = hops[slot // dwell % len(hops)], slot * plan.slot_s
        subbands = slice(hop.first, hop.first + hop.count)
        report = hear(hop.center_hz, subbands, time_s, plan.slot_s)
        if calibrated:
            load = look(rng, plan, subbands, hop.center_hz, receiver(hop.center_hz), 1e6)
            report = replace(report, baseline=ideal_baseline(load.energies))
        if slot % round(28 / plan.slot_s) == 0:
            references = (hear(hz, slice(0, 0), time_s, 0.015) for hz in references_hz)
            report = replace(report, references=tuple(references))
        report = edit(replace(report, slot=slot, tunings=len(hops) + len(references_hz)))
        decisions.append(detector.decide(slot, 0, {"node": report}))
    return decisions


def states(decisions):
    return np.array([decision.state for decision in decisions])


def share(decisions, state, subbands=slice(None)):
    """Of the cells that were looked at, the share that had a state."""
    looked = ~np.isnan([decision.node_levels[0] for decision in decisions])[:, subbands]
    return (states(decisions)[:, subbands] == state)[looked].mean()
