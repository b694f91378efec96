"""A stream that hands over one buffer again and again."""

import numpy as np
import pytest

from sscd_common.plan import MeterOptions, Plan
from sscd_common.report import Tuning
from sscd_node.meter.repeats import Repeats
from sscd_node.runtime.metering import Metering
from sscd_node.runtime.slots import Piece, SlotEnd
from support.metering import CENTER, RATE, TYPES, noise, stored, tone

NOISE = noise(600_000, 2 * (2 / 128) ** 2)


def verdicts(samples, look, chunk=7001):
    repeats, found = Repeats(), []
    for start in range(0, len(samples), look):
        for at in range(start, start + look, chunk):
            repeats.add(samples[at : min(at + chunk, start + look)])
        found.append(repeats.end_look())
    return np.array(found)


@pytest.mark.parametrize("dtype", TYPES)
@pytest.mark.parametrize("period", [7, 504, 8192, 100_003, 131_072])
@pytest.mark.parametrize(("look", "chunk"), [(2000, 701), (150_000, 7001), (150_000, 150_000)])
def test_every_look_with_a_repeat_at_either_end_is_stuck(dtype, period, look, chunk):
    samples = stored(NOISE, dtype)
    samples[151_000:301_000] = np.resize(samples[151_000 - period : 151_000], (150_000, 2))
    expected = np.arange(151_000 // look, 301_000 // look + 1)
    assert verdicts(samples, look, chunk).nonzero()[0].tolist() == expected.tolist()


def test_a_period_longer_than_a_buffer_is_no_fault():
    assert not verdicts(np.resize(stored(NOISE[:131_073]), (400_000, 2)), 50_000).any()


@pytest.mark.parametrize("steps", [0, 0.15, 0.25, 0.4])
@pytest.mark.parametrize("dtype", ["int8", "float32"])
def test_noise_of_under_one_bit_does_not_repeat(steps, dtype):
    assert not verdicts(stored(NOISE * steps / 2, "int8").astype(dtype), 2000).any()


def live_reports(iq, **how):
    plan = Plan.uniform(CENTER - 4e5, CENTER + 4e5, 8, 0.01)
    metering, samples = Metering(plan, MeterOptions(), None, **how), stored(iq, "uint8")
    for slot, part in enumerate(samples.reshape(-1, 10_240, 2)):
        tuning = Tuning(RATE, CENTER + slot % 2 * 1e4)  # a stuck radio ignores a retune
        metering.add(Piece(part, slot, 0, 0, tuning, None, adjoins=True, lost=False))
        yield metering.finish(SlotEnd(slot, lost=False))


def test_a_node_reports_it_as_stuck_and_as_lost_unless_it_loops_a_file():
    iq = np.resize(NOISE[:25_000], 51_200)
    flags = [(report.stuck, report.lost) for report in live_reports(iq)]
    assert flags == [(False, False)] * 2 + [(True, True)] * 3
    assert not any(report.stuck or report.lost for report in live_reports(iq, looped=True))


def test_an_overload_is_not_called_stuck():
    reports = list(live_reports(NOISE[:51_200] + tone(51_200, 64_000, 1e4) * np.exp(0.2j)))
    assert all(report.clipped and not report.stuck for report in reports)
