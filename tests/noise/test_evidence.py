"""From IQ, with no flag: carriers, skirts, bursts and OFDM, and what a decision then states."""

import numpy as np
import pytest
from scipy import stats

from sscd import BUSY, FREE, TESTS, UNKNOWN, Plan, replay_recordings

RATE_HZ, CENTER_HZ = 256_000, 433_920_000


@pytest.fixture
def rng():
    return np.random.default_rng(2)


@pytest.fixture
def replay(tmp_path):
    def run(iq, rate_hz=RATE_HZ, **options):
        path = tmp_path / "rx.cf32"
        (0.01 * iq).astype(np.complex64).tofile(path)
        return list(replay_recordings(path, rate_hz=rate_hz, center_hz=CENTER_HZ, **options))

    return run


def white(rng, count):
    """Noise with a power of 1."""
    return rng.standard_normal(2 * round(count), np.float32).view(np.complex64) * 0.5**0.5


def shaped(iq, power):
    """`power` is a function of the frequency, as a fraction of the rate."""
    return np.fft.ifft(np.fft.fft(iq) * np.sqrt(power(np.fft.fftfreq(len(iq)))))


def tone(count, cycles, power):
    return np.sqrt(power) * np.exp(2j * np.pi * cycles * np.arange(count))


def plan_of(subbands, slot_s, width_hz=224e3):
    return Plan.uniform(CENTER_HZ - width_hz / 2, CENTER_HZ + width_hz / 2, subbands, slot_s)


def states(decisions):
    return np.array([decision.state for decision in decisions])


def ofdm(rng, count, rate_hz, useful_s, prefix):
    """A slice of an OFDM signal that is wider than the rate."""
    size = round(useful_s * rate_hz)
    symbols = white(rng, (count // size + 1) * size).reshape(-1, size)
    return np.hstack([symbols[:, -round(size * prefix) :], symbols]).ravel()[:count]


@pytest.mark.parametrize("slot_s", [0.01, 0.1])
def test_a_carrier_that_is_always_on_at_minus_3_db_is_busy(rng, replay, slot_s):
    count, plan = round(150 * slot_s * RATE_HZ), plan_of(32, slot_s)
    iq = white(rng, count) + tone(count, 52.1e3 / RATE_HZ, 0.5 * 7e3 / RATE_HZ)
    made = states(replay(iq, plan=plan))
    assert (made[:, 23] == BUSY).mean() > 0.9
    assert (made[20:, 23] == BUSY).mean() > 0.98
    assert (np.delete(made, 23, axis=1)[4:] == FREE).mean() > 0.98


def test_carriers_in_every_subband_are_busy(rng, replay):
    count = 2 * RATE_HZ
    comb = sum(tone(count, (k - 7.4) * 14e3 / RATE_HZ, 0.3 * 14e3 / RATE_HZ) for k in range(16))
    decisions = replay(white(rng, count) + comb, plan=plan_of(16, 0.1))
    assert (states(decisions)[4:] == BUSY).all()


@pytest.mark.parametrize("offset_hz", [0, 1])
def test_a_carrier_on_the_tuned_frequency_is_told_from_the_receivers_offset(rng, replay, offset_hz):
    count = 3 * RATE_HZ
    on = np.repeat([0, 1, 0], RATE_HZ)
    iq = white(rng, count) + (3 - 2j) + on * tone(count, offset_hz / RATE_HZ, 1)
    made = states(replay(iq, plan=plan_of(31, 0.02)))[:, 15]
    assert (made[50:100] == BUSY).all()
    assert (np.r_[made[4:50], made[101:]] == FREE).mean() > 0.95


def test_a_carrier_that_was_on_the_tuned_frequency_from_the_start_is_known_once_it_stops(
    rng, replay
):
    iq = white(rng, 3 * RATE_HZ) + 0.1 + np.repeat([1, 0, 1], RATE_HZ)
    made = states(replay(iq, plan=plan_of(31, 0.02)))[:, 15]
    assert (made[55:100] == FREE).mean() > 0.95
    assert (made[100:] == BUSY).all()


def test_an_offset_that_jitters_is_no_carrier(rng, replay):
    jitter = np.repeat(0.045 * white(rng, 300), RATE_HZ // 50)
    decisions = replay(white(rng, 6 * RATE_HZ) + 1 + jitter, plan=plan_of(31, 0.02))
    assert sum(TESTS[made.test[15]] == "carrier" for made in decisions[50:]) <= 1


@pytest.mark.parametrize(("flat", "fall", "depth_db"), [(0.8, 0.08, 40), (0.7, 0.15, 25)])
def test_a_filters_skirts_are_unknown_and_its_passband_is_free(rng, replay, flat, fall, depth_db):
    def passband(f):
        return 10 ** (-depth_db * np.clip((abs(f) - flat / 2) / fall, 0, 1) / 10)

    decisions = replay(shaped(white(rng, 2 * RATE_HZ), passband))
    plan, made = decisions[0].plan, states(decisions)
    outer = np.maximum(CENTER_HZ - plan.low_hz, plan.high_hz - CENTER_HZ) / RATE_HZ
    assert (made == BUSY).mean() < 0.005
    assert (made[4:, passband(outer) > 0.5] == FREE).mean() > 0.98
    assert not (made[:, passband(outer) < 0.1] == FREE).any()


@pytest.mark.parametrize(
    ("power", "busy"),
    [
        (lambda f: 1 + 10 * (abs(f) < 0.42), lambda f: abs(f) < 0.42),
        (lambda f: 1 + 0.5 * (abs(f - 0.1) < 0.3), lambda f: abs(f - 0.1) < 0.27),
        (lambda f: 1 + 1.7 * np.clip((0.2 - abs(f)) / 0.08, 0, 1), lambda f: abs(f) < 0.11),
        (lambda f: 1 + 10 * (f < 0.4), lambda f: f < 0.4),
        (lambda f: 10 ** (0.8 * np.cos(np.pi * f) ** 2), lambda f: abs(f) < 0.1),
        (lambda f: 1 + 0.6 * (abs(f - 0.2) < 0.02), lambda f: abs(f - 0.2) < 0.008),
    ],
    ids=[
        "on a shelf",
        "with a step",
        "with a soft edge",
        "to one edge",
        "too high for a hump",
        "narrow and weak",
    ],
)
def test_a_signal_that_never_stops_is_busy(rng, replay, power, busy):
    decisions = replay(shaped(white(rng, 2 * RATE_HZ), power), plan=plan_of(32, 0.05))
    plan, made = decisions[0].plan, states(decisions)
    middle = (plan.low_hz + plan.width_hz / 2 - CENTER_HZ) / RATE_HZ
    assert busy(middle).any()
    assert (made[4:, busy(middle)] == BUSY).all()
    assert not (made[:, busy(middle)] == FREE).any()


@pytest.mark.parametrize(
    "power",
    [
        lambda f: 10 ** (0.55 * np.cos(np.pi * f) ** 2),
        lambda f: 10 ** (-0.35 * (2 * f) ** 4 + 0.2 * np.cos(np.pi * f) ** 8),
        lambda f: 10 ** (0.04 * np.sin(40 * f)),
    ],
    ids=["hump", "droop", "ripple"],
)
def test_a_receivers_own_shape_is_free(rng, replay, power):
    made = states(replay(shaped(white(rng, 2 * RATE_HZ), power), plan=plan_of(32, 0.05)))
    assert (made[4:] == FREE).mean() > 0.98


@pytest.mark.parametrize("slot_s", [0.02, 0.1])
@pytest.mark.parametrize(
    ("useful_s", "prefix", "clip"),
    [(1 / 15e3, 9 / 128, 99), (896e-6, 1 / 32, 99), (224e-6, 1 / 4, 1), (1e-3, 0.246, 99)],
    ids=["LTE", "DVB-T 8k", "DVB-T 2k, clipped", "DAB"],
)
def test_a_recording_from_inside_ofdm_is_busy(rng, replay, useful_s, prefix, clip, slot_s):
    rate_hz, count = 1_920_000 if useful_s < 1e-4 else 2_000_000, 1_200_000
    iq = (0.5 * white(rng, count) + ofdm(rng, count, rate_hz, useful_s, prefix)).astype("c8")
    iq = iq.view(np.float32).clip(-clip, clip).view(np.complex64)
    decisions = replay(iq, rate_hz, plan=plan_of(16, slot_s, 1.7e6))
    assert (states(decisions) == BUSY).mean() > 0.9
    assert not (states(decisions) == FREE).any()
    assert {TESTS[test] for test in decisions[-2].test} <= {"ofdm", "energy"}


def test_ofdm_in_part_of_the_band_leaves_the_rest_free_and_all_of_it_when_it_stops(rng, replay):
    rate_hz, count = 1_000_000, 1_000_000
    signal = ofdm(rng, count, rate_hz, 224e-6, 1 / 4) * 3
    part = shaped(signal, lambda f: 1.0 * (f < 0))
    plan = plan_of(16, 0.05, 0.9e6)
    made = states(replay(white(rng, count) + part, rate_hz, plan=plan))
    assert (made[:, :8] == BUSY).all()
    assert (made[4:, 9:] == FREE).mean() > 0.97
    iq = white(rng, 4 * count) + np.r_[signal, signal, signal, 0 * signal] / 2
    assert (states(replay(iq, rate_hz, plan=plan))[70:] == FREE).mean() > 0.97


def bursts_in(rng, slots, slot_s, snr_db, length_s=0.001):
    """Noise, with one burst in subband 5 of 7 at a random time in every second slot."""
    count, length = round(slot_s * RATE_HZ), round(length_s * RATE_HZ)
    gate = np.zeros((slots, count))
    for slot in range(21, slots, 2):
        start = rng.integers(count - length + 1)
        gate[slot, start : start + length] = 1
    power = 10 ** (snr_db / 10)
    signal = shaped(white(rng, gate.size), lambda f: power * (abs(f - 0.25) < 1 / 16))
    return white(rng, gate.size) + signal * gate.ravel()


def test_a_burst_of_a_millisecond_is_found_in_a_slot_of_fifty(rng, replay):
    decisions = replay(bursts_in(rng, 421, 0.05, 4), plan=plan_of(7, 0.05))
    assert (states(decisions)[21::2, 5] == BUSY).mean() > 0.85
    assert (states(decisions)[22::2, 5] == BUSY).mean() < 0.05
    assert sum(TESTS[made.test[5]] == "burst" for made in decisions) > 100


@pytest.mark.parametrize("impulses", ["none", "wide", "narrow"])
def test_the_tests_keep_one_false_alarm_rate_between_them(rng, replay, impulses):
    count, asked = 30 * RATE_HZ, 0.01
    iq = white(rng, count)
    if impulses == "wide":
        where = rng.integers(count, size=600)
        iq[where] += 18 * white(rng, len(where))
    if impulses == "narrow":
        # Each part of the band has a level that flickers from millisecond to millisecond.
        frames = np.fft.fft(iq.reshape(-1, 256)).reshape(-1, 8, 32)
        frames *= np.exp(rng.normal(0, 0.08, (len(frames), 8, 1)))
        iq = np.fft.ifft(frames.reshape(-1, 256)).ravel()
    decisions = replay(iq, plan=plan_of(7, 0.025), false_alarm=asked)[200:]
    busy = states(decisions) == BUSY
    low, high = stats.binom.interval(0.999, busy.size, asked)
    assert busy.sum() <= high * (1 if impulses == "none" else 1.5)
    assert busy.sum() >= low * (0.8 if impulses == "none" else 0.3)
    assert decisions[-1].p_false_alarm == pytest.approx(asked)


def test_the_weakest_signal_that_is_stated_is_found_nine_times_in_ten(rng, replay):
    plan = plan_of(7, 0.02)
    quiet = replay(white(rng, 4 * RATE_HZ), plan=plan)[-1]
    stated_db = float(quiet.weakest_snr_db[5])
    assert np.isinf(quiet.steady_snr_db).all()
    assert quiet.health[0].floor == "own spectrum"
    made = states(replay(bursts_in(rng, 821, 0.02, stated_db, length_s=0.02), plan=plan))
    assert 0.84 < (made[201::2, 5] == BUSY).mean() < 0.96
    # The gamma law, for the same rate with no burst test and a floor that is known.
    samples = 0.95 * 32e3 * 0.02
    ideal = stats.gamma.isf(0.001, samples) / stats.gamma.isf(0.9, samples) - 1
    assert stated_db - 10 * np.log10(ideal) < 0.4


def test_a_cell_with_too_few_samples_is_unknown_and_a_notice_says_so(rng, replay):
    decisions = replay(white(rng, RATE_HZ / 2), plan=plan_of(200, 0.001))
    assert (states(decisions) == UNKNOWN).mean() > 0.98
    assert not (states(decisions) == FREE).any()
    assert any("too few samples" in notice for notice in decisions[-1].notices)


def test_no_miss_rate_under_a_millionth_is_stated(rng, replay):
    assert (replay(white(rng, 8 * RATE_HZ), plan=plan_of(8, 1))[-1].p_miss == 1e-6).all()


def test_a_burst_at_either_end_of_a_slot_is_not_free(rng, replay):
    slots, count, length = 321, round(0.05 * RATE_HZ), round(0.0002 * RATE_HZ)
    gate = np.zeros((slots, count))
    for slot in range(21, slots, 2):
        start = rng.integers(length // 2)
        gate[slot, start : start + length] = 1
        gate[slot] = gate[slot, :: rng.choice([1, -1])]
    iq = white(rng, gate.size) + gate.ravel() * tone(gate.size, 0.25, 10**1.5 / 8)
    assert (states(replay(iq, plan=plan_of(7, 0.05)))[21::2, 5] == FREE).mean() < 0.02


@pytest.mark.parametrize("start_s", [0, 3])
def test_a_strong_narrow_signal_leaves_the_next_channels_free(rng, replay, start_s):
    count = 10 * RATE_HZ
    signal = shaped(white(rng, count), lambda f: 1e4 * 12.5 / 8 * (abs(f * RATE_HZ - 31_250) < 4e3))
    iq = white(rng, count) + signal * (np.arange(count) >= start_s * RATE_HZ)
    made = states(replay(iq, plan=plan_of(16, 0.1, 200e3)))[32:]
    assert (made[:, 10] == BUSY).all()
    assert (made[:, [9, 11]] == FREE).mean() > 0.9


def test_noise_in_short_looks_is_not_ofdm(rng, replay):
    decisions = replay(white(rng, 100_000), 1_000_000, plan=plan_of(8, 0.001, 0.9e6))
    assert "ofdm" not in {TESTS[test] for decision in decisions for test in decision.test}


def test_ofdm_that_comes_and_goes_leaves_no_verdict_behind(rng, replay):
    iq = white(rng, 1_000_000)
    iq[200_000:400_000] += 2 * ofdm(rng, 200_000, 1e6, 224e-6, 1 / 4)
    made = states(replay(iq, 1_000_000, plan=plan_of(16, 0.02, 0.9e6)))
    assert (made[10:20] == BUSY).all()
    assert (made[21:] == FREE).mean() > 0.97
