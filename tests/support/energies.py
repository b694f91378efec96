"""Drives the detector with energies drawn from the gamma law, far faster than IQ would."""

import numpy as np
from scipy.signal import lfilter

from sscd import BUSY, FREE, UNKNOWN, Plan, Problem, optimize
from sscd_common.report import Baseline, Report, Tuning
from sscd_fusion.centre.detector import Detector
from sscd_fusion.rule.detection import Detection
from sscd_node.meter import Meter

TUNING = Tuning(1e6, 100e6)


def plan_of(subbands, slot_s=0.1):
    return Plan.uniform(99.6e6, 100.4e6, subbands, slot_s)


def ideal_baseline(floor):
    zeros = np.zeros(len(floor))
    return Baseline(np.asarray(floor, float), zeros, zeros + 1e-6, 0.0)


def report_of(slot, energies, samples, **fields):
    """With very fine bins, so that nothing leaks."""
    fields = {"tuning": TUNING, "first": 0, "bin_hz": 1e-3} | fields
    return Report(slot=slot, energies=energies, samples=np.full(len(energies), samples), **fields)


def draw(rng, means, samples):
    """Energies of Gaussian noise and signal with the given mean powers."""
    return means * rng.gamma(samples, 1 / samples, np.shape(means))


def decide_all(detection, energies, samples, baselines=None, slot_s=0.1):
    """`energies` is (slots, nodes, subbands). Yields each slot's decision."""
    detector = Detector(plan_of(np.shape(energies)[2], slot_s), detection)
    for slot, rows in enumerate(energies):
        reports = {
            f"node{n}": report_of(slot, row, samples, baseline=baselines and baselines[n])
            for n, row in enumerate(rows)
        }
        yield detector.decide(slot, 0, reports)


def states_of(*arguments, **options):
    return np.array([decision.state for decision in decide_all(*arguments, **options)])


def states_from_iq(detection, rng, means, samples):
    """The same through the real meter, from Gaussian IQ that fills each subband to its edges."""
    _, nodes, subbands = means.shape
    plan = plan_of(subbands, samples * subbands / 0.8e6)
    meters, detector = [Meter(plan, TUNING) for _ in range(nodes)], Detector(plan, detection)
    states = []
    for slot, rows in enumerate(means):
        margins = (0, 0), (subbands // 8, subbands // 8)
        powers = np.pad(rows, margins, "minimum").repeat(samples, axis=1)
        spectra = rng.normal(size=(*powers.shape, 2)) @ [1, 1j] * np.sqrt(powers) / 100
        reports = {}
        for n, iq in enumerate(np.fft.ifft(np.fft.ifftshift(spectra, axes=1), norm="ortho")):
            meters[n].add(iq.astype(np.complex64).view(np.float32).reshape(-1, 2))
            reports[f"node{n}"] = meters[n].finish(slot)
        states.append(detector.decide(slot, 0, reports).state)
    return np.array(states)


def activity(rng, slots, subbands, spell_slots):
    """Primaries that are on half of the time, and toss a coin about once in `spell_slots`."""
    tosses = rng.random((slots, subbands)) < 0.5
    tossed = np.where(rng.random((slots, subbands)) < 1 / spell_slots, np.arange(slots)[:, None], 0)
    return np.take_along_axis(tosses, np.maximum.accumulate(tossed), axis=0)


def shadowed_run(seed, spell_slots, moved_db=0.0, slots=2000, iq=False, given=False, moves=True):
    """Four shadowed, uncalibrated nodes of unequal noise. Half-way, the primaries move.

    Returns a function of a slice of slots: interference over the budget, and throughput over that
    of the optimum for known gains and noise. With `given`, the centre is told the first gains.
    """
    rng = np.random.default_rng(seed)
    nodes, subbands, samples, snr_db, budget = 4, 16, 256, -7.5, 0.8
    gains = 10 ** (rng.normal(0, 6, (nodes, subbands)) / 10)
    gains *= 10 ** (snr_db / 10) / gains.max(axis=0)
    moved = np.roll(gains, 2, axis=0) * 10 ** (moved_db / 10)
    on = activity(rng, 2 * slots, subbands, spell_slots)
    heard = np.repeat([gains, moved], slots, axis=0) * on[:, None]
    noise = 10 ** (np.array([[0], [3], [-4], [6]]) / 10)
    gains_db = {f"node{n}": tuple(10 * np.log10(row)) for n, row in enumerate(gains) if given}
    detection = Detection(protect_snr_db=snr_db, interference_budget=budget, gains_db=gains_db)
    heard = heard if moves else heard[:slots]
    if iq:
        free = states_from_iq(detection, rng, noise * (1 + heard), samples) == FREE
    else:
        free = states_of(detection, draw(rng, noise * (1 + heard), samples), samples) == FREE
    problem = Problem(model="iq", samples=samples, gains=gains, interference_budget=budget)
    best = optimize(problem).throughput

    def score(span):
        missed, freed = (free[span][cells].mean() for cells in (on[span], ~on[span]))
        return subbands * missed / budget, subbands * freed / best

    return score


def drifting_day(slots):
    """One node through 3 dB of drift and back, with primaries at the protected level.

    Yields the stated and the measured false-alarm and miss rates of each quarter of the day.
    """
    rng = np.random.default_rng(24)
    subbands, samples, snr_db = 24, 400, -7
    detection = Detection(protect_snr_db=snr_db, interference_budget=0.05 * subbands)
    detector = Detector(plan_of(subbands, 86_400 / slots), detection)
    for quarter in np.array_split(np.arange(slots), 4):
        on = activity(rng, len(quarter), subbands, 5) & (np.arange(subbands) % 2 == 0)
        totals = np.zeros((2, 2))
        for slot, busy in zip(quarter, on, strict=True):
            level = 10 ** (0.15 * (1 - np.cos(2 * np.pi * slot / slots)))
            energies = draw(rng, level * (1 + busy * 10 ** (snr_db / 10)), samples)
            made = detector.decide(slot, 0, {"node": report_of(slot, energies, samples)})
            totals[0] += np.nansum(made.p_false_alarm[~busy]), np.nansum(made.p_miss[busy])
            totals[1] += (made.state[~busy] == BUSY).sum(), (made.state[busy] == FREE).sum()
        yield totals / ((~on).sum(), on.sum())


def wandering_receiver(rng, false_alarm, correlation):
    """A gain that wanders by 2 dB, and energies with three times the variance of their 64 samples.

    The signal is at 0 dB in one subband. The burst raises the whole band by 6 dB.
    """
    slots = np.arange(1600)
    steps = rng.normal(0, 2, len(slots))
    gain_db = lfilter([np.sqrt(1 - correlation**2)], [1, -correlation], steps)
    on, burst = (slots // 10 % 2 == 1) & (slots >= 700) & (slots < 1500), slots >= 1500
    means = 10 ** ((gain_db + 6 * burst) / 10)[:, None, None] * np.ones(28)
    means[on, 0, 7] *= 2
    states = states_of(Detection(false_alarm), draw(rng, means, 64 / 3), 64, slot_s=0.002)
    quiet = np.delete(states[200:1500], 7, axis=1)
    return {
        "false_alarm": (quiet == BUSY).mean(),
        "unknown": (quiet == UNKNOWN).mean(),
        "found": (states[on, 7] == BUSY).mean(),
        "burst_free": (states[burst] == FREE).mean(),
    }
